import pytest

from prefetchd.config import Settings
from prefetchd.predict.ranges import HELD_FOR
from prefetchd.sources import new_predictor
from tests.support.predicting import A, B, book, request, urls

PART = {"tag": "TCP_MISS/206", "range": "bytes=10-19"}


@pytest.fixture
def predictor():
    return new_predictor(Settings(), book((A, B)))


def fetches_after(predictor, at):
    return urls(predictor.observe(request(at, A, "192.0.2.200")))


def test_one_partial_reader_holds_an_object_only_briefly(predictor):
    for at in range(20):
        predictor.observe(request(at, B, **PART))
    assert fetches_after(predictor, 20) == []
    assert fetches_after(predictor, 20 + HELD_FOR) == [B]


@pytest.mark.parametrize(("whole_readers", "fetched"), [(6, []), (200, [B])])
def test_an_object_is_refused_while_a_real_share_of_its_readers_take_parts(predictor, whole_readers, fetched):
    for client in range(3):
        predictor.observe(request(client, B, f"part{client}", **PART))
    for client in range(whole_readers):
        predictor.observe(request(5 + client, B, f"whole{client}"))
    assert fetches_after(predictor, 1000) == fetched


def test_clients_that_look_at_a_part_and_then_take_the_whole_hold_nothing(predictor):
    for client in range(5):
        predictor.observe(request(2 * client, B, f"client{client}", **PART))
        predictor.observe(request(2 * client + 1, B, f"client{client}"))
    assert fetches_after(predictor, 10) == [B]
