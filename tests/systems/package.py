"""dist/*.deb through its whole life, under a real systemd."""

import subprocess
import sys
import time

import pytest

from tests.support.processes import wait_for
from tests.systems.machine import CACHE, CHECKOUT, booted

pytestmark = pytest.mark.timeout(1800)

PYTHONS = {"bookworm": "3.11", "trixie": "3.13"}
FIRST_RELEASE = "25facc5"
INSTALL = "apt-get install -y /mnt/dist/prefetchd_*.deb"
CONFIG = "/etc/prefetchd/prefetchd.toml"
A, B, C, D, E, F = (f"http://origin.test/{name}" for name in "abcdef")
INDEX = "http://origin.test/index"

# Its docs/install.md, with wheels from a folder in place of the network.
PIP_ROUTE = """
cd /mnt/release
python3 -m venv /opt/prefetchd
/opt/prefetchd/bin/pip install --quiet --no-index --no-compile --find-links wheels prefetchd
ln -s /opt/prefetchd/bin/prefetchd /usr/local/bin/
useradd --system --user-group --groups proxy --home-dir /var/lib/prefetchd --shell /usr/sbin/nologin prefetchd
install -d -o prefetchd -g prefetchd -m 700 /var/lib/prefetchd
install -D -g prefetchd -m 640 deploy/prefetchd.toml /etc/prefetchd/prefetchd.toml
install -m 644 deploy/squid/prefetchd.conf /etc/squid/conf.d/
squid -k reconfigure
install -m 644 deploy/systemd/* /etc/systemd/system/
systemctl daemon-reload
systemctl enable --now prefetchd prefetchd-train.timer
"""


@pytest.fixture(params=PYTHONS)
def machine(request, tmp_path, postgres):
    binds = {
        CHECKOUT / "dist": "/mnt/dist",
        first_release(PYTHONS[request.param]): "/mnt/release",
        postgres.directory: "/mnt/postgres",
    }
    with booted(request.param, tmp_path, binds) as machine:
        yield machine
        print(machine.run("journalctl --no-pager -u 'prefetchd*' | tail -n 60"))


def first_release(python):
    """Its source, with its wheels for one Python."""
    folder = CACHE / f"{FIRST_RELEASE}-python{python}"
    if not folder.exists():
        script = f"""
            mkdir -p {folder}.draft && cd {folder}.draft
            git -C {CHECKOUT} archive {FIRST_RELEASE} | tar -x
            {sys.executable} -m pip wheel -q --no-deps -w wheels .
            {sys.executable} -m pip download -q -d wheels -c constraints.txt --only-binary :all: \\
                --python-version {python} wheels/prefetchd-*.whl
            mv {folder}.draft {folder}"""
        subprocess.run(["sh", "-ec", script], check=True)
    return folder


def teach(machine, *urls, first_client=10):
    for client in range(first_client, first_client + 6):
        assert [machine.visit(url, client) for url in urls] == [200] * len(urls)


def stored(machine):
    return machine.prefetchd("train")["tables"]["access_log"]


def empty_the_cache(machine):
    """Debian's Squid keeps it in memory alone."""
    machine.run("systemctl kill --signal KILL squid; systemctl restart squid")


def assert_prefetches(machine, first, second, log="prefetchd.log"):
    empty_the_cache(machine)
    clients = iter(range(100, 250))

    def prefetched():
        machine.visit(first, next(clients))
        time.sleep(3)  # many quick visits that go no further would unteach the rule
        return [fields for fields in machine.logged(log, second)[before:] if fields[2] == "127.0.0.2"]

    before = len(machine.logged(log, second))
    wait_for(prefetched, "a prefetch", 60)
    machine.visit(second, 99)
    [line] = wait_for(lambda: [f for f in machine.logged(log, second)[before:] if f[2].endswith(".99")])
    assert "HIT" in line[3]


def assert_logged_once(machine, url, *logs):
    machine.visit(url)
    for log in logs:
        wait_for(lambda log=log: machine.logged(log, url), f"a line in {log}")
    assert [len(machine.logged(log, url)) for log in logs] == [1] * len(logs)


def squid_config(machine):
    return machine.run("find /etc/squid -type f | sort | xargs sha256sum")


def assert_nothing_is_left(machine):
    assert machine.run("find / -xdev -name '*prefetchd*' -not -path '/opt/*'") == ""
    assert machine.run("grep -l prefetchd /etc/passwd /etc/group", code=1) == ""
    assert machine.run("systemctl list-units --all --no-legend 'prefetchd*'") == ""
    assert machine.unit("squid", "ActiveState") == "active"


