"""Ten times each limit, in the real process with its cap on memory."""

import gzip
import zlib

import brotli
import pytest
import zstandard

from prefetchd.documents import limits
from prefetchd.documents.kinds import Format
from prefetchd.documents.messages import Body, Read
from prefetchd.documents.process import ReaderProcess
from prefetchd.ecosystems.apt.lists import LONGEST_STANZA
from prefetchd.model import Variant
from prefetchd.parsing import links
from prefetchd.parsing.links import BadDocument
from tests.support.documents import BY_NAME

APT, NPM, PYTHON = map(BY_NAME.get, ("apt", "npm", "python"))
URL = "http://site.test/a/index"
WANTED = {"http://site.test/a/a_*_all.deb": "http://site.test/a/a_1_all.deb"}
GOOD = Body(b"#EXTM3U\n#EXTINF:1,\na.ts\n")
PLAYLIST = Read(URL, Format.HLS, Variant())
MANY = 10 * links.MOST_LINKS
MEGABYTE = b" " * (1 << 20)
BOMB = 10 * links.LARGEST_WHOLE >> 20


def template(attributes):
    inside = (
        f"<AdaptationSet><Representation><SegmentTemplate {attributes}/></Representation></AdaptationSet>"
    )
    return f'<MPD mediaPresentationDuration="PT{MANY}S"><Period>{inside}</Period></MPD>'.encode()


def streamed(compress, finish):
    return b"".join(compress(MEGABYTE) for _ in range(BOMB)) + finish()


def brotli_bomb():
    packer = brotli.Compressor(quality=1)
    return Body(streamed(packer.process, packer.finish), "br")


def deflate_bomb():
    packer = zlib.compressobj(1)
    return Body(streamed(packer.compress, packer.flush), "deflate")


def packages_bomb():
    return Body(zstandard.compress(MEGABYTE[2:] + b"\n\n") * (10 * limits.LARGEST_INDEX >> 20))


def variable_bomb():
    uses = b"{$a}" * (10 * limits.MOST_MEMORY >> 20)
    return b'#EXTM3U\n#EXT-X-DEFINE:NAME="a",VALUE="%s"\n#EXTINF:1,\n%s' % (MEGABYTE, uses)


def npm_versions():
    versions = ",".join(f'"1.0.{n}":{{"dist":{{"tarball":"a"}}}}' for n in range(MANY))
    return f'{{"versions":{{{versions}}}}}'.encode()


BAD = {
    "index bomb": (
        NPM,
        lambda: zstandard.compress(MEGABYTE) * (10 * limits.LARGEST_INDEX >> 20),
        "too large",
    ),
    "brotli bomb": (Format.PAGE, brotli_bomb, "too large"),
    "deflate bomb": (Format.HLS, deflate_bomb, "too large"),
    "packages bomb": (APT, packages_bomb, "too large"),
    "endless stanza": (APT, lambda: b"x" * 10 * LONGEST_STANZA, "longer than"),
    "cut gzip": (PYTHON, lambda: gzip.compress(MEGABYTE)[:-20], "damaged"),
    "cut brotli": (PYTHON, lambda: Body(brotli.compress(bytes(range(256)))[:-9], "br"), "damaged"),
    "deep json": (NPM, lambda: b'{"versions":' + b"[" * 100_000, "nested"),
    "wide json": (
        NPM,
        lambda: b'{"versions":[{"dist":[' + b"{}," * 10_000_000 + b"0]}]}",
        "more than 512 MB",
    ),
    "variable bomb": (Format.HLS, variable_bomb, "more than 512 MB"),
    "deep xml": (
        Format.DASH,
        lambda: b"<MPD>" * 10 * links.DEEPEST + b"</MPD>" * 10 * links.DEEPEST,
        "nested",
    ),
    "entities": (Format.DASH, lambda: b'<!DOCTYPE MPD [<!ENTITY a "aa">]><MPD>&a;</MPD>', "entities"),
    "many segments": (Format.HLS, lambda: b"#EXTM3U\n" + b"#EXTINF:1,\na\n" * MANY, "links"),
    "many numbers": (Format.DASH, lambda: template('duration="1" media="$Number$"'), "links"),
    "long links": (Format.DASH, lambda: template(f'duration="50" media="{"a" * 8000}$Number$"'), "links"),
    "no duration": (Format.DASH, lambda: template('duration="0" media="a"'), "no end"),
    "many images": (Format.PAGE, lambda: b"<img src=a>" * MANY, "links"),
    "many files": (PYTHON, lambda: b'{"files":[' + b'{"url":"a"},' * MANY + b"0]}", "links"),
    "many versions": (NPM, npm_versions, "links"),
    "many packages": (
        APT,
        lambda: b"Package: a\nVersion: 1\nFilename: a\n\n" * MANY,
        "links",
    ),
}


@pytest.fixture
async def process():
    process = ReaderProcess(seconds=120)
    yield process
    await process.stop()


@pytest.mark.parametrize(("kind", "make", "cause"), BAD.values(), ids=BAD)
async def test_a_bad_document_is_refused_with_its_cause_and_the_next_is_read(process, kind, make, cause):
    body = make()
    with pytest.raises(BadDocument, match=cause):
        await process.read(Read(URL, kind, Variant(), WANTED), body if isinstance(body, Body) else Body(body))
    assert (await process.read(PLAYLIST, GOOD)).tracks == (("http://site.test/a/a.ts",),)


async def test_a_reader_that_overruns_is_stopped_and_replaced():
    process = ReaderProcess(seconds=0.01)
    with pytest.raises(BadDocument, match=r"more than 0\.01 s"):
        await process.read(Read(URL, Format.PAGE, Variant()), Body(b"<p>" * 1_000_000))
    process._seconds = 120
    assert (await process.read(PLAYLIST, GOOD)).live
    await process.stop()


@pytest.mark.parametrize(
    ("pack", "encoding"), [(brotli.compress, "br"), (zlib.compress, "Deflate"), (zstandard.compress, "zstd")]
)
async def test_every_encoding_that_clients_offer_is_undone(process, pack, encoding):
    body = Body(pack(GOOD.data + b"\n#" + MEGABYTE * 3 + b"\n#EXT-X-ENDLIST"), encoding)
    assert await process.read(PLAYLIST, body) == ((("http://site.test/a/a.ts",),), False)
