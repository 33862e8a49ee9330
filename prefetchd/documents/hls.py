"""An HLS playlist (RFC 8216)."""

import m3u8

from prefetchd.documents.links import MOST_LINKS, BadDocument, LinkCount, Playlist, absolute

# The library is shown only what says where segments are. Keys, which it is slow with, are never fetched.
_TAGS = ("#EXTINF:", "#EXT-X-BYTERANGE:", "#EXT-X-MAP:", "#EXT-X-GAP", "#EXT-X-ENDLIST")


def read_playlist(body: bytes, url: str) -> Playlist:
    """A master playlist has no track: the player's next request says which rendition it chose."""
    text = body.decode("utf-8-sig", errors="replace")
    if not text.startswith("#EXTM3U"):
        raise BadDocument("it does not begin with #EXTM3U")
    if text.count("#EXTINF:") > MOST_LINKS:
        raise BadDocument(f"it has more than {MOST_LINKS:,} links")
    lines = (line for line in map(str.strip, text.splitlines()) if line.startswith(_TAGS) or line[:1] != "#")
    try:
        parsed = m3u8.parse("\n".join(lines))
    except (ValueError, KeyError):
        raise BadDocument("a tag is malformed") from None
    files = [
        file
        for segment in parsed["segments"]
        for file in (segment.get("init_section"), segment)
        if file and file.get("uri") and not segment.get("gap_tag")
    ]
    count = LinkCount()
    links = {
        name: count.counted(absolute(url, name)) for name in dict.fromkeys(file["uri"] for file in files)
    }
    in_parts = {links[file["uri"]] for file in files if "byterange" in file}
    track = tuple(link for link in dict.fromkeys(links.values()) if link and link not in in_parts)
    return Playlist((track,) if track else (), live=bool(files) and not parsed["is_endlist"])