def test_install_prefetch_reload_timer_rotate_upgrade_and_purge(machine):
    before, squid = squid_config(machine), machine.unit("squid", "MainPID")
    teach(machine, A, B)
    said = machine.run(INSTALL)
    assert "dry run" in said
    assert machine.unit("squid", "MainPID") == squid
    assert machine.unit("prefetchd", "ActiveState") == "active"
    assert machine.run("systemctl is-enabled prefetchd prefetchd-train.timer").split() == ["enabled"] * 2
    assert machine.run(f"stat -c '%U:%G %a' {CONFIG}") == "root:prefetchd 640"
    assert machine.path("/usr/share/man/man1/prefetchd.1.gz").exists()
    assert_logged_once(machine, F, "access.log", "prefetchd.log")
    assert machine.visit("http://127.0.0.1:9315/") == 403

    # The steps that the package printed, word for word. The small Debian has no sudo.
    steps = [line.partition("sudo ")[2] for line in said.splitlines() if "sudo " in line]
    *checking, go_live, reload = (step.replace("-u prefetchd", "runuser -u prefetchd --") for step in steps)
    for step in checking:
        print(machine.run(step))
    assert stored(machine) == 13, "the line in both logs counts once"
    assert machine.prefetchd("status")["dry_run"]
    daemon = machine.unit("prefetchd", "MainPID")
    machine.run(f"{go_live}; {reload}")
    wait_for(lambda: not machine.prefetchd("status")["dry_run"], "the reload", 60)
    assert_prefetches(machine, A, B)
    assert machine.unit("prefetchd", "MainPID") == daemon

    # Documents are read by a child process, which must start inside the unit's sandbox.
    for name in ("film.m3u8", "film0.ts", "film1.ts"):
        machine.visit(f"http://origin.test/{name}")
    later = [f"http://origin.test/film{number}.ts" for number in range(2, 10)]
    wait_for(lambda: any(machine.logged("prefetchd.log", url) for url in later), "a later segment", 120)

    # Rotation by Debian's own file, with lines on either side of it. Then the timer finds them all.
    count = stored(machine)
    teach(machine, C, D, first_client=20)
    for _ in range(2):
        machine.run("logrotate --force /etc/logrotate.d/squid")
        wait_for(machine.path("/var/log/squid/prefetchd.log").exists, "a new log")
        machine.visit(F)
    assert machine.path("/var/log/squid/prefetchd.log.2.gz").exists()
    machine.run("""
        mkdir /run/systemd/system/prefetchd-train.timer.d && cd /run/systemd/system/prefetchd-train.timer.d
        printf '[Timer]\\nOnActiveSec=1\\nAccuracySec=1\\nRandomizedDelaySec=0\\n' >soon.conf
        systemctl daemon-reload && systemctl restart prefetchd-train.timer""")
    wait_for(lambda: C in {rule["antecedent"] for rule in machine.prefetchd("rules")}, "the timer", 120)
    wait_for(lambda: machine.unit("prefetchd-train", "ActiveState") == "inactive", "a good training", 120)
    assert stored(machine) == count + 14
    assert_prefetches(machine, C, D)

    config, count = machine.read(CONFIG), stored(machine)
    machine.run("echo '# mine' >>/etc/squid/conf.d/00-prefetchd-status.conf")
    machine.run(f"{INSTALL} --reinstall")
    assert machine.unit("prefetchd", "MainPID") not in (daemon, "0")
    assert (machine.read(CONFIG), stored(machine)) == (config, count)
    assert machine.read("/etc/squid/conf.d/00-prefetchd-status.conf").endswith("# mine\n")

    machine.run("apt-get remove -y prefetchd")
    assert machine.read(CONFIG) == config
    assert machine.path("/var/lib/prefetchd/prefetchd.db").exists()
    assert not machine.path("/etc/squid/conf.d/prefetchd.conf").exists()
    machine.run("apt-get purge -y prefetchd")
    assert squid_config(machine) == before
    assert_logged_once(machine, E, "access.log")
    assert_nothing_is_left(machine)


