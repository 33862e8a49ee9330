"""A real pip through a private Squid with an empty cache: without the daemon, and with it."""

import importlib.util
import os
import shutil
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

from prefetchd.logs.formats.native import EXTENDED_SQUID_CONF
from prefetchd.model import PrefetchdError
from prefetchd.sandbox.installation import Installation
from prefetchd.sandbox.site import Site
from prefetchd.sandbox.squid import Squid
from prefetchd.sandbox.wheels import APPLICATION, PACKAGES, index_pages

_ORIGIN_DELAY = 0.15
_EARLIER_BUILDS = 6

# All but the newest pips ask for each index page with max-age=0, which no cached copy satisfies.
_SQUID_CONF = f"{EXTENDED_SQUID_CONF}\nrefresh_pattern /simple/ 0 20% 10 ignore-reload"


class PipRun(NamedTuple):
    seconds: float
    misses: int  # pip's own requests that reached the origin
    origin_requests: int


def demonstrate_pip(tell: Callable[[str], None]) -> dict[str, PipRun]:
    """Empty on a machine that has no pip."""
    if not (pip := _find_pip()):
        tell("There is no pip on this machine, so that part is left out.")
        return {}
    with (
        tempfile.TemporaryDirectory(prefix="prefetchd-demo-") as name,
        Squid(_SQUID_CONF, log_format="prefetchd") as squid,
        Site() as site,
    ):
        directory, site.pages = Path(name), index_pages(_ORIGIN_DELAY)
        tell(f"Started a private Squid, and a package index that takes {_ORIGIN_DELAY * 1000:.0f} ms a file.")
        tell(f"pip downloads {PACKAGES} generated wheels, on an empty cache, without prefetchd...")
        without = _download(pip, squid, site, directory / "without")
        past = directory / "past.log"
        past.write_text(_as_earlier_builds(squid.access_log.read_text()))
        installation = Installation(directory, squid)
        installation.init()
        rules = installation.train(past)
        tell(f"Training on those lines, repeated as {_EARLIER_BUILDS} earlier builds, gave {rules} rules.")
        tell("The same download on an empty cache again, with the daemon running...")
        squid.stop()
        squid.access_log.unlink()
        squid.start()
        with installation.daemon():
            return {"without": without, "with": _download(pip, squid, site, directory / "with")}


def _find_pip() -> list[str] | None:
    if importlib.util.find_spec("pip"):
        return [sys.executable, "-P", "-m", "pip"]
    program = shutil.which("pip3") or shutil.which("pip")
    return [program] if program else None


def _download(pip: list[str], squid: Squid, site: Site, destination: Path) -> PipRun:
    options = ["--no-cache-dir", "--disable-pip-version-check", "--dest", str(destination)]
    options += ["--index-url", site.url("/simple/"), "--trusted-host", "origin.test"]
    # None of the user's settings, so that pip knows no other index and no other way out.
    environ = {"PATH": os.environ.get("PATH", ""), "PIP_CONFIG_FILE": os.devnull, "http_proxy": squid.url}
    site.seen.clear()
    began = time.monotonic()
    done = subprocess.run(
        [*pip, "download", *options, APPLICATION], env=environ, capture_output=True, text=True
    )
    if done.returncode:
        raise PrefetchdError(f"pip failed:\n{done.stderr}")
    misses = sum(seen.headers["User-Agent"].startswith("pip/") for seen in site.seen)
    return PipRun(time.monotonic() - began, misses, len(site.seen))


def _as_earlier_builds(log: str) -> str:
    """The same lines from other machines, an hour apart."""
    lines = [line.split(maxsplit=3) for line in log.splitlines()]
    return "".join(
        f"{float(end) - 3600 * build:.3f} {elapsed} 192.0.2.{build} {rest}\n"
        for build in range(_EARLIER_BUILDS, 0, -1)
        for end, elapsed, _, rest in lines
    )
