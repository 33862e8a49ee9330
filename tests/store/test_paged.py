import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from prefetchd.store import paged

TABLE = np.arange(120_000, dtype=np.uint32).reshape(-1, 3)
SECTIONS = [[np.arange(5, dtype=np.uint8), np.zeros((0, 2))], [TABLE]]


@pytest.fixture(scope="module")
def sound(tmp_path_factory):
    paged.write(path := tmp_path_factory.mktemp("packing") / "file", paged.pack({"a": 1}, SECTIONS))
    return path


def test_it_gives_back_what_was_packed(sound):
    header, sections = paged.read(sound)
    assert header == {"a": 1}
    assert [[a.tolist() for a in section] for section in sections] == [
        [a.tolist() for a in section] for section in SECTIONS
    ]


@given(st.lists(st.integers(0, len(TABLE)), max_size=40).map(sorted))
def test_any_spans_of_rows_can_be_read_alone(sound, edges):
    spans = list(zip(edges[::2], edges[1::2], strict=False))
    with paged.opened(sound) as file:
        assert np.array_equal(
            file.rows(1, spans), np.concatenate([TABLE[:0], *(TABLE[a:b] for a, b in spans)])
        )


def test_damage_is_found_by_whoever_reads_it_and_stops_nobody_else(sound, tmp_path):
    content = bytearray(sound.read_bytes())
    content[-1] ^= 1
    (damaged := tmp_path / "damaged").write_bytes(content)
    with paged.opened(damaged) as file:
        assert np.array_equal(file.rows(1, [(0, 100)]), TABLE[:100])
        with pytest.raises(paged.Unreadable):
            file.rows(1, [(0, 100), (len(TABLE) - 1, len(TABLE))])


@pytest.mark.parametrize("at", [0, 8, 11, 15, 20, 150, 1000, 200_000, -1])
def test_a_file_that_is_changed_or_cut_anywhere_is_unreadable(sound, tmp_path, at):
    content = bytearray(sound.read_bytes())
    content[at] ^= 0x80
    for wrong in (content, content[:at]):
        (damaged := tmp_path / "damaged").write_bytes(wrong)
        with pytest.raises(paged.Unreadable):
            paged.read(damaged)
