"""This machine's Squid, laid out as on Debian: what it can do, and how to make it read a new config."""

import pwd
import re
import shutil
import subprocess
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

from prefetchd.model import PrefetchdError
from prefetchd.squid.conf import SquidConf, read_conf

# Before version 7, an unknown directive is not called an error.
_COMPLAINT = re.compile("ERROR|FATAL|unrecognized|directive location")


@dataclass
class LocalSquid:
    etc: Path = Path("/etc/squid")
    spool: Path = Path("/var/spool/squid")

    @property
    def folder(self) -> Path:
        """Where `--install` puts our files. Squid's AppArmor profile lets it read only under /etc/squid."""
        return self.etc / "prefetchd"

    @cached_property
    def program(self) -> str | None:
        return shutil.which("squid") or shutil.which("squid", path="/usr/sbin:/usr/local/sbin")

    @cached_property
    def build_options(self) -> str:
        return self._run("-v").stdout if self.program else ""

    @property
    def lacks_openssl(self) -> bool:
        return bool(self.program) and "--with-openssl" not in self.build_options

    def conf(self) -> SquidConf:
        """The operator's own directives, without those of an earlier `setup`. Empty if unreadable."""
        path = self.etc / "squid.conf"
        with suppress(OSError):
            return read_conf(path, leave_out=self.folder / "squid.conf")
        return SquidConf(path, [])

    def registries(self) -> list[str]:
        """The hosts of the last `setup --install`."""
        with suppress(OSError):
            return read_conf(self.folder / "squid.conf").registries
        return []

    def user(self) -> tuple[int, int] | None:
        built_in = re.findall(r"--with-default-user=([\w-]+)", self.build_options)
        with suppress(KeyError):
            entry = pwd.getpwnam(self.conf().last("cache_effective_user") or [*built_in, "proxy"][0])
            return entry.pw_uid, entry.pw_gid
        return None

    def parse(self) -> str:
        """Gives what `squid -k parse` printed, or raises with its complaints."""
        done = self._run("-k", "parse")
        if done.returncode:
            complaints = [line for line in done.stdout.splitlines() if _COMPLAINT.search(line)]
            raise PrefetchdError("\n".join(["`squid -k parse` failed:", *complaints[-5:]]))
        return done.stdout

    def is_running(self) -> bool:
        return self._run("-k", "check").returncode == 0

    def reload(self) -> None:
        # Not `systemctl reload`: Squid's unit needs /bin/kill for that, which a small system lacks.
        _must_succeed(self._run("-k", "reconfigure"))

    def restart(self) -> None:
        """Debian's unit and init script both make the folders of a new cache_dir first."""
        has_systemd = Path("/run/systemd/system").is_dir()
        command = ("systemctl", "restart", "squid") if has_systemd else ("/etc/init.d/squid", "restart")
        _must_succeed(_run(*command))

    def _run(self, *arguments: str) -> subprocess.CompletedProcess[str]:
        return _run(self.program or "squid", "-f", str(self.etc / "squid.conf"), *arguments)


def _run(*command: str) -> subprocess.CompletedProcess[str]:
    return subprocess.run(
        command,
        stdin=subprocess.DEVNULL,
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
        errors="replace",
    )


def _must_succeed(done: subprocess.CompletedProcess[str]) -> None:
    if done.returncode:
        raise PrefetchdError(f"`{' '.join(done.args)}` failed:\n{done.stdout.strip()[-1000:]}")
