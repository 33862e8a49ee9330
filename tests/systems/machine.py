"""A booted Debian with its own Squid, a network of its own, and a disk that is thrown away."""

import json
import os
import shlex
import signal
import subprocess
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from tests.support.processes import wait_for

CHECKOUT = Path(__file__).parents[2]
CACHE = Path(os.environ.get("SYSTEMS_CACHE", "/var/cache/prefetchd-systems"))
# Addresses of the machine itself that Squid does not take for loopback.
ORIGIN, LAN = "192.0.2.10", "10.0.0"

_VISIT = """
import http.client, sys
proxy = http.client.HTTPConnection("127.0.0.1", 3128, 30, (sys.argv[1], 0))
proxy.request("GET", sys.argv[2])
print((reply := proxy.getresponse()).status)
reply.read()
"""

_DNS = """
import socket, sys
known = b"".join(bytes([len(label)]) + label for label in sys.argv[1].encode().split(b".")) + bytes(1)
(server := socket.socket(type=socket.SOCK_DGRAM)).bind(("127.0.0.1", 53))
while True:
    query, client = server.recvfrom(512)
    question = query[12 : query.index(0, 12) + 5]
    found = question.startswith(known + bytes([0, 1]))  # of type A
    header = query[:2] + bytes([0x81, 0x80, 0, 1, 0, found, 0, 0, 0, 0])
    server.sendto(header + question + found * bytes.fromhex("c00c 0001 0001 0000003c 0004 7f000001"), client)
"""


def debian_root(suite):
    assert os.geteuid() == 0, "these tests need root"
    subprocess.run([Path(__file__).with_name("make-root"), suite, CACHE / suite], check=True)
    return CACHE / suite


@contextmanager
def booted(suite, directory, binds):
    """`binds` maps folders here to folders there."""
    root, upper, work = (directory / name for name in ("root", "upper", "work"))
    for folder in (root, upper, work):
        folder.mkdir()
    layers = f"lowerdir={debian_root(suite)},upperdir={upper},workdir={work},volatile"
    with ExitStack() as stack:
        subprocess.run(["mount", "-t", "overlay", "overlay", "-o", layers, root], check=True)
        stack.callback(subprocess.run, ["rm", "-rf", upper, work])
        stack.callback(subprocess.run, ["umount", "--lazy", root], check=True)
        _furnish(root)
        command = stack.enter_context(_in_own_cgroups())
        command += ["systemd-nspawn", "--boot", "--private-network", "--register=no", "--keep-unit"]
        command += [
            "--resolv-conf=off",
            "--link-journal=no",
            f"--machine=prefetchd-{os.getpid()}",
            "-D",
            root,
        ]
        command += [f"--bind-ro={here}:{there}" for here, there in binds.items()]
        console = stack.enter_context((directory / "console").open("wb"))
        nspawn = stack.enter_context(
            subprocess.Popen(command, stdin=subprocess.DEVNULL, stdout=console, stderr=console)
        )
        stack.callback(_pull_the_plug, nspawn)
        machine = Machine(root, wait_for(lambda: _init_of(nspawn), f"the boot; see {console.name}", 120))
        machine.start_network()
        yield machine


@contextmanager
def _in_own_cgroups():
    """Gives a command's prefix. Machines in one cgroup would take each other's services for their own."""
    base = Path("/sys/fs/cgroup")
    mounts = {"name=systemd": base / "systemd", "": base / "unified" if (base / "unified").exists() else base}
    groups = [
        Path(f"{mounts[hierarchy]}{path}", f"prefetchd-{os.getpid()}")
        for line in Path("/proc/self/cgroup").read_text().splitlines()
        for _, hierarchy, path in [line.split(":", 2)]
        if hierarchy in mounts
    ]
    for group in groups:
        group.mkdir(exist_ok=True)
    try:
        joins = "".join(f"echo $$ >{shlex.quote(str(group))}/cgroup.procs; " for group in groups)
        yield ["sh", "-ec", f'{joins}exec "$@"', "sh"]
    finally:
        subprocess.run(["find", *groups, "-depth", "-type", "d", "-delete"])


