"""A release's files, put in place as on a machine that is being upgraded."""

import hashlib
import json
import shutil
import time
import tomllib
from pathlib import Path

RELEASES = [Path(__file__).with_name(commit) for commit in ("25facc5", "fbcbfea")]
SITE_PORT = 18080
DAEMON_FOLDER = "daemon"  # in the repository; installed, it is named after the log's path


def url(path):
    return f"http://origin.test:{SITE_PORT}{path}"


def pinned(release, name):
    return json.loads((release / f"{name}.json").read_text())


def configure(cli, release):
    """The release's config, with the test's own paths and ports."""
    sections = tomllib.loads((release / "prefetchd.toml").read_text())
    del sections["squid"]["source_address"]  # only without it does the journal decide which lines are ours
    for name, values in cli.sections.items():
        sections[name] |= values
    sections["node"]["state_dir"] = str(cli.directory / "state")
    cli.configure(**sections)


def daemon_folder(cli):
    return cli.directory / "state" / f"daemon-{hashlib.sha256(bytes(cli.log.resolve())).hexdigest()[:16]}"


def install(cli, release):
    configure(cli, release)
    state = shutil.copytree(release / "state", cli.directory / "state")
    (state / DAEMON_FOLDER).rename(daemon_folder(cli))
    for name in ("access.log", "prefetchd.db", "hoard-set.json"):
        shutil.copy(release / name, cli.directory)
    _date_today(state / "hoard-lessons.json", daemon_folder(cli) / "status.json")


def _date_today(lessons_path, status_path):
    """What hoard found out lasts a week, and the charts a month."""
    now, lessons, status = time.time(), *(json.loads(p.read_text()) for p in (lessons_path, status_path))
    lessons_path.write_text(json.dumps({key: [horizon, now] for key, (horizon, _) in lessons.items()}))
    (day,) = status["timeline"]["month"].values()
    status["timeline"]["month"] = {int(now // 86400 * 86400): day}
    status_path.write_text(json.dumps(status))
