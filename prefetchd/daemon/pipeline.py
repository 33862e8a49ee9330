"""The live path: from a new line to a prefetch, and from its outcome back to the predictor."""

import asyncio
import logging
import math
import time
from typing import Self

from prefetchd.config import Settings
from prefetchd.daemon.clock import ClockCheck
from prefetchd.daemon.documents import DocumentTasks
from prefetchd.daemon.gathering import Gathering
from prefetchd.daemon.health import Component, Health
from prefetchd.logs.formats import Parser
from prefetchd.logs.own import OwnLines
from prefetchd.logs.tail import Tail
from prefetchd.logs.tunnels import is_tunnel
from prefetchd.model import Outcome, Prefetch, Request, Result, Served, host_of
from prefetchd.predict.predictor import Predictor
from prefetchd.schedule.dispatcher import Dispatcher
from prefetchd.squid import cures
from prefetchd.squid.client import ProxyClient
from prefetchd.state.journal import Journal

log = logging.getLogger(__name__)

_BEHIND = 2 << 20  # bytes unread, beyond which a prefetch would come late and hold up the newer lines
_MALFORMED_REPORTS = 3
_MALFORMED_IN_A_ROW = 20
_REFUSAL_REPORT_EVERY = 86400


class Pipeline:
    def __init__(self, settings: Settings, predictor: Predictor, journal: Journal, health: Health) -> None:
        self._client = ProxyClient(settings, journal, spot_checks=True)
        self._client.usual_variant = predictor.usual_variant
        self._documents = DocumentTasks(
            self._client, lambda event: self._carry_out(predictor.document_read(event))
        )
        self.dispatcher = Dispatcher(
            settings.prefetch,
            self._documents.fetch,
            self._settle,
            speeds=predictor.speeds,
            on_reply=lambda transfer: self._carry_out(predictor.reply_began(transfer)),
        )
        self.dispatcher.scheduler.is_wanted = predictor.may_send
        if link := self.dispatcher.scheduler.link:
            link.clients_fetches = predictor.clients_fetches
        self.counts = {"lines": 0, "malformed": 0, "own": 0, "stale": 0}
        self.lag = 0.0  # seconds from the latest line's stamp to our reading it
        self._settings, self._predictor, self._journal, self._health = settings, predictor, journal, health
        self._explainer = predictor.explain_requests()
        self._parser = Parser.of(settings)
        self._own = OwnLines(settings, journal)
        self._clock = ClockCheck(health)
        self._malformed_reports = self._malformed_in_a_row = 0
        self._refusal_reported: dict[int | None, float] = {}
        self._last_lines_at = -math.inf

    async def __aenter__(self) -> Self:
        await self._documents.warm_up(self._settings)
        return self

    async def __aexit__(self, *_: object) -> None:
        await self._documents.close()
        await self.dispatcher.__aexit__()
        await self._client.__aexit__()

    async def reconfigure(self, settings: Settings) -> None:
        self._parser = Parser.of(settings)
        self._own = OwnLines(settings, self._journal)
        self._settings = settings
        self._predictor.reconfigure(settings)
        self.dispatcher.scheduler.limits = settings.prefetch
        await self._client.reconfigure(settings)

    async def follow(self, tail: Tail) -> None:
        gathering = Gathering(time.monotonic())
        while True:
            block = await tail.lines()
            self._handle(block, behind=tail.bytes_behind > _BEHIND)
            pause = gathering.pause_after(block.count(b"\n"), time.monotonic())
            # The prefetches go out before the next look at the log.
            await asyncio.sleep(0 if tail.bytes_behind else pause)

    def _handle(self, block: bytes, *, behind: bool) -> None:
        parser, counts = self._parser, self.counts
        lines, malformed, messages = parser.lines, parser.malformed, parser.messages
        requests = parser.parse_columns(block)
        times = requests.times.tolist()
        counts["lines"] += parser.lines - lines
        # Squid's own messages do no harm, unless they are all that there is.
        harmless = parser.messages - messages if parser.lines > parser.malformed else 0
        if unread := parser.malformed - malformed - harmless:
            self._note_malformed(unread, alone=not times)
        if not times:
            return
        self._malformed_in_a_row = 0
        self._health.recovered(Component.FORMAT)
        now = time.time()
        self.lag = max(0.0, now - times[-1])
        if not behind:
            self._clock.record_lines(times, now, self._settings.prefetch.stale_after)
        is_ours = self._own.which_are_ours(requests)
        for line in requests[is_ours]:
            counts["own"] += 1
            self._handle_own(line, now)
        self._check_for_restart(now)
        oldest = now - self._settings.prefetch.stale_after
        # Pauses and expiry go by our clock, and a log that runs ahead of it would end them early.
        requests.times = requests.times.clip(max=now)
        prefetches = []
        for request in requests[~is_ours]:
            stale = behind or request.time < oldest
            counts["stale"] += stale
            if not stale and is_tunnel(request):
                self._explainer.record_tunnel(request)
            prefetches += self._predictor.observe(request, act=not stale)
            if not stale and (delay := self.dispatcher.scheduler.record_request(request)):
                self._predictor.record_delay(request, delay)
        # Only now, since a later line of the block may have made an earlier one's prefetch pointless.
        self._carry_out(prefetches)
        self._report_useless_variant(now)

    def _handle_own(self, line: Request, now: float) -> None:
        receipts = self._client.receipts
        receipts.record_line(line, now - line.time)
        is_download = line.learnable and line.served is Served.ORIGIN and line.object_size
        if is_download and not receipts.is_for_us(line):  # then `warm` or `hoard` sent it
            self._predictor.adopt(line)

    def tick(self) -> None:
        """Call it about once a second."""
        self._predictor.advance(time.time())
        self._carry_out([])
        self.dispatcher.scheduler.drop_stale()

    def _carry_out(self, prefetches: list[Prefetch]) -> None:
        self._documents.start(self._predictor.take_reads())
        self.dispatcher.carry_out(prefetches, self._predictor.take_withdrawals())

    def _check_for_restart(self, now: float) -> None:
        silence, self._last_lines_at = time.monotonic() - self._last_lines_at, time.monotonic()
        if self._client.may_have_restarted(silence) and not self._settings.prefetch.dry_run:
            self._predictor.doubt_cache(now)

    def _report_useless_variant(self, now: float) -> None:
        if useless := self._predictor.useless_variant(now):
            self._health.failed(Component.VARIANT, cures.useless_variant(useless.host, useless.guessed))
        else:
            self._health.recovered(Component.VARIANT)

    def _note_malformed(self, count: int, *, alone: bool) -> None:
        self.counts["malformed"] += count
        self._malformed_in_a_row += count if alone else 0
        path = self._settings.squid.access_log
        if self._malformed_in_a_row >= _MALFORMED_IN_A_ROW:
            self._health.failed(Component.FORMAT, f"{path}: new lines do not parse. {self._parser.cause()}")
        elif self._malformed_reports < _MALFORMED_REPORTS:
            self._malformed_reports += 1
            more = " (more are only counted)" if self._malformed_reports == _MALFORMED_REPORTS else ""
            log.warning("%s: skipped a malformed line%s: %s", path, more, "".join(self._parser.examples[-1:]))

    def _settle(self, outcome: Outcome) -> None:
        self._carry_out(self._predictor.settle(outcome))
        prefetch, result = outcome.prefetch, outcome.result
        self._documents.drop_body(prefetch.url)
        if result is Result.DRY_RUN:
            log.info("dry run: would fetch %s after %s", prefetch.shown_url, prefetch.trigger)
            return
        log.debug("%s: %s after %s", result, prefetch.shown_url, prefetch.trigger)
        if result in (Result.THROTTLED, Result.FAILED) and self._predictor.is_backed_off(outcome):
            self.dispatcher.scheduler.drop(lambda waiting: host_of(waiting.url) == host_of(prefetch.url))
        if result is Result.PROXY_DOWN:
            self._health.failed(Component.PROXY, f"{cures.unreachable(self._settings)} Trying on.")
        elif outcome.status is not None:
            self._health.recovered(Component.PROXY)
        if result is Result.DENIED and outcome.ended > self._refusal_reported.get(outcome.status, 0):
            self._refusal_reported[outcome.status] = outcome.ended + _REFUSAL_REPORT_EVERY
            log.warning("%s", cures.refusal(outcome.status, self._settings))
