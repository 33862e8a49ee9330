"""What must hold for any document. The fuzzer and the property test share this."""

# ruff: noqa: E501
import gzip

from prefetchd.documents.items import item_of
from prefetchd.documents.kinds import Format
from prefetchd.documents.links import BadDocument, Playlist
from prefetchd.documents.messages import Body
from prefetchd.documents.readers import read
from prefetchd.model import WEB_SCHEMES

_FOLDER = "http://a.test/x"
_FILES = (
    "a_1_all.deb",
    "a-1.0-py3-none-any.whl",
    "a/-/a-1.0.0.tgz",
    "a.1234abcd.js",
    "by-hash/SHA256/" + "0" * 64,
)
_WANTED = {item_of(url): url for url in (f"{_FOLDER}/{file}" for file in _FILES)}
_MPD = (
    b'<MPD type="static" mediaPresentationDuration="PT9S" availabilityStartTime="2024-01-01T00:00:00Z" '
    b'publishTime="2024-01-01T00:00:09Z"><Period start="PT0S"><BaseURL>b/</BaseURL><AdaptationSet>'
    b'<Representation id="v">%s</Representation></AdaptationSet></Period></MPD>'
)
_TIMELINE = (
    b'<SegmentTemplate media="$Time$" initialization="$RepresentationID$" timescale="2" endNumber="9">'
    b'<SegmentTimeline><S t="0" d="2" r="-1"/><S t="6" n="7" d="1"/></SegmentTimeline></SegmentTemplate>'
)
_SEEDS = [
    (Format.APT_RELEASE, b"NotAutomatic: yes\nSHA256:\n " + b"1" * 64 + b" 9 Packages.xz\n"),
    (Format.APT_PACKAGES, b"Package: a\nVersion: 1:2~b-1\nFilename: a_2_all.deb\n\nPackage: b\n"),
    (Format.APT_PACKAGES, gzip.compress(b"Package: a\nVersion: 2\nFilename: x/a_2_all.deb", mtime=0)),
    (Format.PYTHON, b'<base href="/x/"><a href="a-2.0-py3-none-any.whl#x" data-requires-python="&gt;=3">'),
    (Format.PYTHON, b'{"files":[{"url":"a-2.0-1b-py3-none-any.whl","yanked":"x","core-metadata":{}}]}'),
    (Format.NPM, b'{"dist-tags":{"latest":"1.1.0"},"versions":{"1.1.0":{"dist":{"tarball":"a/-/a-1.1.0.tgz"}}}}'),
    (Format.PAGE, b'<![CDATA[]]><script src="a.5678abcd.js"></script><link rel=icon href=b><img srcset="c 1x">'),
    (Format.HLS, b'#EXTM3U\n#EXT-X-MAP:URI="i"\n#EXTINF:1,\na\n#EXT-X-BYTERANGE:1@0\n#EXTINF:1\nb\n#EXT-X-GAP'),
    (Format.HLS, b'#EXTM3U\n#EXT-X-DEFINE:NAME="a",VALUE="b"\n#EXT-X-DEFINE:QUERYPARAM="c"\n#EXTINF:1,t\n{$a}'),
    (Format.DASH, _MPD % b'<SegmentTemplate media="$Number%03d$" duration="2" startNumber="0"/>'),
    (Format.DASH, _MPD % b'<SegmentList><Initialization sourceURL="i"/><SegmentURL media="a"/></SegmentList>'),
    (Format.DASH, _MPD % _TIMELINE),
    (Format.DASH, (_MPD % _TIMELINE).replace(b"static", b"dynamic")),
]  # fmt: skip
SEED_DOCUMENTS = [bytes([list(Format).index(kind)]) + body for kind, body in _SEEDS]


def check_document(data: bytes) -> list[str]:
    """The first byte chooses the format. Returns the links."""
    kind = list(Format)[sum(data[:1]) % len(Format)]
    try:
        content = read(kind, f"{_FOLDER}/Packages", Body(data[1:]), _WANTED)
    except BadDocument:
        return []
    if isinstance(content, Playlist):
        assert all(track and len(set(track)) == len(track) for track in content.tracks)
        urls = [url for track in content.tracks for url in track]
    else:
        urls = [link.url for links in content.links.values() for link in links]
        assert all(url.startswith("http://a.test/") for url in urls)
    assert all(url.startswith(WEB_SCHEMES) for url in urls)
    return urls
