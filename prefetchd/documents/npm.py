"""A package's document in an npm registry, full or abbreviated."""

import re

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
