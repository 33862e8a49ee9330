"""A real Squid, a local site and a trained prefetchd beside them."""

import time

from prefetchd.sandbox.site import visit
from prefetchd.training.train import train
from tests.support.logs import visits
from tests.support.processes import wait_for

USER = "127.0.0.10"


class Lab:
    def __init__(self, cli, squid, site):
        self.cli, self.squid, self.site = cli, squid, site
        self._taught = 0
        cli.beside(squid)

    def teach(self, *journeys):
        """Train on six past visitors for each list of paths. A path may be a whole URL."""
        text = ""
        for paths in journeys:
            self._taught += 1
            text += visits(
                [self.url(path) for path in paths], start=time.time() - 864_000 + self._taught * 7200
            )
        past = self.cli.directory / f"past-{self._taught}.log"
        past.write_text(text)
        train(self.cli.settings, [past])

    def url(self, path):
        return self.site.url(path) if path.startswith("/") else path

    def visit(self, path, client=USER, **headers):
        headers = {name.replace("_", "-"): value for name, value in headers.items()}
        return visit(self.squid.port, self.url(path), client, headers)

    def logged(self, path, method="GET"):
        """The fields of Squid's native lines for a path."""
        lines = map(str.split, self.squid.access_log.read_text().splitlines())
        return [fields for fields in lines if fields[5:7] == [method, self.url(path)]]

    def wait_for_line(self, path, times=1):
        wait_for(lambda: len(self.logged(path)) >= times, f"Squid to log {path}")

    def stored(self, path):
        return [url for (url,) in self.cli.sql("SELECT request_url FROM access_log")].count(self.url(path))
