"""Reads the few directives of squid.conf that bear on the gain. Squid tells them to nobody over HTTP."""

import glob
import re
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from prefetchd.config import Settings

_THIS_MACHINE = "127.", "::1", "localhost"
_USUAL_PATHS = "/etc/squid/squid.conf", "/usr/local/squid/etc/squid.conf", "/usr/local/etc/squid/squid.conf"
_DEEPEST_INCLUDE = 16  # Squid's own limit
_UNITS = {"bytes": 1, "kb": 1 << 10, "mb": 1 << 20, "gb": 1 << 30}
_DEFAULT_SIZES = {
    "maximum_object_size": 4 << 20,
    "maximum_object_size_in_memory": 512 << 10,
    "cache_mem": 256 << 20,
}


class SquidConf(NamedTuple):
    path: Path
    directives: list[list[str]]

    @property
    def collapsed_forwarding(self) -> bool:
        return self.all("collapsed_forwarding")[-1:] in ([["on"]], [["enable"]])

    @property
    def has_cache_dir(self) -> bool:
        return bool(self.all("cache_dir"))

    @property
    def largest_object(self) -> int:
        """The most bytes that any of its stores keeps of one object."""
        limits = [min(self.size("maximum_object_size_in_memory"), self.size("cache_mem"))]
        for words in self.all("cache_dir"):
            own = re.search(r"\bmax-size=(\d{1,18})\b", " ".join(words))
            limits.append(int(own[1]) if own else self.size("maximum_object_size"))
        return max(limits)

    @property
    def connection_logins(self) -> list[str]:
        """The login schemes in use that are bound to a connection, which pipelining breaks."""
        schemes = {words[0].lower() for words in self.all("auth_param")}
        return [name for name in ("NTLM", "Negotiate") if name.lower() in schemes]

    @property
    def sends_ranges_of_arriving_files(self) -> bool:
        """Whether a range_offset_limit of "none" holds for every request that Squid has not forwarded."""
        unforwarded = {words[0] for words in self.all("acl") if words[1:] == ["hier_code", "HIER_NONE"]}
        for words in self.all("range_offset_limit"):  # the first that matches wins
            if words[0] not in ("none", "-1"):
                return False
            if {word for word in words[1:] if word.lower() not in _UNITS} <= unforwarded | {"all"}:
                return True
        return False

    @property
    def registries(self) -> list[str]:
        """The hosts that `prefetchd setup` was given."""
        return [words[-1] for words in self.all("acl") if words[:2] == ["prefetchd_registries", "dstdomain"]]

    @property
    def bumping_ports(self) -> list[tuple[str, int]]:
        """The address and number of each port that takes CONNECT and may bump. The address "" is any."""
        ports = [words[0].rpartition(":") for words in self.all("http_port") if "ssl-bump" in words]
        return [
            ("" if address in ("0.0.0.0", "[::]") else address.strip("[]"), int(number))
            for address, _, number in ports
            if number.isdecimal()
        ]

    def listens_on(self, port: int) -> bool:
        ports = self.all("http_port") + self.all("https_port")
        return any(words[0].rpartition(":")[2] == str(port) for words in ports)

    def last(self, name: str) -> str | None:
        """The value of a directive that takes one word."""
        return next((words[0] for words in reversed(self.all(name))), None)

    def all(self, name: str) -> list[list[str]]:
        return [words[1:] for words in self.directives if words[0] == name and words[1:]]

    def size(self, name: str) -> int:
        for words in reversed(self.all(name)):
            if size := re.fullmatch(r"(\d{1,18}(?:\.\d+)?) ?(bytes|[kmg]b)?", " ".join(words).lower()):
                return int(float(size[1]) * _UNITS[size[2] or "bytes"])
        return _DEFAULT_SIZES[name]


def local_conf(settings: Settings) -> SquidConf | None:
    host, port = settings.squid.proxy_address
    return find_conf(port) if host.startswith(_THIS_MACHINE) else None


def find_conf(port: int) -> SquidConf | None:
    """That of this machine's Squid on `port`, if all of it can be read."""
    for path in (*_paths_in_use(), *map(Path, _USUAL_PATHS)):
        with suppress(OSError):
            if (conf := read_conf(path)).listens_on(port):
                return conf
    return None


def read_conf(path: Path, leave_out: Path | None = None) -> SquidConf:
    """`leave_out` names an included file to pass over."""
    return SquidConf(path, list(_directives(path, _DEEPEST_INCLUDE, leave_out)))


def _paths_in_use() -> Iterator[Path]:
    for process in Path("/proc").glob("[0-9]*"):
        with suppress(OSError, ValueError, IndexError):
            if (process / "comm").read_text().startswith("squid"):
                arguments = (process / "cmdline").read_text().split("\0")
                yield Path(arguments[arguments.index("-f") + 1])


def _directives(path: Path, depth: int, leave_out: Path | None) -> Iterator[list[str]]:
    if path == leave_out:
        return
    if not path.is_file():
        raise FileNotFoundError(path)
    for line in path.read_text(errors="replace").replace("\\\n", " ").splitlines():
        words = line.partition("#")[0].split()
        if words[:1] == ["include"] and depth:
            for name in (name for pattern in words[1:] for name in sorted(glob.glob(pattern.strip('"')))):  # noqa: PTH207
                yield from _directives(Path(name), depth - 1, leave_out)
        elif words:
            yield words
