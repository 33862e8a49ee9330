import bz2
import gzip
import io
import lzma
import random
import tracemalloc

import pytest
import zstandard
from hypothesis import given
from hypothesis import strategies as st

from prefetchd.logs.formats import LONGEST_LINE, Parser
from prefetchd.logs.streams import LineBuffer, decoded, open_log
from prefetchd.model import PrefetchdError
from tests.support.logs import T0, line

PACKERS = {"gzip": gzip.compress, "bzip2": bz2.compress, "xz": lzma.compress, "zstd": zstandard.compress}
TEXT = "".join(line(T0 + n, f"http://example.com/é{random.Random(n).random()}") for n in range(3000))
RECORD = line(T0, "http://example.com/after").encode()


def all_of(data):
    return decoded(io.BytesIO(data)).read()


@pytest.mark.parametrize("pack", PACKERS.values(), ids=PACKERS)
def test_archives_are_known_by_their_content_and_read_through_every_member(pack):
    data = TEXT.encode()
    assert all_of(pack(data[:1000]) + pack(b"") + pack(data[1000:])) == data


def test_an_archive_inside_an_archive_is_read():
    assert all_of(gzip.compress(gzip.compress(TEXT.encode("utf-16")))) == TEXT.encode()


@pytest.mark.parametrize("encoding", ["utf-16", "utf-16-le", "utf-16-be", "utf-32"])
def test_wide_encodings_become_utf8(encoding):
    assert all_of(TEXT.encode(encoding)) == TEXT.encode()


@pytest.mark.parametrize("start", [b"", b"\xef\xbb\xbf", b"\0", b"\0" * 4096])
def test_a_plain_file_comes_back_as_itself(start):
    raw = io.BytesIO(start + RECORD)
    assert decoded(raw) is raw
    assert raw.tell() == 0


@pytest.mark.parametrize("damage", ["truncated", "damaged"])
@pytest.mark.parametrize("packing", PACKERS)
def test_a_broken_archive_yields_what_it_can_and_then_names_the_file(tmp_path, packing, damage):
    member = PACKERS[packing](TEXT.encode())
    path = tmp_path / "access.log.2"
    path.write_bytes(member + (member[:-20] if damage == "truncated" else member[:4] + b"\xff" * 99))
    data = b""
    with (
        pytest.raises(PrefetchdError, match=rf"access\.log\.2: the {packing} archive is"),
        open_log(path) as log,
    ):
        while piece := log.read(1 << 20):
            data += piece
    assert data.startswith(TEXT.encode())
    assert (TEXT.encode() * 2).startswith(data)


@pytest.mark.parametrize("pack", PACKERS.values(), ids=PACKERS)
def test_a_small_archive_of_much_data_is_read_in_little_memory(pack):
    stream, size = decoded(io.BytesIO(pack(bytes(16 << 20)) * 8)), 0
    tracemalloc.start()
    while piece := stream.read(1 << 20):
        size += len(piece)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert size == 128 << 20
    assert peak < 64 << 20


@pytest.mark.parametrize(
    ("filler", "ending", "malformed"), [(b"x", b"\n", 1), (b"\0", b"", 0), (b"x", b"\0", 1), (b"x\0", b"", 1)]
)
def test_an_endless_line_takes_little_memory_and_spares_the_next_record(filler, ending, malformed):
    buffer, parser, piece = LineBuffer(), Parser(), filler * (1 << 16)
    tracemalloc.start()
    for _ in range(500):
        assert buffer.feed(piece) == b""
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 16 * LONGEST_LINE
    assert buffer.pending == 500 * len(piece)
    assert [r.url for r in parser.parse(buffer.feed(ending + RECORD))] == ["http://example.com/after"]
    assert (parser.malformed, buffer.pending) == (malformed, 0)


parts = st.sampled_from([RECORD, RECORD[:60], RECORD[:-1], b"\n", b"\0", bytes(300_000), b"x" * 300_000])


@given(st.lists(parts, max_size=8), st.integers(0, 8))
def test_resuming_at_the_accounted_position_loses_and_invents_nothing(pieces, stop):
    data, buffer, parser = b"".join(pieces), LineBuffer(), Parser()
    found = [request for piece in pieces[:stop] for request in parser.parse(buffer.feed(piece))]
    position, buffer = len(b"".join(pieces[:stop])) - buffer.pending, LineBuffer()
    for start in range(position, len(data), 100_000):
        found += parser.parse(buffer.feed(data[start : start + 100_000]))
    found += parser.parse(buffer.flush())
    whole = Parser()
    assert found == whole.parse(data)
    assert (parser.lines, parser.malformed) == (whole.lines, whole.malformed)
