"""A daemon's state at one moment, and what it means. The page and `prefetchd status` both show this."""

from typing import Literal, NamedTuple

from pydantic import BaseModel

from prefetchd.model import Result, counted
from prefetchd.predict.counters import Counters
from prefetchd.report.causes import advice_for
from prefetchd.report.figures import count, duration, moment, percent, size

_ENOUGH_WASTED = _ENOUGH_ASKED_FOR = 20
_POOR_USE = 0.1
_ENOUGH_HELD_BACK = 3
_CAUSES_SHOWN = 5
_WORTH_SAYING = 1.0  # seconds


class BestRule(BaseModel):
    antecedent: str
    descendant: str
    frequency: int
    confidence: float


class RecentDecision(BaseModel):
    time: float
    url: str
    trigger: str
    confidence: float
    result: str | None
    fate: str
    seconds_saved: float
    source: str = ""

    @property
    def label(self) -> str:
        """The fate, or the result where that says more."""
        telling = self.fate in ("wasted", "not_sent") and self.result != Result.FETCHED
        return words(self.result if telling and self.result else self.fate)


class CostlyCause(BaseModel):
    cause: str
    misses: int
    seconds: float  # of clients' time


class Day(BaseModel):
    date: str  # in UTC
    seconds_saved: float
    bytes_added: int  # prefetched, and not used that day
    bytes_drawn: int  # by clients, or for them

    @classmethod
    def of(cls, start: float, totals: Counters) -> "Day":
        return cls(
            date=moment(start, "%Y-%m-%d"),
            seconds_saved=round(totals.seconds_saved, 3),
            bytes_added=max(0, totals.bytes_spent - totals.bytes_used),
            bytes_drawn=totals.origin_bytes + totals.bytes_used,
        )


class Status(BaseModel):
    """The fields are those of `status --json` and /status.json."""

    source: Literal["daemon", "saved"]
    running: bool
    time: float
    since: float
    node: str
    log: str
    proxy: str
    strategy: str
    dry_run: bool
    troubles: dict[str, str] = {}
    rules: int = 0
    trained_at: float | None = None
    log_lag_seconds: float | None = None
    queue_depth: int | None = None
    lines: dict[str, int] = {}
    totals: dict[str, int | float] = {}
    best_rules: list[BestRule] = []
    recent: list[RecentDecision] = []
    causes: list[CostlyCause] = []  # of the last day's misses, the costliest first
    days: list[Day] = []


class Banner(NamedTuple):
    headline: str
    text: str
    tone: str = ""


class Tile(NamedTuple):
    label: str
    value: str
    note: str


def words(name: str) -> str:
    return name.replace("_", " ")


def _note(text: str, share: float | None) -> str:
    return "" if share is None else text.format(percent(share))


