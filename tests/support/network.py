"""The predictor and the scheduler on a modelled link, with a clock of its own, so that no test is timed."""

import math
import random
from collections import OrderedDict, deque
from dataclasses import dataclass, field

from prefetchd.config import Settings
from prefetchd.documents.messages import DocumentRead
from prefetchd.documents.readers import read
from prefetchd.model import Outcome, Result, Transfer
from prefetchd.predict.rulebook import RuleBook
from prefetchd.schedule.scheduler import Scheduler
from prefetchd.sources import new_predictor
from prefetchd.training.offline import rules_from_requests
from tests.support.logs import T0
from tests.support.predicting import request

SETTINGS = Settings().changed(
    prefetch={"strategy": "budget", "concurrency": 32, "per_host": 8, "max_size": "256MB"}
)
_TICK = 0.004
_FIRST_WINDOW = 30_000  # bytes


@dataclass(eq=False)
class Download:
    url: str
    size: int
    headers_at: float
    refused: bool
    rate: float
    transfer: Transfer | None = None
    got: float = 0.0


@dataclass(eq=False)
class Client:
    urls: list[str]
    width: int = 1
    pause: float = 0.0
    name: str = "192.0.2.1"
    waiting: list = field(default_factory=list)  # each with its URL, start, tag and download
    lines: list = field(default_factory=list)
    next_at: float = -math.inf

    @property
    def done(self):
        return len(self.lines) == len(self.urls)

    @property
    def seconds(self):
        return self.lines[-1].time - min(line.start for line in self.lines)

    @property
    def misses(self):
        return sum(line.served == "origin" for line in self.lines)


