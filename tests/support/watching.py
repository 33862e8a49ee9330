"""Ask a daemon's status port."""

import http.client
from contextlib import closing
from typing import NamedTuple

from prometheus_client.parser import text_string_to_metric_families

from prefetchd.sandbox.squid import free_port
from tests.support.processes import wait_for


class Answer(NamedTuple):
    status: int
    text: str


class StatusPort:
    def __init__(self, cli):
        self.port = free_port()
        self.url = f"http://127.0.0.1:{self.port}/"
        cli.configure(status={"listen": f"127.0.0.1:{self.port}"})

    def get(self, path, method="GET", **headers):
        with closing(http.client.HTTPConnection("127.0.0.1", self.port, timeout=30)) as connection:
            connection.request(method, path, headers=headers)
            reply = connection.getresponse()
            return Answer(reply.status, reply.read().decode())

    def metrics(self):
        """By names such as "used_total" and "skips_total:fresh"."""
        return {
            ":".join([sample.name.removeprefix("prefetchd_"), *sample.labels.values()]): sample.value
            for family in text_string_to_metric_families(self.get("/metrics").text)
            for sample in family.samples
        }

    def wait_for(self, metric, value):
        wait_for(lambda: self.metrics()[metric] == value, f"{metric} to be {value}")
