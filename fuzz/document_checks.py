"""What must hold for any document. The fuzzer and the property test share this."""

# ruff: noqa: E501
import gzip
import io
import zipfile
from contextlib import suppress

from prefetchd.documents.items import item_of
from prefetchd.documents.kinds import Format
from prefetchd.documents.messages import Playlist, Read
from prefetchd.documents.readers import read
from prefetchd.ecosystems.base import Requirement
from prefetchd.ecosystems.walk import Walk
from prefetchd.model import WEB_SCHEMES, Variant
from prefetchd.parsing.links import BadDocument
from tests.support.documents import BY_NAME

_FOLDER = "http://a.test/x"
_APT, _MAVEN, _NPM, _PYTHON = (BY_NAME[name] for name in ("apt", "maven", "npm", "python"))
_FILES = (
    "a_1_all.deb",
    "a-1.0-py3-none-any.whl",
    "a/-/a-1.0.0.tgz",
    "a.1234abcd.js",
    "g/a/1/a-1.jar",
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
    (_APT, "InRelease", b"NotAutomatic: yes\nSHA256:\n " + b"1" * 64 + b" 9 Packages.xz\n"),
    (_APT, "Packages", b"Package: a\nVersion: 1:2~b-1\nFilename: a_2_all.deb\n\nPackage: b\n"),
    (_APT, "Packages", gzip.compress(b"Package: a\nVersion: 2\nFilename: x/a_2_all.deb", mtime=0)),
    (_PYTHON, "a/", b'<base href="/x/"><a href="a-2.0-py3-none-any.whl#x" data-requires-python="&gt;=3">'),
    (_PYTHON, "a/", b'{"files":[{"url":"../a-2.0-1b-py3-none-any.whl","yanked":"x","core-metadata":{}}]}'),
    (_NPM, "a", b'{"dist-tags":{"latest":"1.1.0"},"versions":{"1.1.0":{"dist":{"tarball":"a/-/a-1.1.0.tgz"}}}}'),
    (Format.PAGE, "p", b'<![CDATA[]]><script src="a.5678abcd.js"></script><link rel=icon href=b><img srcset="c 1x">'),
    (Format.HLS, "p", b'#EXTM3U\n#EXT-X-MAP:URI="i"\n#EXTINF:1,\na\n#EXT-X-BYTERANGE:1@0\n#EXTINF:1\nb\n#EXT-X-GAP'),
    (Format.HLS, "p", b'#EXTM3U\n#EXT-X-DEFINE:NAME="a",VALUE="b"\n#EXT-X-DEFINE:QUERYPARAM="c"\n#EXTINF:1,t\n{$a}'),
    (Format.DASH, "p", _MPD % b'<SegmentTemplate media="$Number%03d$" duration="2" startNumber="0"/>'),
    (Format.DASH, "p", _MPD % b'<SegmentList><Initialization sourceURL="i"/><SegmentURL media="a"/></SegmentList>'),
    (Format.DASH, "p", _MPD % _TIMELINE),
    (Format.DASH, "p", (_MPD % _TIMELINE).replace(b"static", b"dynamic")),
    (_MAVEN, "g/a/maven-metadata.xml", b"<metadata><versioning><versions><version>2-rc1</version></versions></versioning></metadata>"),
]  # fmt: skip


def _wheel(metadata: bytes) -> bytes:
    with zipfile.ZipFile(file := io.BytesIO(), "w") as wheel:
        wheel.writestr(zipfile.ZipInfo("a-1.dist-info/METADATA"), metadata, zipfile.ZIP_DEFLATED)
    return file.getvalue()


_METADATA = b'Name: a\nRequires-Dist: b[x] (>=1,!=2.*); python_version >= "3" and extra != "y"\n'
_DEPENDENCY = (
    b"<dependencies><dependency><groupId>${project.groupId}</groupId><artifactId>b</artifactId><version>%s</version>"
    b"<exclusions><exclusion><groupId>*</groupId></exclusion></exclusions></dependency></dependencies>"
)
_POM = (
    b"<project><parent><groupId>g</groupId><artifactId>p</artifactId><version>1</version></parent>"
    b"<artifactId>a</artifactId><properties><v>2</v></properties>%s</project>"
)
_BOM = b"<dependencyManagement>%s</dependencyManagement>" % (
    _DEPENDENCY % b"1</version><scope>import</scope><version>"
)
# Walks in which every document is the same one, so that each is a cycle too.
_WALKS = [
    (_PYTHON, Requirement("a", ">=1"), b'<a href="a-2.0-cp311-abi3-manylinux1_x86_64.whl" data-core-metadata><a href=a-1.zip>'),
    (_PYTHON, Requirement("a", url=f"{_FOLDER}/a-1-py3-none-any.whl.metadata"), _METADATA),
    (_PYTHON, Requirement("a", url=f"{_FOLDER}/a-1-py3-none-any.whl"), _wheel(_METADATA)),
    (_NPM, Requirement("a"), b'{"versions":{"1.1.0":{"dist":{"tarball":"a.tgz"},"engines":{"node":">=8 <99"},"os":["!aix"],'
        b'"dependencies":{"b":"npm:@s/c@~1.1","d":"1.x || 2 - 3"},"peerDependencies":{"e":"^1.0.0-0"},"bundleDependencies":["d"]}}}'),
    (_MAVEN, Requirement("g:a", "1"), _POM % (_DEPENDENCY % b"${v}" + _BOM)),
    (_MAVEN, Requirement("g:a", "1"), _POM % (_DEPENDENCY % b"[1,2)")),
]  # fmt: skip
_CASES = [*_SEEDS, *_WALKS]
SEED_DOCUMENTS = [bytes([number]) + body for number, (_, _, body) in enumerate(_CASES)]


def check_document(data: bytes) -> list[str]:
    """The first byte chooses the format. Returns the links."""
    kind, subject, _ = _CASES[sum(data[:1]) % len(_CASES)]
    if isinstance(subject, Requirement):
        urls = _walked(kind, subject._replace(repository=_FOLDER), data[1:])
    else:
        urls = _listed(Read(f"{_FOLDER}/{subject}", kind, Variant(), _WANTED), data[1:])
    assert all(url.startswith(WEB_SCHEMES) for url in urls)
    return urls


def _listed(command: Read, body: bytes) -> list[str]:
    try:
        content = read(command, [body])
    except BadDocument:
        return []
    if isinstance(content, Playlist):
        assert all(track and len(set(track)) == len(track) for track in content.tracks)
        return [url for track in content.tracks for url in track]
    urls = [release.url for releases in content.releases.values() for release in releases]
    assert all(url.startswith("http://a.test/") for url in urls)
    return urls


def _walked(ecosystem, root: Requirement, body: bytes) -> list[str]:
    walk = Walk(ecosystem)
    walk.add(root)
    while lookups := walk.take_lookups():
        for lookup in lookups:
            answer = None
            with suppress(BadDocument):
                answer = read(Read(lookup.url, ecosystem, Variant(), lookup=lookup), [body])
            walk.answer(lookup, answer)
    steps = walk.steps()
    assert all(
        step.url.startswith(f"{_FOLDER}/") and "/../" not in step.url for step in steps if step.is_index
    )
    return [step.url for step in steps if step.after]
