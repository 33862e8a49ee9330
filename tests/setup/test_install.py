"""`setup --install` on a private Squid that is laid out like Debian's. tests/systems has the real one."""

import socket
import subprocess

import pytest

from prefetchd.model import PrefetchdError
from prefetchd.sandbox.squid import Squid, free_port
from prefetchd.setup.arguments import Listen
from prefetchd.setup.changes import Changes
from prefetchd.setup.folder import PackageCache
from prefetchd.setup.install import check_installable, install
from prefetchd.setup.local_squid import LocalSquid
from prefetchd.squid.conf import read_conf


class PrivateSquid(LocalSquid):
    def __init__(self, squid):
        super().__init__(squid.directory, squid.directory / "spool")
        self.sandbox, self.restarts, self.listen = squid, 0, Listen("127.0.0.1", free_port())
        (self.etc / "conf.d").mkdir()
        (self.etc / "conf.d/debian.conf").write_text("")
        self.spool.mkdir()
        self.spool.chmod(0o777)

    def restart(self):
        self.restarts += 1
        self.sandbox.stop()
        subprocess.run(self.sandbox.command("-N", "-z"), check=True, capture_output=True)
        self.sandbox.start()

    def add(self, text):
        (self.etc / "conf.d/local.conf").write_text(text)

    def files(self):
        return {
            path: path.read_bytes() for path in self.etc.glob("*/**/*.*") if self.spool not in path.parents
        }

    def install(self, *hosts):
        check_installable(self, self.listen)
        cache = PackageCache.plan(hosts or ["a.test"], self.listen, self, [self.folder])
        with Changes() as changes:
            return " ".join(cache.warnings() + install(cache, changes, lambda _: None))


@pytest.fixture
def local():
    squid = Squid("include {directory}/conf.d/*.conf")
    local = PrivateSquid(squid)
    with squid:
        yield local


def test_it_adds_a_disk_cache_once_and_later_only_reloads(local):
    assert "Added a disk cache" in local.install()
    socket.create_connection(local.listen).close()
    assert read_conf(local.etc / "squid.conf").largest_object == 1 << 30
    pid, local.listen = local.sandbox.pid, Listen("127.0.0.1", free_port())
    assert "Every client must install" in local.install("a.test", "b.test")
    socket.create_connection(local.listen).close()
    assert (local.restarts, local.sandbox.pid) == (1, pid)
    assert len(local.conf().all("cache_dir")) == 1


def test_a_config_that_does_not_parse_puts_everything_back(local):
    local.sandbox.stop()
    local.install()
    before = local.files()
    local.add("acl prefetchd_registries port 1\n")  # passes alone, and clashes with ours
    with pytest.raises(PrefetchdError, match="squid -k parse"):
        local.install("a.test", "b.test")
    assert local.files() == before | {local.etc / "conf.d/local.conf": b"acl prefetchd_registries port 1\n"}
    assert (local.folder / "ca.key").stat().st_mode & 0o777 == 0o600


def test_an_unknown_directive_is_named(local):
    local.sandbox.stop()
    local.add("no_such_directive 1\n")
    with pytest.raises(PrefetchdError, match=r"unrecognized.*no_such_directive") as raised:
        local.install()
    assert "local.conf" in str(raised.value)


def test_a_squid_that_does_not_come_back_gets_its_old_config_and_runs_again(local):
    before = local.files()
    local.spool.chmod(0o500)
    restart = local.restart

    def restart_without_making_folders():
        local.restart = restart
        local.sandbox.stop()
        local.sandbox.start()

    local.restart = restart_without_making_folders
    with pytest.raises(PrefetchdError, match="did not"):
        local.install()
    assert (local.files(), local.folder.exists(), local.is_running()) == (before, False, True)


def test_a_config_that_does_not_read_conf_d_is_named(local):
    local.sandbox.config.write_text(local.sandbox.config.read_text().replace("include ", "#"))
    with pytest.raises(PrefetchdError, match="lacks the line"):
        local.install()
    assert not local.folder.exists()


def test_a_port_in_use_and_a_squid_without_openssl_are_refused(local):
    with pytest.raises(PrefetchdError, match="already"):
        check_installable(local, Listen(None, local.sandbox.port))
    with socket.create_server(local.listen), pytest.raises(PrefetchdError, match="in use"):
        local.install()
    local.build_options = "'--with-gnutls'"
    with pytest.raises(PrefetchdError, match="squid-openssl"):
        local.install()
    assert "lacks OpenSSL" in PackageCache.plan(["a.test"], local.listen, local, []).warnings()[0]


def test_the_operators_logins_and_sizes_are_respected(local):
    local.sandbox.stop()
    local.add(
        "auth_param negotiate program /bin/true\nmaximum_object_size 4 GB\n"
        f"cache_dir ufs {local.spool} 100 1 1 max-size=1000000\n"
    )
    said = local.install()
    assert "Negotiate logins" in said
    assert "limits objects to" in said
    ours = read_conf(local.folder / "squid.conf")
    assert (ours.last("pipeline_prefetch"), ours.size("maximum_object_size")) == (None, 4 << 30)
    assert len(local.conf().all("cache_dir")) == 1
