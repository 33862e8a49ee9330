"""The numbers of a scene come from a seed, so that no constant of the product can be fitted to them."""

import random


class Draw:
    """Seed 0 gives each number its usual value. Any other draws it from its range."""

    def __init__(self, seed):
        self.seed = seed
        self._random = random.Random(f"prefetchd {seed}")

    def between(self, low, high, usual):
        """A whole number if `low` is one."""
        if not self.seed:
            return usual
        if isinstance(low, int):
            return self._random.randint(low, high)
        return float(f"{self._random.uniform(low, high):.3g}")

    def one_of(self, choices):
        """In turn, so that a few seeds cover them all."""
        choices = list(choices)
        return choices[self.seed % len(choices)]
