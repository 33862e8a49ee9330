"""The private Squid, configured as an operator's would be: with what `prefetchd setup` writes."""

import re
import shutil
import sys
import threading
from pathlib import Path
from typing import NamedTuple

from benchmarks.clients.certificates import certificates
from benchmarks.clients.lines import FORMAT, parse
from benchmarks.clients.shelf import CHECKOUT, run, shelved
from prefetchd.sandbox.squid import Squid, free_port

CLIENT_NETWORK = "127.0.1."
DAEMON_ADDRESS = "127.0.0.2"
REGISTRIES = [f"{name}.origin.test" for name in ("pypi", "files", "npm", "maven")]
HOSTS = [*REGISTRIES, *(f"{name}.origin.test" for name in ("deb", "video", "www", "downloads"))]

# bench.log is the benchmark's own, whichever format prefetchd is given.
_OURS = f"""\
logformat bench {FORMAT}
access_log stdio:{{directory}}/bench.log bench
tls_outgoing_options cafile={{directory}}/origin-ca.crt
collapsed_forwarding off
"""


class SquidOptions(NamedTuple):
    cache_mb: int = 1024
    largest_kb: int = 65536
    pipelining: bool = True  # a site whose logins it breaks goes without

    def __str__(self):
        return (
            f"cache_mem {self.cache_mb} MB\n"
            f"maximum_object_size {self.largest_kb} KB\n"
            f"maximum_object_size_in_memory {self.largest_kb} KB\n"
        ) + "pipeline_prefetch 0\n" * (not self.pipelining)


def _shipped(checkout):
    """Its deploy/squid/prefetchd.conf, but for the log files, and the rule that would bar our origin."""
    text = Path(checkout, "deploy/squid/prefetchd.conf").read_text()
    return re.sub(r"(?m)^(access_log|http_access deny prefetchd prefetchd_local).*", "", text)


def _copy_setup(folder, port):
    """`setup` is run once for each state of its code, which saves a case three seconds of a core."""

    def write(shelf):
        setup = "setup", *REGISTRIES, "--out", shelf / "out", "--listen", "127.0.0.1:1"
        run(sys.executable, "-m", "prefetchd", *setup, cwd=CHECKOUT)

    paths = sorted(path for path in (CHECKOUT / "prefetchd/setup").rglob("*") if path.suffix != ".pyc")
    written = shelved("setup", (REGISTRIES, [p.read_bytes() for p in paths if p.is_file()]), write) / "out"
    shutil.copytree(written, folder, copy_function=shutil.copyfile)
    text = (written / "squid.conf").read_text().replace(str(written), str(folder))
    (folder / "squid.conf").write_text(text.replace("127.0.0.1:1 ", f"127.0.0.1:{port} "))


class Proxy(Squid):
    """With a `checkout`, it is prepared for that checkout's daemon. Clients come in at `client_port`."""

    def __init__(self, origin, options=None, checkout=None, native=False):
        self.client_port = free_port()
        config = _OURS + str(options or SquidOptions()) + (_shipped(checkout) if checkout else "")
        super().__init__(config, log_format="prefetchd" if checkout and not native else "squid")
        self.bench_log = self.directory / "bench.log"
        self.ca = self.directory / "setup/ca.crt"
        _copy_setup(self.ca.parent, self.client_port)
        self.config.write_text(f"include {self.ca.parent}/squid.conf\n{self.config.read_text()}")
        shutil.copyfile(certificates() / "ca.crt", self.directory / "origin-ca.crt")
        (self.directory / "hosts").write_text(f"127.0.0.1 sandbox\n{origin.address} {' '.join(HOSTS)}\n")
        self._read, self._lines, self._reading = 0, [], threading.Lock()

    def all_lines(self):
        with self._reading, self.bench_log.open("rb") as log:
            log.seek(self._read)
            new = b"".join(log.read().rpartition(b"\n")[:2])
            self._read += len(new)
            self._lines += parse(new.decode())
            return list(self._lines)

    def lines(self, address=None):
        """What one client asked for, or all of them."""
        return [
            line
            for line in self.all_lines()
            if line.address.startswith(CLIENT_NETWORK)
            and address in (None, line.address)
            and line.method in ("GET", "HEAD")
            and "DENIED" not in line.tag
        ]

    def clear_logs(self):
        for log in (self.access_log, self.bench_log):
            log.write_bytes(b"")
        self._read, self._lines = 0, []
