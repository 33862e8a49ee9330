"""Prometheus metrics, read from the daemon at each scrape. Every label comes from a closed set."""

from collections.abc import Callable, Iterator

from prometheus_client import ProcessCollector
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, InfoMetricFamily, Metric
from prometheus_client.registry import Collector

from prefetchd import __version__
from prefetchd.daemon.health import Component
from prefetchd.daemon.watch.snapshot import StatusSnapshot
from prefetchd.predict.counters import SOURCE_COUNTERS, Cause

# The metric's name, the total behind it, and its help.
_COUNTERS = (
    ("lines", "lines", "Log lines read."),
    ("requests", "learnable", "Clients' learnable requests."),
    ("hits", "hits", "Learnable requests whose body came from the cache."),
    ("origin_requests", "origin_requests", "Learnable requests that went to an origin."),
    ("origin_bytes", "origin_bytes", "Bytes that learnable requests drew from origins."),
    ("matched", "matched", "Requests that matched a rule."),
    ("prefetches", "prefetches", "Prefetches decided on."),
    ("used", "used", "Prefetches that gave a client a hit."),
    ("late", "late", "Prefetches still on their way when a client asked."),
    ("wasted", "wasted", "Prefetches that reached the origin and served nobody."),
    ("would_be_used", "would_be_used", "Dry-run prefetches that a client then went to the origin for."),
    ("saved_seconds", "seconds_saved", "Time that clients were spared, less what prefetches cost them."),
    ("lost_seconds", "seconds_lost", "Waiting that prefetches added on a full link."),
    ("spent_bytes", "bytes_spent", "Bytes that prefetches drew from origins."),
    ("wasted_bytes", "bytes_wasted", "Prefetched bytes that served nobody."),
    ("stored_requests", "stored", "Requests added to the history."),
)
_LABELLED_COUNTERS = (
    ("ignored_lines", "reason", "Lines that could start no prefetch."),
    ("skips", "reason", "Predicted objects that were not fetched."),
    ("outcomes", "result", "How prefetches ended."),
    ("misses", "cause", "Requests that were not hits."),
)


class Metrics(Collector):
    """Counters start at zero with the process.

    Saved totals can be a few seconds behind after a crash. Prometheus would take that step back for a
    reset, and count the whole total as new.
    """

    def __init__(self, snapshot: Callable[[], StatusSnapshot]) -> None:
        self._snapshot = snapshot
        self._at_start = _counts(snapshot())
        self._most_saved = 0.0
        self._process = ProcessCollector(registry=None)

    def collect(self) -> Iterator[Metric]:
        snapshot = self._snapshot()
        counts = {key: count - self._at_start.get(key, 0) for key, count in _counts(snapshot).items()}
        # A counter must never fall, so time that is lost holds this one still until it is made up.
        net = counts["seconds_gained"] - counts["seconds_lost"]
        counts["seconds_saved"] = self._most_saved = max(self._most_saved, net)
        for name, key, text in _COUNTERS:
            yield CounterMetricFamily(f"prefetchd_{name}", text, counts[key])
        for name, label, text in _LABELLED_COUNTERS:
            family = CounterMetricFamily(f"prefetchd_{name}", text, labels=[label])
            for key, count in counts.items():
                if key.startswith(f"{name}."):
                    family.add_metric([key.partition(".")[2]], count)
            yield family
        for name, key, text in _COUNTERS:
            if key in SOURCE_COUNTERS:
                family = CounterMetricFamily(f"prefetchd_source_{name}", text, labels=["source"])
                for source in snapshot.sources:
                    family.add_metric([source], counts.get(f"sources.{source}.{key}", 0))
                yield family
        yield from _gauges(snapshot)
        yield from self._process.collect()


def _counts(snapshot: StatusSnapshot) -> dict[str, float]:
    lines = snapshot.status.lines
    ignored = {f"ignored_lines.{reason}": lines[reason] for reason in ("malformed", "own", "stale")}
    misses = {f"misses.{cause}": 0 for cause in Cause}
    return {**misses, **snapshot.status.totals, **ignored, "lines": lines["read"], "stored": snapshot.stored}


def _gauges(snapshot: StatusSnapshot) -> Iterator[Metric]:
    status = snapshot.status
    age = None if status.trained_at is None else status.time - status.trained_at
    for name, value, text in (
        ("log_lag_seconds", status.log_lag_seconds, "Age of the latest line when it was read."),
        ("log_behind_bytes", snapshot.behind_bytes, "Bytes of the log not yet read."),
        ("queue_depth", status.queue_depth, "Prefetches waiting to be sent."),
        ("in_flight", snapshot.in_flight, "Prefetches on their way."),
        ("rules", status.rules, "Rules in memory."),
        ("rules_age_seconds", age, "Time since the rules in memory were trained."),
        ("threshold_ratio", snapshot.threshold, "Chance of use that the budget strategy asks."),
        ("dry_run", status.dry_run, "1 if nothing is sent."),
    ):
        yield GaugeMetricFamily(f"prefetchd_{name}", text, value)
    troubles = GaugeMetricFamily("prefetchd_trouble", "1 while this part is failing.", labels=["part"])
    for component in Component:
        troubles.add_metric([component.value], component in status.troubles)
    yield troubles
    about = {"version": __version__, "strategy": status.strategy}
    yield InfoMetricFamily("prefetchd", "The release and the strategy.", about)
