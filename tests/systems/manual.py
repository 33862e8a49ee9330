"""The commands of the README and the guides, word for word, under a real systemd.

Only names are changed: example.com is origin.test, where small registries answer 150 ms late, and the
packages are theirs. `make` lines are left out, since `make test-systems` has run what they would.
"""

import re
import shutil
import subprocess
import sys
import time
from contextlib import ExitStack
from typing import NamedTuple

import pytest

from tests.manual.pages import GUIDES, ROOT, blocks
from tests.support.logs import visits
from tests.support.processes import wait_for
from tests.support.registries import REGISTRIES, origin_certificate
from tests.systems.machine import CHECKOUT, LAN, ORIGIN, booted
from tests.systems.package import PYTHONS, empty_the_cache

pytestmark = pytest.mark.timeout(1800)

PACKAGES, DELAY = 40, 0.15
NPM_ROUND_TRIPS = (
    7  # Debian's npm 9 asks for each level at once, so it waits no longer than this with no help
)
NAMES = {"example.com": "origin.test", r"\b(requests|express)\b": "package0"}
# In the order in which a reader might follow them. The README comes first.
ORDER = "will-it-help", "https", "packages", "budget", "monitoring", "video", "sites", "security", "upgrades"
HOME, LOG = "/home/operator", "/var/log/squid/prefetchd.log"


def commands_of(page):
    return [text for language, text in blocks(page) if language == "sh"]


def follow(machine, text):
    """As an operator who may use sudo, and who set up the runner's environment earlier."""
    for pattern, name in NAMES.items():
        text = re.sub(pattern, name, text)
    text = re.sub(r"(?m)^make \w+( && |.*\n)", "", text)
    machine.path("/srv/block.sh").write_text(f"cd; [ ! -e runner ] || . runner/env.sh\n{text}")
    print(f"\n$ {text}{(said := machine.run('runuser -u operator -- bash -e /srv/block.sh'))}")
    return said


@pytest.fixture(params=PYTHONS)
def machine(request, tmp_path, postgres):
    binds = {CHECKOUT / "dist": "/mnt/dist", postgres.directory: "/mnt/postgres"}
    with booted(request.param, tmp_path, binds) as machine, ExitStack() as stack:
        machine.python = PYTHONS[request.param]
        _move_in(machine, pem := origin_certificate(tmp_path))
        serve = [sys.executable, "-m", "tests.support.registries", pem, "443", str(PACKAGES), str(DELAY)]
        origin = subprocess.Popen([*machine.on_its_network, *serve], cwd=CHECKOUT, stdout=subprocess.PIPE)
        stack.enter_context(origin)
        stack.callback(origin.kill)
        assert origin.stdout.readline()
        yield machine


def _move_in(machine, pem):
    """A Debian as it comes, whose operator has pip and npm, and for which the registries are public ones."""
    shutil.copy(pem, machine.path("/srv/origin.pem"))
    hostname = machine.run("hostname")
    hosts = f"127.0.0.1 localhost\n{LAN}.1 {hostname}\n{ORIGIN} origin.test video.origin.test"
    machine.path("/etc/hosts").write_text(f"{hosts} {' '.join(REGISTRIES)}\n")
    machine.path("/etc/pip.conf").write_text("[global]\nindex-url = https://pypi.origin.test/simple/\n")
    machine.run(f"""
        sed -n '/BEGIN CERT/,/END CERT/p' /srv/origin.pem >/usr/local/share/ca-certificates/origin.crt
        update-ca-certificates
        sed -i 's/^http_access allow localnet/#&/' /etc/squid/conf.d/debian.conf
        echo 'APT::Get::Assume-Yes "true";' >/etc/apt/apt.conf.d/90yes
        useradd --create-home --no-user-group operator && chmod 755 {HOME}
        echo 'operator ALL=(ALL) NOPASSWD: ALL' >/etc/sudoers.d/operator
        systemd-run --unit registries --socket-property ListenStream={ORIGIN}:443 \\
            /usr/lib/systemd/systemd-socket-proxyd 127.0.0.1:443
        python3 -m venv /opt/pip && ln -s /opt/pip/bin/pip /usr/local/bin/
        cd {HOME} && ln -s /mnt/dist dist
        printf 'registry=https://npm.origin.test/\\naudit=false\\nupdate-notifier=false\\n' >.npmrc
        pip download --help >/dev/null; npm install --help  # loads them before any timed run""")
    empty_the_cache(machine)


class Job(NamedTuple):
    seconds: float
    misses: int
    claimed: float  # seconds saved, by `status`


def timed_jobs(machine, text):
    def saved():
        return machine.prefetchd("status")["totals"]["seconds_saved"]

    machine.run(f"cd {HOME} && rm -rf *.whl node_modules package*.json .cache .npm")
    jobs = []
    for job in text.splitlines():
        logged, before, began = len(machine.read(LOG)), saved(), time.monotonic()
        follow(machine, job)
        seconds, claimed = time.monotonic() - began, saved() - before
        misses = re.findall(rf"{LAN}.1 TCP_MISS/200 .*HIER_DIRECT", machine.read(LOG)[logged:])
        jobs.append(Job(round(seconds, 1), len(misses), round(claimed, 1)))
    for pattern in ("*.whl", "node_modules/package*"):
        assert len(list(machine.path(HOME).glob(pattern))) == PACKAGES
    return jobs