class Network:
    """Rates are bytes a second: `rate` of one download, and `total` of the link that all share.

    With `slow_start` a download begins as TCP's do. On an `uneven` origin, each has its own latency and rate.
    """

    def __init__(self, sizes, *, latency=0.15, rate=4e6, total=math.inf, documents=(), **limits):
        self.sizes, self.documents = sizes, dict(documents)
        self.latency, self.rate, self.total = latency, rate, total
        self.largest_kept = limits.pop("largest_kept", math.inf)
        self.cache_size = limits.pop("cache_size", math.inf)
        self.requests_a_second = limits.pop("requests_a_second", math.inf)
        self.slow_start, self.uneven = limits.pop("slow_start", False), limits.pop("uneven", False)
        self.settings = SETTINGS.changed(prefetch=limits)
        self.now, self.cache, self.downloads, self._accepted = 0.0, OrderedDict(), [], deque()
        self.requests = self.bytes = self.refusals = self.races = 0
        self.predictor = self.scheduler = None
        self._hung_up = {}

    def start_daemon(self, *jobs, **client):
        """With rules from six earlier clients of each job, each on an empty cache."""
        history = []
        for number, job in enumerate(jobs):
            for visitor in range(6):
                past = Network(self.sizes, latency=self.latency, rate=self.rate, total=self.total)
                past.now = -1e6 + (6 * number + visitor) * 5000
                history += past.run(Client(job, name=f"10.0.{number}.{visitor}", **client)).lines
        rules = rules_from_requests(history, self.settings) if history else RuleBook()
        self.predictor = new_predictor(self.settings, rules, reads_documents=True)
        for line in history:
            self.predictor.recall(line)
            self.predictor.observe(line, act=False)
        self.scheduler = Scheduler(
            self.settings.prefetch,
            lambda: T0 + self.now,
            self._send,
            lambda outcome: self._carry_out(self.predictor.settle(outcome)),
            self._hung_up.setdefault,
            speeds=self.predictor.speeds,
        )
        self.scheduler.is_wanted = self.predictor.may_send
        self.scheduler.link.clients_fetches = self.predictor.clients_fetches
        return self

    def run(self, client, *beside, until_idle=True):
        """Until the first client is done, and all that was sent has arrived."""
        while not client.done or (until_idle and self.downloads):
            for each in () if client.done else (client, *beside):
                self._step_client(each)
            self._step_link()
        return client

    def wait(self, seconds):
        self.now += seconds
        self.predictor.advance(T0 + self.now)
        self._carry_out([])

    def _step_client(self, client):
        for entry in list(client.waiting):
            url, start, tag, download = entry
            if download not in self.downloads:
                client.waiting.remove(entry)
                client.next_at = self.now + client.pause
                refused = download is not None and download.refused
                line = request(
                    self.now,
                    url,
                    client.name,
                    tag=f"TCP_{'MISS' if download else 'HIT'}/{429 if refused else 200}",
                    hierarchy="HIER_DIRECT" if tag == "miss" else "HIER_NONE",
                    elapsed=round((self.now - start) * 1000),
                    size=self._size(url),
                )
                client.lines.append(line)
                self._log(line)
        asked = len(client.lines) + len(client.waiting)
        for url in client.urls[asked : asked + client.width - len(client.waiting)]:
            if self.now >= client.next_at:
                client.waiting.append((url, self.now, *self._ask_squid(url)))

    def _ask_squid(self, url):
        if url in self.cache:
            self.cache.move_to_end(url)
            return "hit", None
        same = [each for each in self.downloads if each.url == url]
        if joined := next((each for each in same if self._is_being_kept(each)), None):
            return "joined", joined
        self.races += bool(same)
        while self._accepted and self._accepted[0] <= self.now - 1:
            self._accepted.popleft()
        refused = len(self._accepted) >= self.requests_a_second
        self._accepted += [] if refused else [self.now]
        self.requests, self.refusals = self.requests + 1, self.refusals + refused
        luck = random.Random(url)
        latency = self.latency * (1 + self.uneven * luck.expovariate(1))
        rate = self.rate * (luck.uniform(0.3, 1) if self.uneven else 1)
        self.downloads.append(
            Download(url, 0 if refused else self._size(url), self.now + latency, refused, rate)
        )
        return "miss", self.downloads[-1]

    def _is_being_kept(self, download):
        return download.headers_at <= self.now and download.size <= self.largest_kept and not download.refused

    def _send(self, transfer):
        tag, download = self._ask_squid(transfer.prefetch.url)
        if tag == "miss":
            download.transfer = transfer
        else:
            self._hung_up[transfer] = Result.ALREADY_CACHED

    def _step_link(self):
        self.now += _TICK
        for transfer in list(self._hung_up):
            self._end(transfer, self._hung_up[transfer])
        flowing = [each for each in self.downloads if each.headers_at <= self.now]
        left = self.total
        for served, download in enumerate(sorted(flowing, key=self._wanted_rate)):
            rate = min(self._wanted_rate(download), left / (len(flowing) - served))
            piece, left = min(rate * _TICK, download.size - download.got), left - rate
            download.got, self.bytes = download.got + piece, self.bytes + piece
            if transfer := download.transfer:
                self._report(transfer, download)
            if download.got >= download.size and download in self.downloads:
                self.downloads.remove(download)
                self._store(download)
                if download.transfer:
                    self._end(download.transfer, Result.THROTTLED if download.refused else Result.FETCHED)
        if self.scheduler and self.scheduler.next_due <= T0 + self.now:
            self.scheduler.poll()

    def _wanted_rate(self, download):
        window = _FIRST_WINDOW + download.got if self.slow_start else math.inf
        return min(download.rate, window / self.latency)

    def _report(self, transfer, download):
        transfer.received = int(download.got)
        if transfer.began is None and not download.refused:
            transfer.began, transfer.length = T0 + self.now, download.size
            transfer.from_origin = self._is_being_kept(download)
            if transfer.from_origin:
                self._carry_out(self.predictor.reply_began(transfer))
            else:
                self._end(transfer, Result.NOT_KEPT)

    def _end(self, transfer, result):
        self._hung_up.pop(transfer, None)
        self.downloads = [each for each in self.downloads if each.transfer is not transfer]
        status = {Result.THROTTLED: 429, Result.GAVE_WAY: None, Result.CUT_OFF: None}.get(result, 200)
        outcome = Outcome(transfer.prefetch, result, transfer.sent, T0 + self.now, status, transfer.received)
        self.scheduler.finished(
            outcome._replace(fresh_for=3600, length=transfer.length, began=transfer.began)
        )

    def _store(self, download):
        if self._is_being_kept(download):
            self.cache[download.url] = download.size
            while sum(self.cache.values()) > self.cache_size:
                self.cache.popitem(last=False)

    def _size(self, url):
        return self.sizes.get(url, 1000)

    def _log(self, line):
        if self.predictor:
            prefetches = self.predictor.observe(line)
            self.predictor.record_delay(line, self.scheduler.record_request(line))
            self._carry_out(prefetches)

    def _carry_out(self, prefetches):
        for command in self.predictor.take_reads():
            text = self.documents.get(command.url) if command.url in self.cache else None
            content = text and read(command, [text.encode()])
            prefetches += self.predictor.document_read(
                DocumentRead(command, T0 + self.now, bool(text), content)
            )
        self.scheduler.carry_out(prefetches, self.predictor.take_withdrawals())
