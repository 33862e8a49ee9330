"""Writes the newest release's folder, but for its config, with the code of a checkout of that release.

    FAKETIME_DONT_FAKE_MONOTONIC=1 faketime '2024-03-20 12:00' python -m tests.release.make CHECKOUT

The false clock dates every file in the past, so a test that would go stale fails at once.
"""

import json
import select
import shutil
import sqlite3
import subprocess
import sys
import tempfile
import time
from contextlib import closing
from pathlib import Path

from prefetchd.sandbox.site import Reply, Site, visit
from prefetchd.sandbox.squid import Squid
from tests.release import surface
from tests.release.installation import (
    DAEMON_FOLDER,
    RELEASES,
    SITE_PORT,
    configure,
    daemon_folder,
    install,
    url,
)
from tests.support.logs import line, visits
from tests.support.postgres import Postgres
from tests.support.processes import Cli, wait_for
from tests.support.watching import StatusPort

RELEASE = RELEASES[-1]
USUAL_LOG = "/var/log/squid/access.log"
ROUTES = ["/", "/?span=hour", "/?span=day", "/?span=month", "/status.json", "/metrics", "/healthz", "/readyz"]

# Each day has other versions, so only their items are frequent.
PACKAGES = [
    "/simple/alpha-beta/",
    "/packages/Alpha_Beta-1.{}-py3-none-any.whl",
    "/@scope/gamma/-/gamma-2.{}.0.tgz",
    "/debian/pool/main/d/delta/libdelta_3.{}-1%2bb1_amd64.deb",
]


def released_cli(directory):
    directory.mkdir()
    cli = Cli(directory)
    cli.environ["PYTHONPATH"] = str(Path(sys.argv[1]).resolve())
    return cli


def write(name, value):
    (RELEASE / f"{name}.json").write_text(json.dumps(value, indent=1) + "\n")


def past_traffic():
    journeys = [["/news", "/news.css", "/café.png"], ["/shop", "/logout"], ["/docs", "/docs.js", "/no-store"]]
    text = ""
    for days_ago in (3, 2, 1):
        for hour, paths in enumerate(journeys):
            start = time.time() - days_ago * 86400 + hour * 3600
            text += visits([url(path) for path in paths], count=10, start=start)
        start = time.time() - days_ago * 86400 + 4 * 3600
        text += visits([url(path.format(days_ago)) for path in PACKAGES], count=4, start=start)
    start = time.time() - 7200
    text += line(start, url("/news"), user="alice") + line(start + 1, url("/news.css"), user="alice")
    text += line(start + 2, url("/private"), user="bob")
    for number in (1, 2):
        text += line(start + 2 + number, url("/outage"), f"192.0.2.{number}", tag="TCP_MISS/503")
    return text + "not a log line\n"


def browse(cli, squid, trigger, prefetched):
    """From the daemon's own address, so that only the journal tells its lines from the user's."""
    before = cli.log.read_text().count(f"GET {url(prefetched)} ")
    visit(squid.port, url(trigger))
    wait_for(lambda: cli.log.read_text().count(f"GET {url(prefetched)} ") > before, "the prefetch")
    assert visit(squid.port, url(prefetched)).hit


