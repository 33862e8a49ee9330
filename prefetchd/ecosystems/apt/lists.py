"""apt's Release and Packages files, as in the Debian Repository Format."""

import re
from collections.abc import Collection, Iterable, Iterator
from urllib.parse import quote

from prefetchd.ecosystems.apt.versions import version_order
from prefetchd.ecosystems.base import Listing, Release
from prefetchd.parsing.links import BadDocument, LinkCount

LONGEST_STANZA = 1 << 20

_COMPRESSIONS = ("xz", "bz2", "lzma", "gz", "zst", "")  # apt takes the first that is listed
_CHECKSUMS = re.compile(r"^(SHA256|SHA512):[ \t]*\n((?:[ \t].*\n)+)", re.M | re.I)
_FILE = re.compile(r"^[ \t]+([0-9a-f]+)[ \t]+\d+[ \t]+(\S+)", re.M)
_LIST = re.compile(r"(?:^|/)(?:Packages|source/Sources|Translation-en)(?:\.(xz|bz2|lzma|gz|zst))?$")
_NOT_AUTOMATIC = re.compile(r"^NotAutomatic:[ \t]*yes", re.M | re.I)
# By hash, a list is known by its folder: that of an architecture, or a flat repository's only one.
_LIST_URL = re.compile(
    r"(.+)/Packages(?:\.(?:xz|gz|bz2|lzma|zst))?|(.+/binary-[^/]+|(?!.*/dists/).+)/by-hash/\w+/[^/]+"
)
_PACKAGE = re.compile(rb"\n(?i:Package):[ \t]*(\S+)")
_USUAL_NAME = re.compile(rb"(?m)^(?i:Filename):.*_\d[^_/\n]*+_[a-z0-9-]++(?:_[0-9a-f]{32,64})?\.[ud]?deb\s*$")
_FIELD = re.compile(rb"\n((?i:Version|Filename|Architecture|Phased-Update-Percentage)):[ \t]*(.*)")
_MINORITY = re.compile(r"[0-4]?[0-9]")  # a percentage of machines
_UNQUOTED = "!\"#$&'()*,/:;<=>?@[\\]^`{|}"


def folder_of_list(url: str) -> str:
    """If `url` is a Packages file: its folder, which is the same under every compression and hash."""
    parts = _LIST_URL.fullmatch(url) if "/Packages" in url or "/by-hash/" in url else None
    return parts[1] or parts[2] if parts else ""


def read_release(body: bytes, url: str) -> Listing:
    """Where its files are by hash: the lists as apt prefers them, and then the rest.

    The rest are `explicit_only`: they share their folders, so nothing tells which has replaced an old one.
    """
    text, folder = body.decode(errors="replace").replace("\r\n", "\n") + "\n", url.rpartition("/")[0]
    if not (sections := _CHECKSUMS.findall(text)):
        raise BadDocument("it lists no SHA256 checksums")
    count, found = LinkCount(), []
    for algorithm, lines in sections:
        for checksum, path in map(re.Match.groups, _FILE.finditer(lines)):
            place = f"{folder}/{_spelled(path)}".rpartition("/")[0] + f"/by-hash/{algorithm.upper()}"
            known = _LIST.search(path)
            release = Release(count.counted(f"{place}/{checksum}"), series=place, explicit_only=not known)
            found.append((_COMPRESSIONS.index(known[1] or "") if known else len(_COMPRESSIONS), release))
    releases = [release for _, release in sorted(found, key=lambda pair: pair[0])]
    return Listing(releases, f"{folder}/", bool(_NOT_AUTOMATIC.search(text)))


def read_packages(pieces: Iterable[bytes], url: str, names: Collection[str]) -> list[Release]:
    """The newest first: the packages with these names, and those whose files are not named after them."""
    wanted, count, releases = {name.encode() for name in names}, LinkCount(), []
    has_text = has_packages = False
    for stanza in _stanzas(pieces):
        if not (package := _PACKAGE.search(stanza)):
            has_text |= bool(stanza.strip())
            continue
        has_packages = True
        # The exact test is slower, and is needed only where clients have taken a file with another name.
        is_named_after = package[1] + b"_" in stanza and (b"" not in wanted or _USUAL_NAME.search(stanza))
        if is_named_after and package[1] not in wanted:
            continue
        fields = {k.lower(): v.strip().decode(errors="replace") for k, v in _FIELD.findall(stanza)}
        if (path := fields.get(b"filename")) and (version := fields.get(b"version")):
            series = f"{package[1].decode(errors='replace')} {fields.get(b'architecture', '')}"
            # Until an update has been phased in for half of all machines, most keep it back.
            kept_back = bool(_MINORITY.fullmatch(fields.get(b"phased-update-percentage", "")))
            file = count.counted(archive_of(url, path) + _spelled(path))
            releases.append(Release(file, version, series, explicit_only=kept_back))
    if has_text and not has_packages:
        raise BadDocument("it lists no package")
    return sorted(releases, key=lambda release: version_order(release.version), reverse=True)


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
    folder = (folder_of_list(index_url) or index_url.rpartition("/")[0]).removesuffix("/.") + "/"
    shared = (path[: slash.end()] for slash in re.finditer("/", path[:1024]))
    return folder.removesuffix(max((s for s in shared if folder.endswith(f"/{s}")), key=len, default=""))


def _spelled(path: str) -> str:
    """As apt sends it, since Squid's cache key follows the spelling."""
    quoted = quote(path, safe=_UNQUOTED).replace("~", "%7e")
    return re.sub("%[0-9A-F]{2}", lambda escape: escape[0].lower(), quoted)
