"""A private Squid that can reach nothing but *.origin.test on loopback."""

import os
import secrets
import shutil
import socket
import subprocess
import tempfile
import time
from collections.abc import Sequence
from pathlib import Path
from typing import Self

from prefetchd.model import PrefetchdError

HOSTS = ("origin.test", "www.origin.test", "cdn.origin.test")

_CONFIG = """\
http_port 127.0.0.1:{port} {port_options}
visible_hostname sandbox
pid_filename {directory}/squid.pid
cache_log {directory}/cache.log
coredump_dir {directory}
hosts_file {directory}/hosts
dns_nameservers 127.0.0.1
udp_incoming_address 127.0.0.1
pinger_enable off
netdb_filename none
shutdown_lifetime 0 seconds
max_filedescriptors 1024
cache_mem 64 MB
acl sandbox_sites dstdomain -n .origin.test
acl sandbox_clients src 127.0.0.0/8
http_access deny !sandbox_sites
http_access deny manager
{extra}
access_log {log_module}:{directory}/access.log {log_format}
http_access allow sandbox_clients
http_access deny all
refresh_pattern -i (/cgi-bin/|\\?) 0 0% 0
refresh_pattern . 0 20% 4320
"""


def find_squid() -> str:
    path = shutil.which("squid") or shutil.which("squid", path="/usr/sbin:/usr/local/sbin:/opt/homebrew/sbin")
    if not path:
        raise PrefetchdError("Squid is not installed. On Debian or Ubuntu: sudo apt-get install squid")
    return path


def free_port() -> int:
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return int(probe.getsockname()[1])


def _has_listener(port: int) -> bool:
    with socket.socket() as probe:
        probe.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        try:
            probe.bind(("127.0.0.1", port))
        except OSError:
            return True
        return False


class Squid:
    """`extra` is squid.conf text that comes before clients are allowed; {directory} in it is filled in."""

    def __init__(
        self,
        extra: str = "",
        *,
        port_options: str = "",
        log_format: str = "squid",
        log_module: str = "stdio",
        hosts: Sequence[str] = HOSTS,
    ) -> None:
        self._binary = find_squid()
        self._name = f"prefetchd{secrets.token_hex(4)}"
        self._process: subprocess.Popen[bytes] | None = None
        self.directory = Path(tempfile.mkdtemp(prefix="prefetchd-squid-"))
        if os.geteuid() == 0:
            # Started by root, Squid switches to a user of its own before it opens its files.
            self.directory.chmod(0o777)
        self.port = free_port()
        self.url = f"http://127.0.0.1:{self.port}"
        self.access_log = self.directory / "access.log"
        self.config = self.directory / "squid.conf"
        text = _CONFIG.format(
            port=self.port,
            port_options=port_options,
            directory="{directory}",
            extra=extra,
            log_module=log_module,
            log_format=log_format,
        )
        self.config.write_text(text.replace("{directory}", str(self.directory)))
        names = self.directory / "hosts"
        names.write_text("".join(f"127.0.0.1 {host}\n" for host in ("sandbox", *hosts)))
        for path in (self.config, names):
            path.chmod(0o644)

    def __enter__(self) -> Self:
        try:
            self.start()
        except BaseException:
            self.__exit__()
            raise
        return self

    def __exit__(self, *_: object) -> None:
        self.stop()
        shutil.rmtree(self.directory, ignore_errors=True)

    @property
    def pid(self) -> int | None:
        return self._process.pid if self._process else None

    def command(self, *arguments: str) -> list[str]:
        return [self._binary, "-n", self._name, "-f", str(self.config), *arguments]

    def start(self) -> None:
        errors = self.directory / "stderr"
        with errors.open("wb") as output:
            self._process = subprocess.Popen(self.command("-N"), stdout=output, stderr=output)
        deadline = time.monotonic() + 30
        cache_log = self.directory / "cache.log"
        # A trial connection would leave a line in access.log. Squid says "Accepting" just before it listens.
        while not (
            cache_log.exists() and b"Accepting" in cache_log.read_bytes() and _has_listener(self.port)
        ):
            if self._process.poll() is not None or time.monotonic() > deadline:
                raise PrefetchdError(f"The private Squid did not start:\n{errors.read_text()[-2000:]}")
            time.sleep(0.02)

    def stop(self) -> None:
        """Kill it: a polite stop takes seconds, and there is nothing to save."""
        if self._process:
            self._process.kill()
            self._process.wait()
            self._process = None
        for name in ("squid.pid", "cache.log"):
            (self.directory / name).unlink(missing_ok=True)
        for segment in Path("/dev/shm").glob(f"{self._name}-*"):
            segment.unlink(missing_ok=True)

    def rotate(self) -> None:
        subprocess.run(self.command("-k", "rotate"), check=True, capture_output=True)
