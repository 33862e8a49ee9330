"""An HLS playlist (RFC 8216), with the variables of its second edition."""

import re
from urllib.parse import parse_qsl

import m3u8

from prefetchd.documents.messages import Playlist
from prefetchd.parsing.links import MOST_LINKS, BadDocument, LinkCount, absolute

# The library is shown only what says where segments are. Keys, which it is slow with, are never fetched.
_TAGS = ("#EXTINF:", "#EXT-X-BYTERANGE:", "#EXT-X-MAP:", "#EXT-X-GAP")
_TITLE = re.compile(r"^(#EXTINF: *[^\s,]*).*", re.M)
_FINISHED = re.compile(r"^[ \t]*#EXT-X-(?:ENDLIST|PLAYLIST-TYPE:VOD)", re.M)
_DEFINITION = re.compile(r"^#EXT-X-DEFINE:(.*)", re.M)
_ATTRIBUTE = re.compile(r'(NAME|VALUE|QUERYPARAM)="([^"]*)"')
_VARIABLE = re.compile(r"\{\$([\w-]+)\}")


def read_playlist(body: bytes, url: str) -> Playlist:
    """A master playlist has no track: the player's next request says which rendition it chose."""
    text = body.decode("utf-8-sig", errors="replace")
    if not text.startswith("#EXTM3U"):
        raise BadDocument("it does not begin with #EXTM3U")
    if text.count("#EXTINF:") > MOST_LINKS:
        raise BadDocument(f"it has more than {MOST_LINKS:,} links")
    lines = map(str.strip, _TITLE.sub(r"\1", text).splitlines())
    try:
        parsed = m3u8.parse("\n".join(line for line in lines if line.startswith(_TAGS) or line[:1] != "#"))
    except (ValueError, KeyError):
        raise BadDocument("a tag is malformed") from None
    files = [
        file
        for segment in parsed["segments"]
        for file in (segment.get("init_section"), segment)
        # What has no duration is an endless stream, in a list of channels.
        if file and file.get("uri") and segment.get("duration", 0) > 0 and not segment.get("gap_tag")
    ]
    count, variables = LinkCount(), _variables(text, url)
    names = dict.fromkeys(file["uri"] for file in files)
    links = {name: count.counted(_link(url, name, variables)) for name in names}
    in_parts = {links[file["uri"]] for file in files if "byterange" in file}
    track = tuple(link for link in dict.fromkeys(links.values()) if link and link not in in_parts)
    is_media = bool(files) or "#EXT-X-TARGETDURATION" in text
    return Playlist((track,) if track else (), live=is_media and not _FINISHED.search(text))


def _variables(text: str, url: str) -> dict[str, str]:
    """Those that are imported from the master playlist stay unknown."""
    query, variables = dict(parse_qsl(url.partition("?")[2].replace("+", "%2B"))), {}
    for definition in _DEFINITION.findall(text):
        match dict(_ATTRIBUTE.findall(definition)):
            case {"NAME": name, "VALUE": value}:
                variables[name] = value
            case {"QUERYPARAM": name} if name in query:
                variables[name] = query[name]
    return variables


def _link(url: str, name: str, variables: dict[str, str]) -> str:
    try:
        return absolute(url, _VARIABLE.sub(lambda reference: variables[reference[1]], name))
    except KeyError:
        return ""
