import asyncio
import time
from collections import Counter

from prefetchd.config import Settings
from prefetchd.hoard.candidates import HoardCandidate, Reason
from prefetchd.hoard.fetching import loader_for
from prefetchd.model import Outcome, Result, host_of


class Origins:
    """Stands in for the proxy client. `answers` gives a URL's next outcomes; the rest are fetched."""

    def __init__(self, answers=None, size=10):
        self.answers, self.size = answers or {}, size
        self.sent, self.open, self.most = [], Counter(), Counter()

    async def fetch(self, prefetch, _on_headers):
        self.sent.append((prefetch.url, sent := time.time()))
        self.open.update(keys := ["all", host_of(prefetch.url)])
        self.most |= self.open
        await asyncio.sleep(0.002)
        self.open.subtract(keys)
        waiting = self.answers.get(prefetch.url)
        outcome = Outcome(prefetch, Result.FETCHED, sent, time.time(), 200, self.size)
        return outcome._replace(**waiting.pop(0)) if waiting else outcome

    async def load(self, urls, **sections):
        hoard_set = [HoardCandidate(url, Reason.RULE, 1) for url in urls]
        outcomes = await loader_for(hoard_set, self.fetch, Settings().changed(**sections)).run()
        assert [outcome.prefetch.url for outcome in outcomes] == urls
        return [outcome.result for outcome in outcomes]


def urls_of(hosts, each):
    return [f"http://{host}/{number}" for host in hosts for number in range(each)]


def throttled(seconds):
    return {"result": Result.THROTTLED, "status": 429, "retry_after": seconds}


async def test_it_fills_but_never_passes_the_limits_in_all_and_for_a_host():
    origins = Origins()
    results = await origins.load(urls_of("abc", 20), prefetch={"concurrency": 5, "per_host": 2})
    assert results == [Result.FETCHED] * 60
    assert origins.most == {"all": 5, "a": 2, "b": 2, "c": 2}


async def test_the_best_go_first():
    origins = Origins()
    await origins.load(urls := urls_of("ab", 5), prefetch={"concurrency": 1})
    assert [url for url, _ in origins.sent] == urls


async def test_a_host_that_asks_for_a_pause_gets_it_while_others_go_on():
    origins = Origins({"http://a/0": [throttled(1)]})
    assert await origins.load(urls_of("ab", 2), prefetch={"per_host": 1}) == [Result.FETCHED] * 4
    assert [url[7:] for url, _ in origins.sent] == ["a/0", "b/0", "b/1", "a/0", "a/1"]
    assert origins.sent[3][1] - origins.sent[0][1] >= 1


async def test_a_host_that_asks_for_a_long_pause_is_left():
    origins = Origins({"http://a/0": [throttled(3600)]})
    results = await origins.load(urls_of("ab", 2), prefetch={"per_host": 1})
    assert results == [Result.THROTTLED, Result.DROPPED, Result.FETCHED, Result.FETCHED]
    assert len(origins.sent) == 3


async def test_patience_starts_anew_once_a_host_has_recovered(monkeypatch):
    monkeypatch.setattr("prefetchd.loading.loader.PATIENCE", 1.5)
    origins = Origins({"http://a/0": [throttled(1)], "http://a/1": [throttled(1)]})
    assert await origins.load(urls_of("a", 2), prefetch={"per_host": 1}) == [Result.FETCHED] * 2


async def test_the_byte_budget_holds_when_sizes_were_unknown():
    origins = Origins(size=400)
    results = await origins.load(urls_of("abcd", 5), hoard={"budget": "1000B"})
    assert results == [Result.FETCHED] * 3 + [Result.DROPPED] * 17


async def test_nothing_is_sent_on_a_budget_that_is_spent_already():
    origins, settings = Origins(), Settings().changed(hoard={"budget": "1000B"})
    loader = loader_for([HoardCandidate("http://a/0", Reason.RULE, 1)], origins.fetch, settings, (), 1000)
    assert [outcome.result for outcome in await asyncio.wait_for(loader.run(), 10)] == [Result.DROPPED]
