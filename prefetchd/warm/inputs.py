"""Opens the files that the user names, and tells their formats apart by name and by content."""

import sys
from functools import partial
from pathlib import Path
from typing import BinaryIO, NamedTuple

from prefetchd.documents.readers import unpacked
from prefetchd.ecosystems import ECOSYSTEMS
from prefetchd.ecosystems.base import Ecosystem
from prefetchd.ecosystems.locks import Lock, LockFile, Target
from prefetchd.model import PrefetchdError
from prefetchd.parsing.links import LARGEST_WHOLE, MOST_LINKS, BadDocument, whole
from prefetchd.warm.lists import read_sitemap, read_url_list


class Input(NamedTuple):
    name: str  # as the user gave it
    ecosystem: Ecosystem | None  # None for a sitemap or a list of URLs
    lock: Lock
    sitemaps: list[str]


def read_input(name: str, target: Target) -> Input:
    """`name` is a path, or - for standard input."""
    label = "standard input" if name == "-" else name
    try:
        if name == "-":
            file = LockFile("", _contents(sys.stdin.buffer), partial(_included, Path()))
        else:
            file = _opened(Path(name))
        return Input(label, *parse(file, target))
    except BadDocument as error:
        raise PrefetchdError(f"{label}: {error}") from None


def parse(file: LockFile, target: Target) -> tuple[Ecosystem | None, Lock, list[str]]:
    for ecosystem in ECOSYSTEMS:
        if lock := ecosystem.read_lock(file, target):
            return ecosystem, _bounded(lock), []
    links = read_sitemap(file.data) if file.text().lstrip().startswith("<") else read_url_list(file)
    return None, _bounded(Lock(links.pages), len(links.sitemaps)), links.sitemaps


def _bounded(lock: Lock, more: int = 0) -> Lock:
    if more + len(lock.files) + len(lock.pinned) + len(lock.roots) + len(lock.skipped) > MOST_LINKS:
        raise BadDocument(f"it has more than {MOST_LINKS:,} entries")
    return lock


def _opened(path: Path) -> LockFile:
    with path.open("rb") as stream:
        data = _contents(stream)
    folder = path.parent.resolve()
    return LockFile(path.name.removesuffix(".gz"), data, partial(_included, folder), str(folder))


def _contents(stream: BinaryIO) -> bytes:
    if len(data := stream.read(LARGEST_WHOLE + 1)) > LARGEST_WHOLE:
        raise BadDocument(f"it is larger than {LARGEST_WHOLE >> 20} MB")
    return whole(unpacked([data], ""))


def _included(folder: Path, name: str, endings: tuple[str, ...]) -> LockFile:
    """A file's lines become requests, so it must not lead us to just any file of this machine."""
    try:
        path = (folder / name).resolve()
        if "://" in name or Path(name).is_absolute() or path.suffix not in endings:
            raise BadDocument(f"only a relative path that ends in {', '.join(endings)} is followed")
        if not path.is_file():
            raise BadDocument(f"there is no file {name[:200]}")
        return _opened(folder / name)
    except BadDocument:
        raise
    except (OSError, ValueError, RuntimeError):
        raise BadDocument("the file that it names cannot be read") from None
