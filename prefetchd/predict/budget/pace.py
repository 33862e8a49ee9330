"""How busy the proxy is, and how long its objects keep: the scales that the strategy measures by."""

import math

FIRST_LIFETIME = 300.0
LONGEST_LIFETIME = 24 * 3600.0
# Popularity fades over this many requests, or this many lifetimes if that takes longer.
MEMORY_REQUESTS = 40_000
MEMORY_LIFETIMES = 8
_RATE_LIFETIMES = 0.4
_REQUESTS_A_STEP = 16
_CLOCK_SET_BACK = 60.0


class Pace:
    def __init__(self) -> None:
        self.lifetime = FIRST_LIFETIME  # of a typical object
        self.clock = 0.0  # seconds with traffic: a night or an outage does not age what was learned
        # Rather than shrink every old count, each new one weighs more.
        self.weight = 1.0
        self.total_weight = 0.0
        self.rate_per_weight = 0.0  # requests a second that a unit of weight stands for
        self.next_step = -math.inf
        self.countdown = _REQUESTS_A_STEP
        self._time = self._recent = 0.0

    def step(self, now: float) -> None:
        """Due when `countdown`, which each request lowers, runs out, or at `next_step`."""
        requests = _REQUESTS_A_STEP - self.countdown
        passed = max(0.0, now - self._time)
        if now > self._time or now < self._time - _CLOCK_SET_BACK:
            self._time = now
        busy = min(passed, self.lifetime)
        self.clock += busy
        self.total_weight += requests * self.weight
        self.weight *= math.exp(min(requests / MEMORY_REQUESTS, busy / (MEMORY_LIFETIMES * self.lifetime)))
        window = _RATE_LIFETIMES * self.lifetime
        self._recent = self._recent * math.exp(-passed / window) + requests
        self.rate_per_weight = self._recent / window / self.total_weight
        self.next_step, self.countdown = now + window / 8, _REQUESTS_A_STEP

    def lean_towards(self, lifetime: float) -> None:
        self.lifetime *= (min(max(lifetime, 1.0), LONGEST_LIFETIME) / self.lifetime) ** 0.05