def work(cli, squid):
    """A few days in the life of an installation."""
    cli.beside(squid)
    configure(cli, RELEASE)
    port = StatusPort(cli)
    with cli.log.open("a") as log:
        log.write(past_traffic())
    cli.run("train")
    cli.run("forget", "bob")

    def wait_for_a_use():
        wait_for(lambda: "prefetchd_used_total 1.0" in get("/metrics").text, "the prefetch to be used")

    def get(route):
        return port.get(route, Authorization=f"Bearer {cli.sections['status']['token']}")

    daemon = cli.start()
    browse(cli, squid, "/docs", "/docs.js")
    wait_for_a_use()
    daemon.stop()
    two_hours_on = f"{int(cli.environ['FAKETIME']) + 7200:+}"  # so that the journal is compacted
    cli.run("train", env=cli.environ | {"FAKETIME": two_hours_on})

    cli.configure(prefetch={"strategy": "budget"})
    daemon = cli.start()
    with cli.log.open("a") as log:
        for first, second in (("/live", "/live.js"), ("/later", "/later.js")):
            log.write(visits([url(first), url(second)], count=20, start=time.time() - 600))
    browse(cli, squid, "/live", "/live.js")
    wait_for_a_use()
    assert all(get(route).status == 200 for route in ROUTES)
    served = {
        "routes": ROUTES,
        "metrics": surface.metrics(get("/metrics").text),
        "status.json": surface.fields(json.loads(get("/status.json").text)),
    }
    daemon.stop()

    cli.run("hoard", "--save", "hoard-set.json")
    cli.run("train")
    surface.answer(cli, "query")
    return served


def keep_files(cli):
    shutil.rmtree(RELEASE / "state", ignore_errors=True)
    state = shutil.copytree(cli.directory / "state", RELEASE / "state")
    status = (state / daemon_folder(cli).name).rename(state / DAEMON_FOLDER) / "status.json"
    status.write_text(status.read_text().replace(str(cli.log), USUAL_LOG))
    cli.sql(f"UPDATE log_source SET live_path = '{USUAL_LOG}'")
    with closing(sqlite3.connect(cli.directory / "prefetchd.db")) as database:
        database.execute("VACUUM")
    for path in (cli.log, cli.directory / "prefetchd.db", cli.directory / "hoard-set.json"):
        shutil.copyfile(path, RELEASE / path.name)


def dump_postgresql(cli):
    install(cli, RELEASE)
    with Postgres() as postgres:
        cli.configure(database={"url": (database := postgres.new_database())})
        cli.run("train")
        cli.run("forget", "bob")
        cli.sql(f"UPDATE log_source SET live_path = '{USUAL_LOG}'")
        options = "--no-owner", "--no-privileges", "--rows-per-insert=1000"
        dump = subprocess.check_output(["pg_dump", *options, database], text=True)
    statements = [text for text in dump.splitlines() if text and not text.startswith(("--", "\\"))]
    (RELEASE / "postgresql.sql").write_text("\n".join(statements) + "\n")


def pin_names(cli, served):
    install(cli, RELEASE)
    (empty := cli.directory / "empty.toml").touch()
    answers = {name: surface.answer(cli, name) for name in surface.JSON_COMMANDS}
    write("answers", {name: answers[name] for name in ("rules", "rules ITEM", "query", "status", "forget")})
    answers |= {"inspect --records": surface.first_record(cli), "doctor": surface.checkup(cli)}
    del cli.environ["LD_PRELOAD"]  # the demo sleeps
    write(
        "names",
        {
            "commands": surface.commands(cli),
            "defaults": surface.settings(cli, empty),
            "settings": surface.settings(cli, RELEASE / "prefetchd.toml"),
            "json": {name: surface.fields(value) for name, value in answers.items()},
            "demo": surface.fields(cli.json("demo")),
            **served,
        },
    )


def main():
    time.sleep = lambda seconds: select.select([], [], [], seconds)  # faketime breaks Python's own
    with tempfile.TemporaryDirectory() as scratch:
        with Squid() as squid, Site(port=SITE_PORT) as site:
            site.pages["/no-store"] = Reply(headers={"Cache-Control": "no-store"})
            served = work(cli := released_cli(Path(scratch, "work")), squid)
            keep_files(cli)
        dump_postgresql(released_cli(Path(scratch, "postgresql")))
        pin_names(released_cli(Path(scratch, "names")), served)
    for path in RELEASE.rglob("*"):
        assert path.is_dir() or tempfile.gettempdir().encode() + b"/" not in path.read_bytes(), path


if __name__ == "__main__":
    main()
