import pytest

from prefetchd.model import Prefetch, Result, Variant
from prefetchd.predict.holds import Holds
from tests.support.logs import T0
from tests.support.predicting import A, B, C, D, outcome, request

SITE = "http://site.test"
INDEXES = [f"{SITE}/simple/{name}/" for name in "abcdef"]
VARY = frozenset({"accept", "accept-encoding"})


@pytest.fixture
def holds():
    return Holds()


def learn(holds, at, url, result=Result.FETCHED, variant=Variant(), **more):
    holds.learn(outcome(Prefetch(url, "", T0 + at, 1.0, variant=variant), result, took=0, **more))


def reason(holds, at, url, variant=Variant()):
    return holds.reason(url, variant, T0 + at)


@pytest.mark.parametrize("result", [Result.THROTTLED, Result.FAILED])
def test_one_broken_url_is_set_aside_ever_longer_and_never_holds_its_host(holds, result):
    tried = 0
    for second in range(0, 7200, 5):
        if not reason(holds, second, A):
            learn(holds, second, A, result, status=500)
            tried += 1
        assert reason(holds, second, B) is None
    assert 8 <= tried <= 11


def test_three_failing_urls_hold_their_host_ever_longer_until_it_recovers(holds):
    def fail(at):
        for url in (A, B, C):
            learn(holds, at, url, Result.THROTTLED, status=503)

    fail(0)
    assert [reason(holds, at, D) for at in (29, 31)] == ["backed_off", None]
    assert reason(holds, 1, "http://other.test/") is None
    fail(31)
    assert [reason(holds, at, D) for at in (90, 92)] == ["backed_off", None]
    learn(holds, 92, INDEXES[0], Result.REVALIDATED)
    fail(93)  # these are known to be broken by now
    assert reason(holds, 94, D) is None


@pytest.mark.parametrize(
    ("between", "held"),
    [
        (lambda holds: learn(holds, 1, INDEXES[0]), None),
        (lambda holds: holds.record_request(request(1, INDEXES[0])), None),
        (lambda holds: learn(holds, 1, INDEXES[0], Result.ALREADY_CACHED), "backed_off"),
        (lambda holds: holds.record_request(request(1, INDEXES[0], tag="TCP_HIT/200")), "backed_off"),
    ],
)
def test_only_an_answer_from_the_origin_speaks_for_a_host(holds, between, held):
    for url in (A, B):
        learn(holds, 0, url, Result.FAILED)
    between(holds)
    learn(holds, 2, C, Result.FAILED)
    assert reason(holds, 3, D) == held


@pytest.mark.parametrize("asked", [{"status": 429}, {"status": 503, "retry_after": 30}])
def test_a_host_that_asks_for_a_pause_gets_it_whatever_else_succeeds(holds, asked):
    learn(holds, 0, A, Result.THROTTLED, **asked)
    holds.record_request(request(1, C))
    assert [reason(holds, at, B) for at in (29, 31)] == ["backed_off", None]


def prefetch_and_visit(holds, tags, *, at=2, variant=Variant(), vary=VARY):
    for url, tag in zip(INDEXES, tags, strict=False):
        learn(holds, 1, url, variant=variant, fresh_for=600, vary=vary)
        holds.record_request(request(at, url, tag=f"TCP_{tag}/200", accept_encoding=variant.accept_encoding))
    return reason(holds, 3, INDEXES[-1], variant)


def test_a_guess_that_clients_keep_missing_is_given_up_for_its_kind_alone(holds):
    learn(holds, 0, plain := f"{SITE}/does-not-vary", fresh_for=1)
    assert prefetch_and_visit(holds, ["MISS"] * 3) == "left_alone"
    assert holds.guesses.newest_useless(T0 + 3)[:2] == ("site.test", VARY)
    for url in (plain, f"{SITE}/a-1.whl", "http://other.test/simple/a/"):
        assert reason(holds, 3, url) is None
    assert reason(holds, 3, INDEXES[-1], Variant("gzip", "text/html")) is None
    assert reason(holds, 86400, INDEXES[-1]) is holds.guesses.newest_useless(T0 + 86400) is None


@pytest.mark.parametrize(
    ("tags", "more"),
    [
        (["MISS", "MISS", "HIT", "MISS", "MISS"], {}),
        (["MISS"] * 5, {"vary": frozenset()}),
        (["MISS"] * 5, {"variant": Variant("gzip", "text/html")}),
        (["MISS"] * 5, {"at": 1.05}),
        (["MISS"] * 5, {"at": 700}),
    ],
    ids=["some clients hit", "no Vary", "no guess", "they raced us", "it had expired"],
)
def test_other_misses_do_not_count_against_a_guess(holds, tags, more):
    assert prefetch_and_visit(holds, tags, **more) is None


@pytest.mark.parametrize(("recovers", "again"), [(True, 100), (False, 5000)])
def test_a_hosts_pauses_start_short_again_after_a_success_or_a_long_calm(holds, recovers, again):
    learn(holds, 0, A, Result.THROTTLED, status=429)
    if recovers:
        learn(holds, 50, C)
    learn(holds, again, A, Result.THROTTLED, status=429)
    assert [reason(holds, again + later, B) for later in (29, 31)] == ["backed_off", None]


def test_retry_after_sets_the_length_of_the_pause(holds):
    learn(holds, 0, A, Result.THROTTLED, status=503, retry_after=300)
    assert [reason(holds, at, B) for at in (299, 301)] == ["backed_off", None]


def test_an_evicted_object_is_soon_tried_again_and_ever_later_if_it_never_stays():
    holds, waits = Holds(), []
    for at in (0, 100_000, 200_000):
        holds.learn(outcome(Prefetch(A, "", at, 1), Result.EVICTED, took=0))
        waits.append(next(wait for wait in range(10_000) if not holds.reason(A, Variant(), at + wait)))
    assert waits[0] < 60 and waits[0] < waits[1] < waits[2]
