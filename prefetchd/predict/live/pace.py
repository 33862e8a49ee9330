"""How busy the proxy is, and how long its objects keep: the scales that counts are measured by."""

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
        self._next_step = -math.inf
        self._requests = 0  # since the last step
        self._time = self._recent = 0.0

    @property
    def least_usual_lifetime(self) -> float:
        """When to ask Squid about a copy of which nothing has told us. It costs a local hit."""
        return self.lifetime / 4

    def count_request(self, now: float) -> None:
        self._requests += 1
        if self._requests == _REQUESTS_A_STEP or now >= self._next_step:
            self._step(now, self._requests)

    def reset_weight(self) -> None:
        self.rate_per_weight *= self.weight
        self.total_weight /= self.weight
        self.weight = 1.0

    def _step(self, now: float, requests: int) -> None:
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
        self._next_step, self._requests = now + window / 8, 0

    def lean_towards(self, lifetime: float) -> None:
        self.lifetime *= (min(max(lifetime, 1.0), LONGEST_LIFETIME) / self.lifetime) ** 0.05
