"""Replays one trace without prefetching and with each strategy."""

from collections.abc import Sequence

from prefetchd.config import Settings
from prefetchd.model import PrefetchdError, Progress
from prefetchd.predict.rulebook import RuleBook
from prefetchd.replay.cache import new_cache
from prefetchd.replay.demand import demand_of
from prefetchd.replay.engine import Record, Replay
from prefetchd.replay.results import NONE, CacheModel, Simulation
from prefetchd.replay.trace import Trace
from prefetchd.sources import new_predictor
from prefetchd.training.offline import rules_from_requests

STRATEGIES = ("top", "budget")


class Simulator:
    """Holds what is the same for every run on a trace, so that a sweep of settings pays for it once."""

    def __init__(self, trace: Trace, model: CacheModel) -> None:
        self._trace, self._model = trace, model
        self._demand = demand_of(trace, model.ttl)
        if not self._demand.test:
            raise PrefetchdError(
                "nothing to replay: the part of the log to be scored has no GET answered 200 or 304. "
                "`prefetchd inspect` shows what it holds."
            )

    def run(
        self,
        settings: Settings,
        strategies: Sequence[str] = STRATEGIES,
        rules: RuleBook | None = None,
        progress: Progress = lambda _step, _done, _total: None,
    ) -> Simulation:
        """`rules` default to those mined from the trace's first part with `settings`."""
        names = list(dict.fromkeys([NONE, *strategies]))
        progress("Mining rules", 0, len(names) + 1)
        if rules is None:
            rules = rules_from_requests(self._trace.train, settings)
        records = {}
        for done, name in enumerate(names, 1):
            progress(f"Replaying: {name}", done, len(names) + 1)
            records[name] = self._replay(name, settings, rules)
        return Simulation(self._demand, self._model, rules, records)

    def _replay(self, strategy: str, settings: Settings, rules: RuleBook) -> Record:
        predictor = None
        settings = settings.changed(prefetch={"dry_run": False})
        if strategy != NONE:
            settings = settings.changed(prefetch={"strategy": strategy})
            predictor = new_predictor(
                settings, rules, reads_documents=self._demand.ttl is None, is_replay=True
            )
        cache = new_cache(self._model.policy, self._model.size, rules)
        return Replay(self._demand, cache, predictor, settings.prefetch).run(teach=strategy == "budget")
