"""Searches the settings on one slice of a log, and checks the winner on a later one.

The best of many trials is partly the luckiest, so only the later slice decides whether to recommend it.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from enum import StrEnum
from typing import Any

from prefetchd.config import Settings
from prefetchd.model import PrefetchdError, Progress, Request
from prefetchd.predict.rulebook import RuleBook
from prefetchd.replay.results import NONE, CacheModel, Simulation
from prefetchd.replay.simulation import Simulator
from prefetchd.replay.trace import Trace
from prefetchd.replay.trials import LEAST_GAIN, STEERING_SLACK, Trial, budget_steps

GAPS = ("auto", 1800.0, 300.0, 60.0, 15.0)
SUPPORTS = (2, 3, 5, 7, 10)
CONFIDENCES = (0.0, 0.1, 0.25, 0.5)
LEAST_REQUESTS = 200
_NEARLY = 0.97  # of the best gain; among such trials the cheapest wins


class LogTooShort(PrefetchdError):
    pass


class Recommendation(StrEnum):
    CHANGE = "change"
    KEEP = "keep"  # the pick is no better than the current settings
    OVER_LIMITS = "over_limits"  # what gains costs too much
    NO_GAIN = "no_gain"


@dataclass(frozen=True)
class Tuning:
    requests: dict[str, int]  # in the slices "learn", "pick" and "confirm"
    ttl: float | None
    experiments: dict[str, list[Trial]]  # on the "pick" slice
    picked: Trial | None
    current_later: Trial  # on the "confirm" slice
    picked_later: Trial | None
    verdict: Recommendation
    current: Simulation  # behind `current_later`

    @property
    def advised(self) -> Trial:
        changed = self.verdict is Recommendation.CHANGE
        return self.picked_later if self.picked_later and changed else self.current_later

    def to_dict(self) -> dict[str, Any]:
        return {
            "verdict": self.verdict.value,
            "config": self.advised.config(),
            "requests": self.requests,
            "ttl": self.ttl,
            "experiments": {
                name: [trial.to_dict() for trial in trials] for name, trials in self.experiments.items()
            },
            "confirmation": {
                "current": self.current_later.to_dict(),
                "picked": self.picked_later.to_dict() if self.picked_later else None,
            },
        }


def tune(
    lines: Sequence[Request],
    settings: Settings,
    model: CacheModel,
    progress: Progress = lambda _step, _done, _total: None,
) -> Tuning:
    """`lines` are in order of time. The configured extra_bytes and extra_requests bind both strategies."""
    places = [place for place, request in enumerate(lines) if request.learnable]
    if len(places) < LEAST_REQUESTS:
        raise LogTooShort(
            f"the log is too short to tune on: at least {LEAST_REQUESTS} successful GETs are needed, "
            f"and it has {len(places):,}."
        )
    half, three_quarters = len(places) // 2, len(places) * 3 // 4
    requests = {"learn": half, "pick": three_quarters - half, "confirm": len(places) - three_quarters}
    picking = _Slice(lines, places[half], places[three_quarters], model)
    experiments = _experiments(picking, settings, progress)
    trials = [trial for name, trials in experiments.items() if name != "gap" for trial in trials]
    if (chosen := trials[0].settings.transactions) != settings.transactions:  # that alone may be the cure
        trials += [trial for trial in experiments["gap"] if trial.settings.transactions == chosen]
    picked = _best(trials, settings)

    progress("Confirming on the last quarter", 0, None)
    later = _Slice(lines, places[three_quarters], len(lines), model)
    current = later.run(settings)
    current_later = Trial.of(current, settings, settings.prefetch.strategy)
    if picked is None or picked.gain < LEAST_GAIN:
        gains = any(trial.gain >= LEAST_GAIN for trial in trials)
        verdict = Recommendation.OVER_LIMITS if gains else Recommendation.NO_GAIN
        return Tuning(requests, current.demand.ttl, experiments, None, current_later, None, verdict, current)
    check = later.run(picked.settings)
    picked_later = Trial.of(check, picked.settings, picked.strategy)
    hits = check.records[picked.strategy].hits
    if picked_later.gain < LEAST_GAIN or not clearly_more(hits, check.records[NONE].hits):
        verdict = Recommendation.NO_GAIN
    elif not picked_later.within(settings, STEERING_SLACK):
        verdict = Recommendation.OVER_LIMITS
    elif not current_later.within(settings, STEERING_SLACK) or (
        picked_later.gain - current_later.gain >= LEAST_GAIN
        and clearly_more(hits, current.records[current_later.strategy].hits)
    ):
        verdict = Recommendation.CHANGE
    else:
        verdict = Recommendation.KEEP
    return Tuning(
        requests, current.demand.ttl, experiments, picked, current_later, picked_later, verdict, current
    )


def clearly_more(hits: bytearray, others: bytearray) -> bool:
    """A sign test on the requests that only one of two runs hit: ahead by two standard deviations."""
    differing = sum(one != other for one, other in zip(hits, others, strict=True))
    return sum(hits) - sum(others) > 2 * math.sqrt(differing)


class _Slice:
    """Scores lines[start:end], having learned from all before it."""

    def __init__(self, lines: Sequence[Request], start: int, end: int, model: CacheModel) -> None:
        self._simulator = Simulator(Trace(lines[:start], list(enumerate(lines[start:end], 1))), model)
        self._mined: tuple[object, RuleBook | None] = None, None

    def run(self, settings: Settings) -> Simulation:
        mined_with = settings.transactions, settings.mining
        rules = self._mined[1] if self._mined[0] == mined_with else None
        simulation = self._simulator.run(settings, [settings.prefetch.strategy], rules)
        self._mined = mined_with, simulation.rules
        return simulation


def _experiments(part: _Slice, settings: Settings, progress: Progress) -> dict[str, list[Trial]]:
    """Each experiment starts from the winner of the one before."""
    experiments: dict[str, list[Trial]] = {}

    def tried(name: str, candidates: list[Settings]) -> list[Trial]:
        trials = experiments[name] = []
        for done, candidate in enumerate(candidates):
            progress(f"Trying each {name}", done, len(candidates))
            trials.append(Trial.of(part.run(candidate), candidate, candidate.prefetch.strategy))
        return trials

    def winner(name: str, candidates: list[Settings]) -> Settings:
        trials = tried(name, candidates)
        return (_best(trials, settings) or min(trials, key=_cost)).settings

    # With `budget`, since the gap matters most for jobs, and `top` cannot run ahead of one.
    base = settings.changed(prefetch={"strategy": "budget"})
    gaps = dict.fromkeys([settings.transactions.gap, *GAPS])
    trials = tried("gap", [base.changed(transactions={"gap": gap}) for gap in gaps])
    most = max(trial.gain for trial in trials)
    # The first that is nearly the best: the operator's own gap, and then "auto".
    base = next(trial for trial in trials if trial.gain > most - LEAST_GAIN).settings
    base = base.changed(prefetch={"strategy": "top"})
    supports = sorted({*SUPPORTS, settings.mining.min_support})
    base = winner(
        "support", [base.changed(mining={"min_support": n, "min_pair_support": n}) for n in supports]
    )
    confidences = sorted({*CONFIDENCES, settings.mining.min_confidence})
    base = winner("confidence", [base.changed(mining={"min_confidence": share}) for share in confidences])
    tried("budget", budget_steps(base))
    return experiments


def _best(trials: list[Trial], limits: Settings) -> Trial | None:
    most = limits.prefetch.extra_bytes, limits.prefetch.extra_requests
    allowed = [
        trial
        for trial in trials
        if trial.within(limits, STEERING_SLACK if trial.strategy == "budget" else 1.0)
        # A wider budget is shown, but never advised: the limits are the operator's.
        and (trial.settings.prefetch.extra_bytes, trial.settings.prefetch.extra_requests) <= most
    ]
    if not allowed:
        return None
    gain = max(trial.gain for trial in allowed)
    return min((trial for trial in allowed if trial.gain >= min(gain, gain * _NEARLY)), key=_cost)


def _cost(trial: Trial) -> tuple[float, int, float]:
    extra = trial.figures.extra_bytes + trial.figures.extra_requests
    return extra, trial.rules, -trial.settings.mining.min_confidence
