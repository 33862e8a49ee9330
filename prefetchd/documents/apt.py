"""apt's Release and Packages files, as in the Debian Repository Format."""

import re
from collections.abc import Collection, Iterable, Iterator
from urllib.parse import quote

from prefetchd.documents.kinds import apt_index
from prefetchd.documents.links import BadDocument, Link, LinkCount

LONGEST_STANZA = 1 << 20

VersionOrder = list[list[tuple[list[int], int]]]

_COMPRESSIONS = ("xz", "bz2", "lzma", "gz", "zst", "")  # apt takes the first that is listed
_CHECKSUMS = re.compile(r"^(SHA256|SHA512):[ \t]*\n((?:[ \t].*\n)+)", re.M | re.I)
_FILE = re.compile(r"^[ \t]+([0-9a-f]+)[ \t]+\d+[ \t]+(\S+)", re.M)
_LIST = re.compile(r"(?:^|/)(?:Packages|source/Sources|Translation-en)(?:\.(xz|bz2|lzma|gz|zst))?$")
_PACKAGE = re.compile(rb"\n(?i:Package):[ \t]*(\S+)")
_FIELD = re.compile(rb"\n((?i:Version|Filename)):[ \t]*(.*)")
_UNQUOTED = "!\"#$&'()*,/:;<=>?@[\\]^`{|}"


def read_release(body: bytes, url: str) -> list[Link]:
    """Where its files are by hash: the lists as apt prefers them, and then the rest, which are shunned.

    Those share their folders, so nothing tells which of them has taken an old one's place.
    """
    text, folder = body.decode(errors="replace").replace("\r\n", "\n") + "\n", url.rpartition("/")[0]
    if not (sections := _CHECKSUMS.findall(text)):
        raise BadDocument("it lists no SHA256 checksums")
    count, found = LinkCount(), []
    for algorithm, lines in sections:
        for checksum, path in map(re.Match.groups, _FILE.finditer(lines)):
            place = f"{folder}/{_spelled(path)}".rpartition("/")[0]
            known = _LIST.search(path)
            link = Link(count.counted(f"{place}/by-hash/{algorithm.upper()}/{checksum}"), shunned=not known)
            found.append((_COMPRESSIONS.index(known[1] or "") if known else len(_COMPRESSIONS), link))
    return [link for _, link in sorted(found, key=lambda pair: pair[0])]


def is_not_automatic(release: bytes) -> bool:
    return bool(re.search(rb"^NotAutomatic:[ \t]*yes", release, re.M | re.I))


def read_packages(pieces: Iterable[bytes], url: str, names: Collection[str]) -> list[Link]:
    """The files of the packages with these names, the newest first."""
    wanted, count, links = {name.encode() for name in names}, LinkCount(), []
    for stanza in _stanzas(pieces):
        package = _PACKAGE.search(stanza)
        if package and package[1] in wanted:
            fields = {k.lower(): v.strip().decode(errors="replace") for k, v in _FIELD.findall(stanza)}
            if (path := fields.get(b"filename")) and (version := fields.get(b"version")):
                links.append(Link(count.counted(archive_of(url, path) + _spelled(path)), version))
    return sorted(links, key=lambda link: version_order(link.version), reverse=True)


def version_order(version: str) -> VersionOrder:
    """A key that sorts as dpkg does (Debian Policy 5.6.12)."""
    epoch, _, rest = version[:256].partition(":") if ":" in version else ("", "", version[:256])
    upstream, _, revision = rest.rpartition("-") if "-" in rest else (rest, "", "")
    return [_part_order(part) for part in (epoch, upstream, revision)]


def _part_order(part: str) -> list[tuple[list[int], int]]:
    # A tilde sorts before the end of the text, and letters before the other signs.
    runs = re.findall(r"([^0-9]*)([0-9]*)", part or "0")
    return [
        ([-1 if c == "~" else ord(c) + 256 * (not c.isalpha()) for c in text] + [0], int(digits or 0))
        for text, digits in runs
    ]


def _stanzas(pieces: Iterable[bytes]) -> Iterator[bytes]:
    """Each begins with a newline, as each of its fields then does."""
    rest = b""
    for piece in pieces:
        *whole, rest = (rest + piece.replace(b"\r", b"")).split(b"\n\n")
        if len(rest) > LONGEST_STANZA:
            raise BadDocument(f"a package's entry is longer than {LONGEST_STANZA >> 20} MB")
        yield from map(b"\n".__add__, whole)
    yield b"\n" + rest


def archive_of(index_url: str, path: str = "") -> str:
    """The URL in sources.list, to which apt adds a file's path with no tidying."""
    if "/dists/" in index_url:
        return index_url.rpartition("/dists/")[0] + "/"
    # A flat repository's folder is named in the paths too.
    index = apt_index(index_url)
    folder = (index[1] if index else index_url.rpartition("/")[0]).removesuffix("/.") + "/"
    shared = (path[: slash.end()] for slash in re.finditer("/", path[:1024]))
    return folder.removesuffix(max((s for s in shared if folder.endswith(f"/{s}")), key=len, default=""))


def _spelled(path: str) -> str:
    """As apt sends it, since Squid's cache key follows the spelling."""
    quoted = quote(path, safe=_UNQUOTED).replace("~", "%7e")
    return re.sub("%[0-9A-F]{2}", lambda escape: escape[0].lower(), quoted)
