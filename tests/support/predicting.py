"""Drive a predictor by hand."""

from prefetchd.config import Settings
from prefetchd.logs.formats.tags import served_from
from prefetchd.model import Outcome, Request, Result, Rule, UrlFacts
from prefetchd.predict.rulebook import RuleBook
from prefetchd.sources import new_predictor
from tests.support.logs import T0

A, B, C, D = (f"http://site.test/{name}" for name in "abcd")


def request(at, url, client="192.0.2.1", *, tag="TCP_MISS/200", elapsed=100, size=1000, **more):
    """A line that ends `at` seconds after T0."""
    result, status = tag.split("/")
    fields = {"method": "GET", "hierarchy": "HIER_NONE" if "HIT" in tag else "HIER_DIRECT"} | more
    fields["served"] = served_from(result, fields["hierarchy"])
    return Request(T0 + at, elapsed, client, result, int(status), size, url=url, **fields)


def book(*pairs):
    """Rules from (antecedent, descendant) pairs, the best first."""
    urls = dict.fromkeys((url for pair in pairs for url in pair), UrlFacts(clients=5, size=1000))
    return RuleBook(urls.items(), (Rule(a, b, 9, 0.9 - i / 100) for i, (a, b) in enumerate(pairs)))


def outcome(prefetch, result=Result.FETCHED, *, took=0.5, **more):
    sent = prefetch.time + prefetch.delay
    return Outcome(prefetch, result, sent, sent + took, **{"status": 200, "size": 1000} | more)


def urls(prefetches):
    return [prefetch.url for prefetch in prefetches]


def budget(*pairs, **limits):
    return new_predictor(Settings().changed(prefetch={"strategy": "budget", **limits}), book(*pairs))


def teach(predictor, journey, visitors=6, start=-100_000):
    """Past visitors, far enough apart that nothing stays cached between them."""
    for visitor in range(visitors):
        for step, url in enumerate(journey):
            predictor.observe(request(start + visitor * 1000 + 2 * step, url, f"10.0.0.{visitor}"), act=False)
    return predictor
