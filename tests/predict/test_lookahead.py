from prefetchd.model import Result, UrlFacts, Variant
from prefetchd.predict.candidate import Candidate
from prefetchd.predict.step import Step
from tests.support.logs import T0
from tests.support.predicting import A, budget, outcome, request

STEPS = [Step(f"http://site.test/{n}", 1.0, UrlFacts(clients=9, size=1000), Variant()) for n in range(8)]


def test_two_paths_that_disagree_about_a_step_do_not_offer_and_withdraw_it_for_ever():
    predictor, line = budget(), request(0, A)
    lookahead = predictor._context.lookahead
    # A step that a third party has on its way keeps both waiting for outcomes.
    busy = STEPS[7]
    lookahead.admission.offer(
        Candidate(busy.url, "third", A, T0, 1.0, busy.facts, busy.variant, typical_size=1)
    )
    for name, steps in (("one", [*STEPS[:3], busy]), ("other", [*STEPS[2:5], busy])):
        lookahead.open(name, line, lambda _, steps=steps: steps).lead(T0)
    predictor._admission.take_admitted()
    withdrawals = predictor.take_withdrawals()
    assert withdrawals
    for _ in range(20):
        for prefetch in dict.fromkeys(each.prefetch for each in withdrawals):
            predictor.settle(outcome(prefetch, Result.DROPPED, took=0, status=None))
        withdrawals = predictor.take_withdrawals()
    assert withdrawals == []