def _furnish(root):
    (root / "etc/resolv.conf").write_text("nameserver 127.0.0.1\n")
    (root / "etc/hosts").write_text(f"127.0.0.1 localhost prefetchd-{os.getpid()}\n{ORIGIN} origin.test\n")
    # The first thing that an operator does.
    debian = root / "etc/squid/conf.d/debian.conf"
    debian.write_text(debian.read_text().replace("#http_access allow localnet", "http_access allow localnet"))
    (site := root / "srv/site").mkdir()
    segments = [f"film{number}.ts" for number in range(10)]
    playlist = "".join(f"#EXTINF:4,\n{name}\n" for name in segments)
    pages = {name: name * 1000 for name in (*"abcdef", *segments)}
    pages["film.m3u8"] = f"#EXTM3U\n#EXT-X-TARGETDURATION:4\n{playlist}#EXT-X-ENDLIST\n"
    pages["index"] = "x" * 9_000_000  # as large as Debian's
    for name, text in pages.items():
        (site / name).write_text(text)
        os.utime(site / name, (0, 1e9))  # old, so Squid guesses that it stays fresh


def _children(process):
    return Path(f"/proc/{process.pid}/task/{process.pid}/children").read_text().split()


def _init_of(nspawn):
    assert nspawn.poll() is None, "systemd-nspawn exited"
    for child in _children(nspawn):
        with suppress(OSError):
            if Path(f"/proc/{child}/root/run/systemd/private").exists():
                return child if Path(f"/proc/{child}/comm").read_text() == "systemd\n" else None
    return None


def _pull_the_plug(nspawn):
    # A polite shutdown waits half a minute for Squid.
    if nspawn.poll() is None:
        for child in _children(nspawn):
            os.kill(int(child), signal.SIGKILL)


class Machine:
    def __init__(self, root, init):
        self.root, self._init = root, init
        self.on_its_network = ["nsenter", "--target", init, "--net"]  # before a command of this machine's

    def run(self, script, code=0):
        """A shell script as root, with nobody to answer questions. Gives all that it printed."""
        command = ["nsenter", "--target", self._init, "--all", "sh", "-ec", script]
        environ = {"PATH": "/usr/local/bin:/usr/sbin:/usr/bin:/sbin:/bin", "LANG": "C.UTF-8"}
        done = subprocess.run(
            command, env=environ, stdin=subprocess.DEVNULL, stdout=subprocess.PIPE, stderr=subprocess.STDOUT
        )
        said = done.stdout.decode().strip()
        assert code in (None, done.returncode), f"{script}\nexit {done.returncode}\n{said}"
        return said

    def start_network(self):
        for network in (f"{ORIGIN}/32", f"{LAN}.1/24"):
            add = ["ip", "address", "add", network, "dev", "lo"]
            subprocess.run([*self.on_its_network, *add], check=True)
        self.run("systemctl is-system-running --wait", code=None)
        self.run(f"systemd-run --unit origin python3 -m http.server --bind {ORIGIN} -d /srv/site 80")
        listens = f"python3 -c 'import socket; socket.create_connection((\"{ORIGIN}\", 80))'"
        wait_for(lambda: not self.run(listens, code=None), "the origin")

    def serve_by_name(self, host, port, unix_socket):
        """A DNS server gives 127.0.0.1 for `host`, where `port` leads to the socket."""
        self.path("/srv/dns.py").write_text(_DNS)
        self.run(f"""
            systemd-run --unit dns python3 /srv/dns.py {host}
            systemd-run --unit relay --socket-property ListenStream=127.0.0.1:{port} \\
                /usr/lib/systemd/systemd-socket-proxyd {unix_socket}""")
        wait_for(lambda: self.run(f"getent ahostsv4 {host}", code=None), "the DNS server")

    def path(self, name):
        return self.root / name.lstrip("/")

    def read(self, name):
        return self.path(name).read_text() if self.path(name).exists() else ""

    def prefetchd(self, arguments):
        said = self.run(f"runuser -u prefetchd -- prefetchd {arguments} --json")
        [result] = (line for line in said.splitlines() if line.startswith(("{", "[")))  # the rest is advice
        return json.loads(result)

    def unit(self, name, key):
        return self.run(f"systemctl show --value --property {key} {name}")

    def visit(self, url, client=1):
        """Gives the status. Tries again while Squid's port is closed for a reload."""
        script = f"python3 - {LAN}.{client} {url} 2>/dev/null <<'END'{_VISIT}END"
        return int(wait_for(lambda: self.run(script, code=None), "Squid's port"))

    def logged(self, log, url):
        """The fields of a log's lines for one URL."""
        lines = map(str.split, self.read(f"/var/log/squid/{log}").splitlines())
        return [fields for fields in lines if fields[5:7] == ["GET", url]]
