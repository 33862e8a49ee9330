"""A package's document in an npm registry, full or abbreviated."""

import re
from collections.abc import Iterable

from prefetchd.documents.json import json_object
from prefetchd.documents.links import BadDocument, Link, LinkCount, absolute

_RELEASE = re.compile(r"([0-9]{1,16})\.([0-9]{1,16})\.([0-9]{1,16})(?:\+[\w.-]{1,64})?")


def read_package(body: bytes, url: str) -> list[Link]:
    """The releases' tarballs, as npm ranks those in a range: `latest`, then the newest not deprecated."""
    document = json_object(body)
    versions, tags = document.get("versions"), document.get("dist-tags")
    if not isinstance(versions, dict):
        raise BadDocument("it has no versions")
    latest = tags.get("latest") if isinstance(tags, dict) else None
    count, found = LinkCount(), []
    for version, manifest in versions.items():
        match manifest, _RELEASE.fullmatch(version):
            case {"dist": {"tarball": str(tarball)}}, re.Match() as numbers:
                supported = not manifest.get("deprecated")
                rank = (supported, version == latest, *map(int, numbers.groups()))
                found.append((rank, Link(count.counted(absolute(url, tarball)), version)))
    return [link for _, link in sorted(found, reverse=True) if link.url]


def as_mirrored(links: list[Link], taken: Iterable[str]) -> list[Link]:
    """A mirror may list its upstream's tarballs, which npm asks the mirror for. `taken` shows it."""
    listed = {link.url.partition("/-/")[2]: link.url.partition("/-/")[0] for link in links}
    for folder, _, name in (url.partition("/-/") for url in taken):
        if upstream := listed.get(name):
            return [
                link._replace(url=link.url.replace(f"{upstream}/-/", f"{folder}/-/", 1)) for link in links
            ]
    return links
