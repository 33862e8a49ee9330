"""What the readers of lock files are given, and what they give. A lock file is untrusted input."""

import codecs
import re
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, NamedTuple, TypeVar

from prefetchd.ecosystems.base import Platform, Requirement
from prefetchd.model import WEB_SCHEMES, Variant
from prefetchd.parsing.links import BadDocument

T = TypeVar("T")

FROM_GIT, LOCAL = "it comes from git or another version control system", "it is a local path"

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_KINDS: dict[type, str] = {dict: "a table", list: "a list", str: "text"}
_PLAIN_NAME = re.compile(r"(?:@[\w.-]{1,100}/)?[\w.-]{1,214}", re.ASCII)


class Target(NamedTuple):
    """Who will install, as the user describes it."""

    platform: Platform = Platform()  # its `runtime` is Python's version
    registry: str = ""  # where a file names none
    all_extras: bool = False  # with the project's optional extras and groups
    python_client: str = "pip"  # or "uv"; which of them reads a requirements file

    def repository(self, named: str = "") -> str:
        if not (named or self.registry):
            raise BadDocument("it does not name its registry; give that with --index URL")
        return named or self.registry


class LockFile(NamedTuple):
    name: str  # with no folder; empty for standard input
    data: bytes
    # Opens a file that this one names, if it has one of these endings. Raises BadDocument.
    include: Callable[[str, tuple[str, ...]], "LockFile"]
    folder: str = ""  # equal files in two folders include different ones

    def text(self) -> str:
        """Windows' shells write UTF-16. What is not UTF-8 can only be a comment's."""
        encoding = next((name for mark, name in _MARKS.items() if self.data.startswith(mark)), "utf-8-sig")
        return self.data.decode(encoding, "replace").replace("\r\n", "\n").replace("\r", "\n")


class Skipped(NamedTuple):
    entry: str  # a package's name or a place in the file; never a URL, which may hold a secret
    why: str


@dataclass
class Lock:
    files: list[str] = field(default_factory=list)  # URLs
    pinned: list[Requirement] = field(default_factory=list)  # only an index can tell their files
    roots: list[Requirement] = field(default_factory=list)  # nor are their dependencies listed
    constraints: dict[str, str] = field(default_factory=dict)  # by name, on whatever the roots lead to
    skipped: list[Skipped] = field(default_factory=list)
    index_variant: Variant | None = None  # if its client is not the ecosystem's usual one
    platform: Platform | None = None  # if the target's `runtime` is this ecosystem's
    is_complete: bool = False  # the roots include all that they require

    def add_source(self, entry: str, source: str) -> None:
        """`source` is a URL, or whatever else a package may come from."""
        if source.startswith(WEB_SCHEMES) and not re.search(r"\.git(?:[#@]|$)", source):
            self.files.append(source)
        else:
            is_remote = re.match(r"(?:git|ssh|hg|svn|bzr|bitbucket|gist|http)[\w+]*[:@]", source)
            self.skipped.append(Skipped(entry, FROM_GIT if is_remote else LOCAL))


def typed(value: Any, kind: type[T], place: str) -> T:
    """A missing value is an empty one."""
    if value is None:
        return kind()
    if not isinstance(value, kind):
        raise BadDocument(f"{place} should be {_KINDS[kind]}")
    return value


def shown(name: object, number: int) -> str:
    """What to call the `number`th package in a message."""
    return name if isinstance(name, str) and _PLAIN_NAME.fullmatch(name) else f"package {number:,}"
