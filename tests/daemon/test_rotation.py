"""Real rotation and kill -9, while a real Squid is under load."""

import itertools
import subprocess
import threading
from collections import Counter
from contextlib import contextmanager

import pytest

from prefetchd.sandbox.squid import Squid
from tests.support.lab import Lab
from tests.support.processes import wait_for


@contextmanager
def load(lab):
    """Yields the growing list of the URLs asked for."""
    asked, done = [], threading.Event()

    def ask():
        for number in range(50_000):
            lab.visit(f"/{number}")
            asked.append(lab.url(f"/{number}"))
            if done.wait(0.003):
                return

    thread = threading.Thread(target=ask)
    thread.start()
    try:
        yield asked
    finally:
        done.set()
        thread.join()


def after_some_more(asked):
    target = len(asked) + 30
    wait_for(lambda: len(asked) >= target, "more traffic")


def logrotate(lab, directives):
    # logrotate insists on a config that others cannot write, and on `su` in a folder that they can.
    config = lab.cli.directory / "logrotate.conf"
    owner = lab.squid.directory.stat()
    config.write_text(
        f"{lab.squid.access_log} {{\nsu {owner.st_uid} {owner.st_gid}\nrotate 50\n{directives}\n}}\n"
    )
    config.chmod(0o644)
    subprocess.run(["logrotate", "-f", "-s", lab.cli.directory / "logrotate.state", config], check=True)


def as_debian_does(lab):
    reopen = " ".join(lab.squid.command("-k", "rotate"))
    logrotate(lab, f"compress\ndelaycompress\nnocreate\npostrotate\n{reopen}\nendscript")


@pytest.mark.parametrize(
    ("keep", "module", "rotate"),
    [(0, "daemon", as_debian_does), (50, "stdio", lambda lab: lab.squid.rotate())],
    ids=["logrotate", "squid -k rotate"],
)
def test_no_line_is_lost_or_doubled(cli, site, keep, module, rotate):
    with Squid(f"logfile_rotate {keep}", log_module=module) as squid:
        lab = Lab(cli, squid, site)
        lab.teach(["/a", "/b"])
        daemon = cli.start()
        with load(lab) as asked:
            for killed in itertools.islice(itertools.cycle([False, True]), 6):
                after_some_more(asked)
                if killed:
                    daemon.kill()
                rotate(lab)
                wait_for(squid.access_log.exists, "the new log")
                after_some_more(asked)
                if killed:
                    daemon = cli.start()
            cli.run("train")
        wait_for(lambda: lab.stored(asked[-1]), "the last line to be stored")
        lab.visit("/a")
        wait_for(lambda: site.count("/b"), "a prefetch from the newest file")
        daemon.stop()
    stored = Counter(url for (url,) in cli.sql("SELECT request_url FROM access_log"))
    assert stored == Counter(asked) + Counter({lab.url("/a"): 7, lab.url("/b"): 6})


def test_copytruncate_stores_all_that_reached_a_file(lab):
    lab.cli.start()
    with load(lab) as asked:
        for _ in range(4):
            after_some_more(asked)
            logrotate(lab, "copytruncate")
        after_some_more(asked)
    wait_for(lambda: lab.stored(asked[-1]), "the last line to be stored")
    # logrotate itself can drop what is written between its copy and its truncation.
    in_files = {text.split()[6] for log in lab.squid.directory.glob("access.log*") for text in log.open()}
    stored = [url for (url,) in lab.cli.sql("SELECT request_url FROM access_log")]
    assert len(stored) == len(set(stored))
    assert in_files <= set(stored) <= set(asked)