def follow_the_readme(machine):
    began = time.monotonic()
    install, setup, runner, jobs, status = commands_of(ROOT / "README.md")
    for text in (install, setup, runner):
        follow(machine, text)
    pip, npm = timed_jobs(machine, jobs)
    assert "It is helping" in follow(machine, status)
    minutes = (time.monotonic() - began) / 60

    machine.run("systemctl stop prefetchd; systemctl kill --signal KILL squid; systemctl stop squid")
    machine.run("rm -r /var/spool/squid/*; systemctl start squid")
    pip_alone, npm_alone = timed_jobs(machine, jobs)
    machine.run("systemctl start prefetchd")
    print(f"In {minutes:.1f} minutes. pip: {pip} against {pip_alone}. npm: {npm} against {npm_alone}.")
    # Counts, since times depend on the load. No claim can be true that exceeds the round trips spared.
    assert pip.misses < 0.5 * pip_alone.misses
    assert 0 < pip.claimed < 1.5 * DELAY * (pip_alone.misses - pip.misses)
    assert npm.claimed < 1.5 * DELAY * NPM_ROUND_TRIPS


def test_from_the_install_to_a_faster_job_and_on_through_the_guides(machine, postgres):
    follow_the_readme(machine)
    assert machine.run("stat -c '%U %a' /etc/squid/prefetchd/*.key").split() == ["proxy", "600"] * 2
    assert {"README", "install", *ORDER} == {page.stem for page in GUIDES}

    # What the guides take a reader to have.
    pages = [f"http://origin.test/{name}" for name in "abc"]
    machine.run(f"mkdir /var/log/nginx; cd {HOME}; echo package0 >requirements.txt")
    machine.path("/var/log/squid/access.log.1").write_text(visits(pages, 100, time.time() - 3600))
    machine.path("/var/log/nginx/access.log").write_text(
        "".join(
            f"192.0.2.{n // 3} - - [01/Jan/2024:00:{n // 60:02}:{n % 60:02} +0000] "
            f'"GET /{n % 3} HTTP/1.1" 200 9\n'
            for n in range(300)
        )
    )
    for name in ORDER:
        page = ROOT / f"docs/{name}.md"
        for language, text in blocks(page):
            if language == "sh":
                follow(machine, text)
            elif language == "cron":
                for _, user, command in re.findall(r"(?m)^(\S+ +){5}(\w+) +(.*)", text):
                    machine.path("/srv/cron.sh").write_text(command)
                    machine.run(f"runuser -u {user} -- sh -e /srv/cron.sh")
                    machine.visit(pages[0])  # waits for the reload
            elif "postgresql" in text:
                _configure_postgresql(machine, postgres, text)
    timed_jobs(machine, commands_of(ROOT / "README.md")[3])  # the runner follows the changed CA
    wait_for(lambda: machine.prefetchd("status")["node"] == "gw1", "the daemon on PostgreSQL")


def _configure_postgresql(machine, postgres, text):
    postgres.directory.chmod(0o755)
    machine.serve_by_name("db.origin.test", 5432, f"/mnt/postgres/.s.PGSQL.{postgres.port}")
    text = text.replace("example.com/prefetchd", "origin.test/" + postgres.new_database().rpartition("/")[2])
    config = machine.path("/etc/prefetchd/prefetchd.toml")
    config.write_text(re.sub(r"\[(database|node)\][^[]*", "", config.read_text()) + text)


def test_the_install_guide_with_the_package(machine):
    install, go_live, _ = commands_of(ROOT / "docs/install.md")
    follow(machine, install)
    assert "Ready to run" in follow(machine, go_live)
    wait_for(lambda: not machine.prefetchd("status")["dry_run"], "the reload")


def test_the_install_guide_with_pip(machine):
    """A folder of wheels stands for PyPI."""
    home, wheels = machine.path(HOME), machine.path("/srv/wheels")
    subprocess.run(f"git ls-files -z | xargs -0 cp --parents -t {home}", shell=True, cwd=CHECKOUT, check=True)
    pip = [sys.executable, "-m", "pip", "-q"]
    subprocess.run([*pip, "wheel", "--no-deps", "-w", home, CHECKOUT], check=True)
    download = ["download", "-d", wheels, "-c", CHECKOUT / "constraints.txt", "--only-binary=:all:"]
    subprocess.run(
        [*pip, *download, "--python-version", machine.python, "hatchling", *home.glob("*.whl")], check=True
    )
    machine.path("/etc/pip.conf").write_text("[global]\nno-index = true\nfind-links = /srv/wheels\n")
    follow(machine, commands_of(ROOT / "docs/install.md")[-1])
    assert "Ready to run" in follow(machine, "sudo -u prefetchd prefetchd doctor")
    assert machine.unit("prefetchd", "ActiveState") == "active"
