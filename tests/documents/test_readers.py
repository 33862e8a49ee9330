import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from fuzz.document_checks import SEED_DOCUMENTS, check_document

NOISE = st.sampled_from(
    [b"", b"-", b"9" * 30, b"\n", b'"', b"[", b"//[", b"\xff", b"$", b"\\ud800", b"P1Y", b"="]
)


@pytest.mark.parametrize("seed", SEED_DOCUMENTS)
def test_each_seed_has_links(seed):
    assert check_document(seed)


@settings(derandomize=True, max_examples=1500, deadline=None)
@given(st.sampled_from(SEED_DOCUMENTS), st.integers(1, 500), st.integers(0, 4), NOISE)
def test_a_damaged_document_gives_sound_links_or_is_refused(seed, place, cut, noise):
    place = 1 + place % len(seed)
    check_document(seed[:place] + noise + seed[place + cut :])
