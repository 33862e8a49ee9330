"""Synthetic sessions, by the method of Agrawal and Srikant's Quest generator (VLDB 1994)."""

import numpy as np


class Quest:
    """Sessions are made of patterns, each with a weight and a chance of losing items."""

    def __init__(self, seed: int, items: int = 150, patterns: int = 50, pattern_length: int = 10) -> None:
        self._rng = rng = np.random.default_rng(seed)
        self._patterns: list[list[int]] = []
        previous: list[int] = []
        for _ in range(patterns):
            length = int(np.clip(rng.poisson(pattern_length), 1, items))
            # Patterns overlap: part of each comes from the one before.
            inherited = rng.permutation(previous)[: round(length * min(rng.exponential(0.5), 1))]
            previous = list(dict.fromkeys([*inherited.tolist(), *rng.permutation(items).tolist()]))[:length]
            self._patterns.append(previous)
        weights = rng.exponential(size=patterns)
        self._weights = weights / weights.sum()
        self._corruption = np.clip(rng.normal(0.5, 0.1, patterns), 0, 0.9)

    def sessions(self, count: int, length: int = 10) -> list[list[int]]:
        """Each holds distinct items, in random order."""
        rng, sessions, carried = self._rng, [], []
        for _ in range(count):
            room = max(2, rng.poisson(length))
            session, carried = carried, []
            while len(session) < room:
                pattern = self._corrupted_pattern()
                # A pattern that does not fit goes in anyway half the time, and else starts the next session.
                if session and len(session) + len(pattern) > room and rng.random() < 0.5:
                    carried = pattern
                    break
                session = session + pattern
            sessions.append(rng.permutation(sorted(set(session))).tolist())
        return sessions

    def _corrupted_pattern(self) -> list[int]:
        number = self._rng.choice(len(self._patterns), p=self._weights)
        lost = self._rng.geometric(1 - self._corruption[number]) - 1
        return self._rng.permutation(self._patterns[number])[lost:].tolist()
