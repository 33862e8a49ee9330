"""A page that lists Python files: a simple index in HTML (PEP 503) or JSON (PEP 691), or any page of links.

It knows yanked releases (PEP 592) and metadata files (PEP 658, PEP 714).
"""

import re
from collections.abc import Callable, Iterable, Iterator
from functools import lru_cache
from itertools import chain
from typing import Any, NamedTuple
from urllib.parse import quote, unquote, urlsplit

from packaging.version import Version

from prefetchd.ecosystems.base import Release
from prefetchd.ecosystems.python.names import FileName, file_name
from prefetchd.parsing import html, json
from prefetchd.parsing.links import BadDocument, LinkCount, absolute

MOST_LINKS_OF_AN_INDEX = 250_000
FILES_KEPT = 5000  # of one project, at least

_LONGEST_REQUIREMENT = 256
_FIELDS = frozenset({"url", "requires-python", "yanked", "core-metadata", "dist-info-metadata", "size"})


class File(NamedTuple):
    url: str  # as it is listed
    name: FileName
    version: Version
    requires_python: str
    yanked: bool
    has_metadata: bool
    size: int


def read_files(
    pieces: Iterable[bytes], url: str, is_wanted: Callable[[File], bool], taken: Iterable[str] = ()
) -> list[File]:
    """The newest first, and of one version the highest build.

    Of a project with very many files, the oldest are left out, unless their URLs were `taken`.
    """
    projects: dict[str, list[File]] = {}
    names_taken = set(map(file_name, taken))
    for file in filter(is_wanted, _files(pieces, url)):
        (files := projects.setdefault(file.name.project, [])).append(file)
        if len(files) > 2 * FILES_KEPT:
            files.sort(key=_newness, reverse=True)
            old_but_taken = [each for each in files[FILES_KEPT:] if each.name in names_taken]
            files[FILES_KEPT:] = old_but_taken[: FILES_KEPT // 2]
    return sorted(chain(*projects.values()), key=_newness, reverse=True)


def _files(pieces: Iterable[bytes], url: str) -> Iterator[File]:
    pieces = iter(pieces)
    first = next((piece for piece in pieces if piece.strip()), b"")
    read = _json_entries if first.lstrip(b"\xef\xbb\xbf \t\r\n").startswith(b"{") else _html_entries
    count = LinkCount(MOST_LINKS_OF_AN_INDEX)
    for link, requires, yanked, has_metadata, size in read(chain([first], pieces), url):
        name = file_name(count.counted(link))
        if name and (version := parsed_version(name.version)):
            requires = requires[:_LONGEST_REQUIREMENT] if isinstance(requires, str) else ""
            yield File(link, name, version, requires, yanked, has_metadata, size)


def releases_of(files: list[File]) -> Iterator[Release]:
    # pip takes a pre-release where there is nothing else.
    with_finals = {file.name.project for file in files if not (file.version.is_prerelease or file.yanked)}
    for file in files:
        project, version, kind, *_ = file.name
        explicit_only = file.yanked or (file.version.is_prerelease and project in with_finals)
        # pip quotes a path afresh, and other clients send it as it is listed.
        for url in dict.fromkeys((as_pip_spells(file.url), file.url)):
            for suffix in ("", ".metadata") if file.has_metadata else ("",):
                yield Release(
                    url + suffix, version, project + kind + suffix, file.requires_python, explicit_only
                )


@lru_cache(maxsize=1024)  # a version has many files
def parsed_version(text: str) -> Version | None:
    try:
        return Version(text)
    except ValueError:
        return None


def as_pip_spells(url: str) -> str:
    parts = urlsplit(url)
    return parts._replace(path=quote(unquote(parts.path), safe="/@", errors="replace")).geturl()


def _json_entries(pieces: Iterable[bytes], url: str) -> Iterator[tuple[str, Any, bool, bool, int]]:
    has_files = False
    for _, _, file in json.entries(pieces, ("files",), _FIELDS):
        has_files = True
        if isinstance(file, dict) and isinstance(file.get("url"), str):
            metadata = file.get("core-metadata", file.get("dist-info-metadata"))
            has_metadata = metadata is True or isinstance(metadata, dict)
            requires, yanked, size = file.get("requires-python"), bool(file.get("yanked")), file.get("size")
            size = size if isinstance(size, int) and 0 < size < 1 << 50 else 0
            yield _link(url, file["url"]), requires, yanked, has_metadata, size
    if not has_files:
        raise BadDocument("it has no list of files")


def _html_entries(pieces: Iterable[bytes], url: str) -> Iterator[tuple[str, Any, bool, bool, int]]:
    for base, _, anchor in html.elements(pieces, url, ("a",), MOST_LINKS_OF_AN_INDEX):
        if href := anchor.get("href"):
            has_metadata = "data-core-metadata" in anchor or "data-dist-info-metadata" in anchor
            requires = anchor.get("data-requires-python")
            yield _link(base, href), requires, "data-yanked" in anchor, has_metadata, 0


def _link(base: str, reference: str) -> str:
    """pip, unlike players and browsers, collapses the `//` of a path when it joins a relative link to it."""
    return absolute(re.sub(r"(?<![:/])//+", "/", base), reference)


def _newness(file: File) -> tuple[Version, int, str]:
    build = file.name.build
    number = re.match(r"[0-9]+", build)
    return (file.version, int(number[0]), build[number.end() :]) if number else (file.version, -1, "")
