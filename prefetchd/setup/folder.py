"""The files that `setup` writes, and what the operator should know about them."""

import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import jinja2

from prefetchd.model import PrefetchdError, UsageError
from prefetchd.setup.arguments import Listen
from prefetchd.setup.certificates import KeyPair, authority_for, read_pair, server_pair_for
from prefetchd.setup.changes import Changes, File
from prefetchd.setup.local_squid import LocalSquid
from prefetchd.squid.conf import read_conf

HEADING = "# Written by `prefetchd setup`"
LARGEST_ON_DISK, LARGEST_IN_MEMORY = 1 << 30, 32 << 20
PIPELINED_REQUESTS = 10  # as many as apt sends at once
RUNNER_FILES = "install.sh", "env.sh", "apt.conf", "settings.xml", "Dockerfile"

_USUAL_PORT = 3129
_TEMPLATES = jinja2.Environment(
    loader=jinja2.PackageLoader("prefetchd.setup"),
    undefined=jinja2.StrictUndefined,
    trim_blocks=True,
    keep_trailing_newline=True,
)


@dataclass
class PackageCache:
    hosts: Sequence[str]
    listen: Listen
    squid: LocalSquid
    authority: KeyPair
    previous_authority: KeyPair | None  # the one that clients have now
    previous_hosts: Sequence[str]
    server: KeyPair

    @classmethod
    def plan(
        cls, hosts: Sequence[str], listen: Listen, squid: LocalSquid, folders: Sequence[Path]
    ) -> "PackageCache":
        """Keeps the CA of the first of `folders` that has one. Clients trust that of the last."""
        for folder in folders:
            _check_folder(folder)
        authorities = [pair for folder in folders if (pair := read_pair(folder, "ca"))]
        servers = [pair for folder in folders if (pair := _server_pair_in(folder))]
        authority = authority_for(hosts, authorities[0] if authorities else None)
        server = server_pair_for(hosts, authority, servers[0] if servers else None)
        previous = authorities[-1] if authorities else None
        return cls(hosts, listen, squid, authority, previous, servers[-1].hosts if servers else (), server)

    @property
    def ca_state(self) -> str:
        if self.previous_authority is None:
            return "new"
        return "kept" if self.previous_authority.certificate == self.authority.certificate else "changed"

    def write(self, folder: Path, changes: Changes) -> None:
        owner = self.squid.user()
        files = {
            "ca.key": File(self.authority.key_pem, 0o600, owner),
            "ca.crt": File(self.authority.certificate_pem),
            "server.key": File(self.server.key_pem, 0o600, owner),
            "server.crt": File(self.server.certificate_pem),
            "runner/ca.crt": File(self.authority.certificate_pem),
        }
        values = self._template_values(folder)
        for name in ("squid.conf", *(f"runner/{name}" for name in RUNNER_FILES)):
            files[name] = File(_TEMPLATES.get_template(f"{name}.j2").render(values).encode())
        for name, file in files.items():
            changes.write(folder / name, file)

    def warnings(self) -> list[str]:
        found = []
        if self.ca_state == "changed":
            found.append(
                f"ca.crt has changed, because {self._why_changed()}. Every client must install the new one, "
                "by running the new runner/install.sh. Once Squid uses these files, a client with the old "
                "one fails on all of these hosts."
            )
        elif self.previous_hosts and not set(self.hosts) <= set(self.previous_hosts):
            found.append("The hosts have changed, but ca.crt covers them all, so clients need do nothing.")
        if dropped := [host for host in self.previous_hosts if host not in self.hosts]:
            found.append(
                f"With these files Squid no longer caches {', '.join(dropped)}. Each run replaces the list "
                "of hosts, so to add one, name the others too."
            )
        if self.squid.lacks_openssl:
            found.append(
                "This machine's Squid lacks OpenSSL, so it cannot use these files. On Debian: "
                "sudo apt install squid-openssl"
            )
        if logins := self.squid.conf().connection_logins:
            found.append(
                f"This machine's Squid uses {' and '.join(logins)} logins, which pipelining breaks. So "
                "pipeline_prefetch is left out, and apt will be slower than it could be."
            )
        return found

    def _why_changed(self) -> str:
        previous = self.previous_authority
        assert previous
        if added := [host for host in self.hosts if not previous.may_vouch_for(host)]:
            return f"the old one may not vouch for {', '.join(added)}"
        return "the old one expires within a year" if previous.expires_soon else "--out holds another CA"

    def _template_values(self, folder: Path) -> dict[str, object]:
        conf = self.squid.conf()
        return {
            "heading": HEADING,
            "folder": folder,
            "hosts": self.hosts,
            "sites": ["^https?://" + host.replace(".", r"\.") + "(:[0-9]+)?/" for host in self.hosts],
            "listen": self.listen,
            "pipelined": 0 if conf.connection_logins else PIPELINED_REQUESTS,
            # These lines may come after the operator's own, and must not lower them.
            "disk_mb": max(LARGEST_ON_DISK, conf.size("maximum_object_size")) >> 20,
            "memory_mb": max(LARGEST_IN_MEMORY, conf.size("maximum_object_size_in_memory")) >> 20,
        }


def last_listen(folders: Sequence[Path]) -> Listen:
    """Runners name the port, so it must not move unasked."""
    for folder in folders:
        with suppress(OSError):
            for address, port in read_conf(folder / "squid.conf").bumping_ports:
                return Listen(address or None, port)
    return Listen(None, _USUAL_PORT)


def _server_pair_in(folder: Path) -> KeyPair | None:
    with suppress(PrefetchdError):  # no client knows this one, so it can simply be made again
        return read_pair(folder, "server")
    return None


def _check_folder(folder: Path) -> None:
    if re.search(r"[\s\"'\\#*?\[$]", str(folder)) or not str(folder).isprintable():
        raise UsageError(f"--out: squid.conf cannot name {folder}. Choose a path without spaces or quotes.")
    if folder.exists() and not folder.is_dir():
        raise UsageError(f"--out: {folder} is not a folder")
    if (conf := folder / "squid.conf").exists() and not conf.read_bytes().startswith(HEADING.encode()):
        raise UsageError(f"--out: {conf} is not ours, and would be overwritten. Choose another folder.")
