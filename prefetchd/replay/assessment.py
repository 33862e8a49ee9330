"""What a simulation means to an operator: which strategy to run, if any, and how far to trust the figures."""

from collections.abc import Iterator
from dataclasses import dataclass
from enum import StrEnum

from prefetchd.config import Settings
from prefetchd.logs.survey import Survey
from prefetchd.model import Progress, Served, counted
from prefetchd.replay.results import NONE, Simulation
from prefetchd.replay.simulation import Simulator
from prefetchd.replay.trace import Trace
from prefetchd.replay.trials import FEW_HITS, FEW_REQUESTS, LEAST_GAIN, STEERING_SLACK, Trial, budget_steps
from prefetchd.training.diagnosis import why_no_gain

_CLEAR_GAIN = 0.02  # of hit ratio
_LEAST_COVERAGE = 0.25
_MOST_MODEL_ERROR = 0.05  # of hit ratio


class Conclusion(StrEnum):
    NO_GAIN = "no_gain"
    OVER_LIMITS = "over_limits"
    LITTLE_COVERED = "little_covered"
    FEW_REQUESTS = "few_requests"
    POOR_MODEL = "poor_model"
    SMALL_GAIN = "small_gain"
    GAIN = "gain"


@dataclass(frozen=True)
class Assessment:
    simulation: Simulation
    settings: Settings
    trials: list[Trial]  # a strategy each, as configured
    budget_curve: list[Trial]
    line_coverage: float  # the share of the scored part's lines that the figures are about
    byte_coverage: float

    @property
    def best(self) -> Trial:
        """The most hits within the limits, or failing that, beyond them."""
        return max(
            self.trials,
            key=lambda trial: (
                trial.gain >= LEAST_GAIN and trial.within(self.settings, STEERING_SLACK),
                trial.gain,
            ),
        )

    @property
    def conclusion(self) -> Conclusion:
        """The gravest that holds."""
        best, logged = self.best, self.simulation.demand.logged_hit_ratio
        holds = {
            Conclusion.FEW_REQUESTS: self.simulation.requests < FEW_REQUESTS,
            Conclusion.NO_GAIN: best.gain < LEAST_GAIN,
            Conclusion.OVER_LIMITS: not best.within(self.settings, STEERING_SLACK),
            Conclusion.LITTLE_COVERED: max(self.line_coverage, self.byte_coverage) < _LEAST_COVERAGE,
            Conclusion.POOR_MODEL: logged is not None
            and abs(logged - best.plain_hit_ratio) > _MOST_MODEL_ERROR,
            Conclusion.SMALL_GAIN: best.gain < _CLEAR_GAIN,
        }
        return next((conclusion for conclusion, true in holds.items() if true), Conclusion.GAIN)


def assess(
    trace: Trace,
    simulator: Simulator,
    simulation: Simulation,
    settings: Settings,
    progress: Progress = lambda _step, _done, _total: None,
) -> Assessment:
    """If `simulation` has `budget`, that is replayed again under other limits."""
    trials = {name: Trial.of(simulation, settings, name) for name in simulation.records if name != NONE}
    steps = budget_steps(settings) if "budget" in trials else []
    curve = []
    for done, step in enumerate(steps):
        progress("Replaying other budgets", done, len(steps))
        known = step == trials["budget"].settings
        run = simulation if known else simulator.run(step, ["budget"], simulation.rules)
        curve.append(Trial.of(run, step, "budget"))
    return Assessment(simulation, settings, list(trials.values()), curve, *_coverage(trace, simulation))


def caveats(trace: Trace, simulation: Simulation) -> Iterator[str]:
    """Why the figures may mislead."""
    if trace.overlaps:
        yield "The test log overlaps the training log, so the model's cache is wrong. Use a later log."
    if simulation.requests < FEW_REQUESTS:
        scored = counted(simulation.requests, "request was", "requests were")
        yield f"Only {scored} scored, which is too few to trust."
    if 0 < (hits := sum(simulation.records[NONE].hits)) < FEW_HITS:
        yield f"The gain in hits is relative to the hits without prefetching, which are few: {hits}."
    if max(coverage := _coverage(trace, simulation)) < _LEAST_COVERAGE:
        yield (
            f"These figures cover {coverage[0]:.0%} of the lines; prefetching cannot help the rest. "
            "`prefetchd inspect` says why."
        )


def about_revalidations(simulation: Simulation) -> str | None:
    """Why `inspect` and Squid give a higher hit ratio, if they do."""
    asks, logged = simulation.demand.test, simulation.demand.logged_hit_ratio or 0.0
    if not (share := sum(ask.request.served is Served.REVALIDATED for ask in asks) / len(asks)):
        return None
    return (
        "A revalidation counts as a miss here, since the client waits for the origin. Counted as a hit, as "
        f"by Squid and `prefetchd inspect`, the logged ratio of the replayed part is {logged + share:.1%}."
    )


def why_no_hits(simulation: Simulation, survey: Survey, settings: Settings) -> str | None:
    """The largest cause and its cure, if no rule was learned or no strategy gained."""
    plain = simulation.figures(NONE)
    runs = [simulation.figures(name) for name in simulation.records if name != NONE]
    gained = [run.hit_ratio - plain.hit_ratio >= LEAST_GAIN for run in runs]
    if all(gained) and len(simulation.rules):
        return None
    cause = why_no_gain(survey, settings, [ask.request for ask in simulation.demand.train])
    if cause or any(gained) or not runs:
        return cause
    if simulation.ceiling_hit_ratio - plain.hit_ratio < _CLEAR_GAIN:
        return (
            "The modelled cache already holds nearly all that is asked for again. If the real one does not, "
            "give a shorter --ttl or a smaller --cache-size."
        )
    run = max(runs, key=lambda run: run.prefetches)
    sent = counted(run.prefetches, "prefetch", "prefetches")
    if run.late > max(run.wasted, run.used):
        return (
            f"{run.late:,} of {sent} came late: clients ask sooner than origins "
            "answer. That saves some waiting, but no miss. A log with whole seconds exaggerates it."
        )
    if run.wasted > run.used:
        return (
            f"{run.wasted:,} of {sent} went unused: later requests do not follow "
            "the earlier ones, or objects expire first. Try a longer log, or check --ttl."
        )
    return (
        "Little was prefetched: what the rules name was cached already, or beyond the budget, and the misses "
        "are on other URLs. A longer log or a lower mining.min_support gives rules for more of them."
    )


def _coverage(trace: Trace, simulation: Simulation) -> tuple[float, float]:
    all_bytes = sum(request.size or 0 for _, request in trace.test)
    scored_bytes = sum(ask.request.size or 0 for ask in simulation.demand.test)
    return simulation.requests / len(trace.test), scored_bytes / all_bytes if all_bytes else 0.0