def test_an_install_by_pip_is_taken_over_then_moved_to_our_log_and_to_postgresql(machine, postgres):
    before = squid_config(machine)
    machine.run(PIP_ROUTE)
    teach(machine, A, B)
    assert stored(machine) == 12
    config = machine.read(CONFIG)

    machine.run(INSTALL)
    assert (machine.read(CONFIG), stored(machine)) == (config, 12)
    assert machine.run("command -v prefetchd") == "/usr/bin/prefetchd"
    assert "/usr/bin/prefetchd" in machine.run(f"cat /proc/{machine.unit('prefetchd', 'MainPID')}/cmdline")
    assert machine.run("systemctl is-enabled prefetchd prefetchd-train.timer").split() == ["enabled"] * 2
    machine.run("rm -r /opt/prefetchd")
    assert_prefetches(machine, A, B, "access.log")

    # Both logs have these, and only ours has the query.
    assert [machine.visit(url) for url in (f"{C}?x=1", D, f"{E}?x=1")] == [200] * 3
    count = stored(machine)
    machine.run(f"sed -i 's|squid/access.log|squid/prefetchd.log|' {CONFIG}; systemctl restart prefetchd")
    machine.visit(F)
    assert stored(machine) == count + 1

    postgres.directory.chmod(0o755)
    name = postgres.new_database().rpartition("/")[2]
    # By a name that only DNS knows, which the units must be allowed to ask.
    machine.serve_by_name("db.test", 5432, f"/mnt/postgres/.s.PGSQL.{postgres.port}")
    url = f"postgresql://prefetchd@db.test/{name}"
    machine.run(f"systemctl stop prefetchd; sed -i 's|^url = .*|url = \"{url}\"|' {CONFIG}")
    machine.prefetchd("migrate /var/lib/prefetchd/prefetchd.db")
    machine.run("systemctl start prefetchd prefetchd-train")
    assert stored(machine) == count + 1
    assert_prefetches(machine, A, B)

    machine.run("apt-get purge -y prefetchd")
    assert squid_config(machine) == before
    assert_nothing_is_left(machine)


def test_squid_is_left_as_it_was_if_the_check_fails_and_its_own_logs_go_on(machine):
    squid = machine.unit("squid", "MainPID")

    def assert_untouched(command, cause):
        before = squid_config(machine)
        said = machine.run(command)
        assert cause in said
        assert "dpkg-reconfigure prefetchd" in said
        assert (squid_config(machine), machine.unit("squid", "MainPID")) == (before, squid)
        assert machine.visit(A) == 200
        assert "Reconfiguring" not in machine.read("/var/log/squid/cache.log")

    # This passes alone, and clashes with ours.
    machine.run("echo 'acl prefetchd port 1' >/etc/squid/conf.d/local.conf")
    assert_untouched(INSTALL, "squid -k parse")
    machine.run("echo 'no_such_directive 1' >/etc/squid/conf.d/local.conf")
    assert_untouched("dpkg-reconfigure prefetchd", "no_such_directive")
    machine.run("rm /etc/squid/conf.d/local.conf; chown root:root /var/log/squid")
    assert_untouched("dpkg-reconfigure prefetchd", "cannot write")
    machine.run("chown proxy:proxy /var/log/squid; sed -i 's/^include/#include/' /etc/squid/squid.conf")
    assert_untouched("dpkg-reconfigure prefetchd", "lacks the line")

    machine.run("""
        sed -i 's/^#include/include/' /etc/squid/squid.conf
        printf 'access_log\\tdaemon:/var/log/squid/access.log squid\\n' >>/etc/squid/squid.conf
        dpkg-reconfigure prefetchd""")
    assert_logged_once(machine, B, "access.log", "prefetchd.log")

    # Large objects are kept from now on, unless the operator has sized the cache.
    assert [machine.visit(INDEX) for _ in range(2)] == [200] * 2
    wait_for(lambda: any("HIT" in fields[3] for fields in machine.logged("access.log", INDEX)), "a hit")
    assert "up to 32" in machine.run("runuser -u prefetchd -- prefetchd doctor")
    machine.run("echo 'cache_mem 64 MB' >>/etc/squid/squid.conf; dpkg-reconfigure prefetchd")
    assert "maximum_object_size" not in machine.run("squid -k parse")

    # As the manual of the first release had it.
    machine.run("""
        cd /etc/squid
        grep '^logformat\\|^access_log stdio' conf.d/prefetchd.conf >>squid.conf
        dpkg-reconfigure prefetchd""")
    assert_logged_once(machine, C, "access.log", "prefetchd.log")
    machine.run("apt-get purge -y prefetchd")
    assert_logged_once(machine, D, "access.log", "prefetchd.log")