class Summary:
    source_headings = ("Source", "Prefetches", "Used", "Late", "Wasted", "Fetched in vain")
    cause_headings = ("Cause", "Misses", "Waiting", "What to do")
    day_headings = ("Day (UTC)", "Time saved", "Traffic added", "Of what clients drew")

    def __init__(self, status: Status) -> None:
        self._status = status
        self._totals = Counters.from_dict(status.totals)

    def verdict(self) -> Banner:
        status, totals = self._status, self._totals
        # The budget strategy also learns from the live log, so it can act before any training.
        if not status.rules and not (status.strategy == "budget" and totals.prefetches):
            train = "`prefetchd train` once the log holds some traffic."
            if status.strategy == "budget":
                return Banner("No rules yet.", f"Packages and video need none. For the rest, run {train}")
            return Banner("No rules yet.", f"Run {train}", "warn")
        if not totals.learnable and (stale := status.lines.get("stale")):
            text = (
                f"{counted(stale, 'request was', 'requests were')} older than prefetch.stale_after when read."
            )
            return Banner("Every line comes too late.", text, "warn")
        if not totals.learnable:
            return Banner("Waiting for traffic.", "No client has fetched a plain HTTP object yet.")
        if status.dry_run:
            planned = counted(totals.outcomes[Result.DRY_RUN], "prefetch", "prefetches")
            return Banner(
                "Dry run.",
                f"Nothing is sent. Of {planned}, clients then went to "
                f"the origin for {totals.would_be_used:,}: hits, at best, once prefetching is on.",
            )
        if totals.outcomes[Result.DENIED] * 2 > totals.prefetches:
            return Banner("Squid refuses most prefetches.", "`prefetchd doctor` gives the cure.", "warn")
        helped = totals.used + totals.late
        cost = f"{size(totals.bytes_wasted)} fetched in vain"
        if totals.wasted >= _ENOUGH_WASTED and totals.used < _POOR_USE * (helped + totals.wasted):
            advice = "`prefetchd tune` looks for better settings."
            return Banner("Mostly wasted.", f"{totals.used:,} used, for {cost}. {advice}", "warn")
        if reason := self._why_no_help():
            return Banner("It is not helping.", reason, "warn")
        if not totals.used and not totals.seconds_saved:
            return Banner("Too early to tell.", "No client has used a prefetched object yet.")
        if helped >= _ENOUGH_ASKED_FOR and totals.seconds_saved < _WORTH_SAYING:
            return Banner(
                "It is hardly helping.",
                f"Prefetches saved only {duration(totals.seconds_saved)}, for {cost}. A client waits little "
                "for each object if it asks for many at once, or if the origin is near.",
            )
        return Banner(
            "It is helping.",
            f"Prefetches turned {percent(self._share(totals.used))} of requests into hits and saved "
            f"{duration(totals.seconds_saved)} of waiting, for {cost}.",
            "good",
        )

    def _why_no_help(self) -> str | None:
        totals = self._totals
        if totals.seconds_saved >= _WORTH_SAYING:
            return None
        if totals.outcomes[Result.LINK_FULL] + totals.outcomes[Result.CUT_OFF] >= _ENOUGH_HELD_BACK:
            return "The link or the origin has nothing to spare, so prefetches are held back."
        if totals.seconds_lost >= _WORTH_SAYING:
            return (
                f"Sharing a full link has cost clients {duration(totals.seconds_lost)}, and undone the gain."
            )
        if not totals.used and totals.outcomes[Result.NOT_KEPT] + totals.outcomes[Result.EVICTED]:
            return "Squid does not keep what is prefetched. Raise its size limits, or give it a larger cache."
        if totals.used and not totals.seconds_saved:
            return "Prefetched objects are used, but their clients would not have waited for them."
        return None

    def tiles(self) -> list[Tile]:
        status, totals = self._status, self._totals
        hit_ratio = percent(self._share(totals.hits))
        age = None if status.trained_at is None else max(0.0, status.time - status.trained_at)
        untrained = "packages and video need none" if status.strategy == "budget" else "never trained"
        trained = untrained if age is None else f"trained {duration(age)} ago"
        rules = Tile("Rules", count(status.rules), trained)
        if status.dry_run:
            planned = totals.outcomes[Result.DRY_RUN]
            best = self._share(totals.hits + totals.would_be_used)
            share = totals.would_be_used / planned if planned else None
            return [
                Tile("Hit ratio", hit_ratio, _note("up to {} with prefetching", best)),
                Tile("Would be fetched", count(planned), f"after {counted(totals.learnable, 'request')}"),
                Tile("Would be used", count(totals.would_be_used), _note("{} of those", share)),
                rules,
            ]
        without = self._share(max(0, totals.hits - totals.used))
        each = totals.seconds_saved / (totals.used + totals.late or 1)
        drawn = totals.origin_bytes + totals.bytes_used
        cost = _note("{} of what clients drew", totals.bytes_wasted / drawn if drawn else None)
        if totals.bytes_wasted and not totals.wasted:
            cost = "; ".join(filter(None, ("all by late prefetches", cost)))
        if (unclaimed := totals.bytes_spent - totals.bytes_used - totals.bytes_wasted) > 0:
            cost = "; ".join(filter(None, (cost, f"{size(unclaimed)} more not used yet")))
        return [
            Tile("Hit ratio", hit_ratio, _note("about {} without prefetching", without)),
            Tile(
                "Waiting saved",
                duration(totals.seconds_saved),
                f"{duration(each)} for each object" if each else "",
            ),
            Tile(
                "Prefetches used", count(totals.used), f"and {totals.late:,} late, {totals.wasted:,} wasted"
            ),
            Tile("Fetched in vain", size(totals.bytes_wasted), cost),
            rules,
        ]

    def funnel(self) -> list[tuple[str, int]]:
        totals = self._totals
        lines = self._status.lines
        steps = [
            *([("Lines read", lines["read"])] if "read" in lines else []),
            ("Requests to learn from", totals.learnable),
            ("Led to a prediction", totals.matched),
            ("Chosen to prefetch", totals.prefetches),
        ]
        if self._status.dry_run:
            return [*steps, ("Would be used", totals.would_be_used)]
        fates = [("Used", totals.used), ("Late", totals.late), ("Wasted", totals.wasted)]
        return [*steps, ("Fetched in full", totals.outcomes[Result.FETCHED]), *fates]

    def losses(self) -> list[tuple[str, int]]:
        """What left the funnel on the way, the most first."""
        lines, totals = self._status.lines, self._totals
        ended = {k: n for k, n in totals.outcomes.items() if k not in (Result.FETCHED, Result.DRY_RUN)}
        rows = [
            *((f"Line: {name}", lines.get(name, 0)) for name in ("malformed", "stale")),
            ("Documents that named nothing", totals.empty_documents),
            *((f"Times skipped: {words(name)}", number) for name, number in totals.skips.items()),
            *((f"Ended: {words(name)}", number) for name, number in ended.items()),
        ]
        return sorted((row for row in rows if row[1]), key=lambda row: -row[1])

    def sources(self) -> list[tuple[str, ...]]:
        """Rows under `source_headings`."""
        return [
            (name, *map(count, numbers), size(bytes_wasted))
            for name, counters in self._totals.by_source().items()
            for *numbers, bytes_wasted in [counters.values()]
        ]

    def causes(self) -> list[tuple[str, ...]]:
        """Rows under `cause_headings`."""
        return [
            (advice.label, count(each.misses), duration(each.seconds), advice.cure)
            for each in self._status.causes[:_CAUSES_SHOWN]
            for advice in [advice_for(each.cause)]
        ]

    def days(self) -> list[tuple[str, ...]]:
        """Rows under `day_headings`, the newest first."""
        return [
            (
                day.date,
                duration(day.seconds_saved),
                size(day.bytes_added),
                percent(day.bytes_added / day.bytes_drawn if day.bytes_drawn else None),
            )
            for day in reversed(self._status.days)
        ]

    def _share(self, requests: int) -> float | None:
        return min(1.0, requests / self._totals.learnable) if self._totals.learnable else None
