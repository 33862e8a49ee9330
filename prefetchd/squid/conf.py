"""Reads the few directives of squid.conf that bear on the gain. Squid tells them to nobody over HTTP."""

import glob
import re
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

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
        return self._all("collapsed_forwarding")[-1:] in ([["on"]], [["enable"]])

    @property
    def has_cache_dir(self) -> bool:
        return bool(self._all("cache_dir"))

    @property
    def largest_object(self) -> int:
        """The most bytes that any of its stores keeps of one object."""
        limits = [min(self._size("maximum_object_size_in_memory"), self._size("cache_mem"))]
        for words in self._all("cache_dir"):
            own = re.search(r"\bmax-size=(\d{1,18})\b", " ".join(words))
            limits.append(int(own[1]) if own else self._size("maximum_object_size"))
        return max(limits)

    def listens_on(self, port: int) -> bool:
        return any(words[0].rpartition(":")[2] == str(port) for words in self._all("http_port"))

    def _all(self, name: str) -> list[list[str]]:
        return [words[1:] for words in self.directives if words[0] == name and words[1:]]

    def _size(self, name: str) -> int:
        for words in reversed(self._all(name)):
            if size := re.fullmatch(r"(\d{1,18}(?:\.\d+)?) ?(bytes|[kmg]b)?", " ".join(words).lower()):
                return int(float(size[1]) * _UNITS[size[2] or "bytes"])
        return _DEFAULT_SIZES[name]


def find_conf(port: int) -> SquidConf | None:
    """That of this machine's Squid on `port`, if all of it can be read."""
    for path in (*_paths_in_use(), *map(Path, _USUAL_PATHS)):
        with suppress(OSError):
            if (conf := read_conf(path)).listens_on(port):
                return conf
    return None


def read_conf(path: Path) -> SquidConf:
    return SquidConf(path, list(_directives(path, _DEEPEST_INCLUDE)))


def _paths_in_use() -> Iterator[Path]:
    for process in Path("/proc").glob("[0-9]*"):
        with suppress(OSError, ValueError, IndexError):
            if (process / "comm").read_text().startswith("squid"):
                arguments = (process / "cmdline").read_text().split("\0")
                yield Path(arguments[arguments.index("-f") + 1])


def _directives(path: Path, depth: int) -> Iterator[list[str]]:
    if not path.is_file():
        raise FileNotFoundError(path)
    for line in path.read_text(errors="replace").replace("\\\n", " ").splitlines():
        words = line.partition("#")[0].split()
        if words[:1] == ["include"] and depth:
            for name in (name for pattern in words[1:] for name in sorted(glob.glob(pattern.strip('"')))):  # noqa: PTH207
                yield from _directives(Path(name), depth - 1)
        elif words:
            yield words
