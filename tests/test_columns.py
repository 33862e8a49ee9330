from hypothesis import given
from hypothesis import strategies as st

from prefetchd.columns import RequestColumns
from prefetchd.model import Request, Served

texts = st.sampled_from(["", "a", "b", "a\0"])
optional_texts = st.none() | texts
numbers = st.none() | st.integers(0, 10**15)
requests = st.builds(
    Request,
    time=st.floats(1e9, 2e9),
    elapsed_ms=numbers,
    size=numbers,
    status=st.sampled_from([0, 200, 304]),
    served=st.sampled_from(Served),
    aborted=st.booleans(),
    **dict.fromkeys(("address", "url"), texts),
    **dict.fromkeys(("result", "method", "user", "hierarchy", "content_type", "forwarded"), optional_texts),
    **dict.fromkeys(("accept_encoding", "accept", "range"), optional_texts),
)


@given(st.lists(st.lists(requests, max_size=5), min_size=1, max_size=4), st.data())
def test_requests_come_back_whole_when_their_columns_are_joined_and_picked_from(parts, data):
    every = [request for part in parts for request in part]
    joined = RequestColumns.joined([RequestColumns.of(part) for part in parts])
    assert list(joined) == every
    places = data.draw(st.permutations(range(len(every))))[::2]
    assert list(joined[places]) == [every[place] for place in places]
