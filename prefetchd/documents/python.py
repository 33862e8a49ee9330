"""A project's page in a Python simple index: HTML (PEP 503) or JSON (PEP 691).

It knows yanked releases (PEP 592) and metadata files (PEP 658, PEP 714).
"""

import re
from collections.abc import Iterator
from typing import Any, NamedTuple
from urllib.parse import quote, unquote, urlsplit

from packaging.version import Version

from prefetchd.documents.html import elements
from prefetchd.documents.items import versioned
from prefetchd.documents.json import json_object
from prefetchd.documents.links import BadDocument, Link, LinkCount, absolute

_LONGEST_REQUIREMENT = 256
_BUILD_TAG = re.compile(r"/[^/-]+-[^/-]+-(\d{1,20})([^/-]*)(?:-[^/-]+){3}\.whl")


class _Entry(NamedTuple):
    url: str
    requires_python: Any
    yanked: bool
    has_metadata: bool


def read_index(body: bytes, url: str) -> list[Link]:
    """The project's files and their metadata files, the newest first."""
    entries = _json_entries(body, url) if body.lstrip().startswith(b"{") else _html_entries(body, url)
    count, found = LinkCount(), []
    for entry in entries:
        file = versioned(count.counted(entry.url))
        if not file or (version := _version(file.version)) is None:
            continue
        requires = (
            entry.requires_python[:_LONGEST_REQUIREMENT] if isinstance(entry.requires_python, str) else ""
        )
        # pip quotes a path afresh, and other clients send it as it is listed.
        for spelling in dict.fromkeys((_as_pip_spells(entry.url), entry.url)):
            link = Link(spelling, file.version, requires, entry.yanked)
            found.append((version, link))
            if entry.has_metadata:
                found.append((version, link._replace(url=f"{spelling}.metadata")))
    found.sort(key=lambda pair: (pair[0], _build(pair[1].url)), reverse=True)
    # pip takes a pre-release where there is nothing else.
    has_final = any(not (version.is_prerelease or link.shunned) for version, link in found)
    return [link._replace(shunned=True) if has_final and v.is_prerelease else link for v, link in found]


def _json_entries(body: bytes, url: str) -> Iterator[_Entry]:
    files = json_object(body).get("files")
    if not isinstance(files, list):
        raise BadDocument("it has no list of files")
    for file in files:
        if isinstance(file, dict) and isinstance(file.get("url"), str):
            metadata = file.get("core-metadata", file.get("dist-info-metadata"))
            has_metadata = metadata is True or isinstance(metadata, dict)
            yanked = bool(file.get("yanked"))
            yield _Entry(absolute(url, file["url"]), file.get("requires-python"), yanked, has_metadata)


def _html_entries(body: bytes, url: str) -> Iterator[_Entry]:
    base, anchors = elements(body, url, ("a",))
    for _, anchor in anchors:
        if href := anchor.get("href"):
            has_metadata = "data-core-metadata" in anchor or "data-dist-info-metadata" in anchor
            requires = anchor.get("data-requires-python")
            yield _Entry(absolute(base, href), requires, "data-yanked" in anchor, has_metadata)


def _version(text: str) -> Version | None:
    try:
        return Version(unquote(text))
    except ValueError:
        return None


def _build(url: str) -> tuple[int, str]:
    tag = _BUILD_TAG.match(url, url.rfind("/"))
    return (int(tag[1]), tag[2]) if tag else (-1, "")


def _as_pip_spells(url: str) -> str:
    parts = urlsplit(url)
    return parts._replace(path=quote(unquote(parts.path), safe="/@", errors="replace")).geturl()
