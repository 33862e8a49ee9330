"""One strategy under one set of settings, and the steps of the budget that reports and tuning try."""

import json
from typing import Any, NamedTuple, Self

from prefetchd.config import Settings
from prefetchd.replay.results import NONE, Figures, Simulation

FEW_REQUESTS = 1000  # figures from fewer are rough
FEW_HITS = 100  # a gain relative to fewer looks larger than it is
LEAST_GAIN = 0.005  # of hit ratio: less is not worth a daemon
# `budget` steers towards its limits, so on any one stretch of a log it may end a little past them.
STEERING_SLACK = 1.1

_BUDGET_STEPS = (0.25, 0.5, 0.75, 1.0, 2.0)


class Trial(NamedTuple):
    settings: Settings
    rules: int
    figures: Figures
    plain_hit_ratio: float

    @classmethod
    def of(cls, simulation: Simulation, settings: Settings, strategy: str) -> Self:
        return cls(
            settings.changed(prefetch={"strategy": strategy}),
            len(simulation.rules),
            simulation.figures(strategy),
            simulation.figures(NONE).hit_ratio,
        )

    @property
    def strategy(self) -> str:
        return self.settings.prefetch.strategy

    @property
    def gain(self) -> float:
        """The rise in hit ratio. Unlike a relative gain, it has a meaning where there were no hits."""
        return self.figures.hit_ratio - self.plain_hit_ratio

    def within(self, limits: Settings, slack: float = 1.0) -> bool:
        return (
            self.figures.extra_bytes <= limits.prefetch.extra_bytes * slack
            and self.figures.extra_requests <= limits.prefetch.extra_requests * slack
        )

    def config(self) -> dict[str, dict[str, Any]]:
        """The keys that trials vary, by section."""
        limits = {"extra_bytes", "extra_requests"} if self.strategy == "budget" else set()
        gap = self.settings.transactions.gap
        return {
            "transactions": {"gap": gap if gap == "auto" else _as_written(gap)},
            "mining": self.settings.mining.model_dump(
                include={"min_support", "min_pair_support", "min_confidence"}
            ),
            "prefetch": self.settings.prefetch.model_dump(include={"strategy", *limits}),
        }

    def config_lines(self) -> str:
        return "\n".join(
            f"[{section}]\n" + "".join(f"{key} = {json.dumps(value)}\n" for key, value in values.items())
            for section, values in self.config().items()
        )

    def to_dict(self) -> dict[str, Any]:
        figures = {name: round(value, 4) for name, value in self.figures._asdict().items()}
        return {"config": self.config(), "rules": self.rules, **figures}


def _as_written(seconds: float) -> str:
    return f"{seconds / 60:.0f}m" if seconds % 60 == 0 else f"{seconds:.3f}".rstrip("0").rstrip(".") + "s"


def budget_steps(settings: Settings) -> list[Settings]:
    """`budget` with both limits scaled together, the tightest first. One step is the configured limits."""
    configured = settings.prefetch.extra_bytes, settings.prefetch.extra_requests
    steps = (
        configured if step == 1 else tuple(min(1.0, round(limit * step, 6)) for limit in configured)
        for step in _BUDGET_STEPS
    )
    return [
        settings.changed(prefetch={"strategy": "budget", "extra_bytes": size, "extra_requests": requests})
        for size, requests in dict.fromkeys(steps)
    ]
