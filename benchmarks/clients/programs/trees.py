"""Made-up dependency trees, from which each ecosystem's packages are generated."""

import random
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

OLD, CURRENT, NEXT = "1.0.0", "1.4.2", "2.0.0"  # dependents accept any 1.x

_SYLLABLES = [consonant + vowel for consonant in "bdfgklmnprstvz" for vowel in "aeiou"]
# The ranges of the number of packages, of the levels below the root, and of the packages that are large.
_SHAPES = {
    "wide": ((35, 60), (4, 6), (0, 0)),
    "deep": ((30, 45), (12, 18), (0, 0)),
    "binary": ((16, 26), (3, 5), (3, 5)),
}


class Package(NamedTuple):
    name: str
    size: int
    requires: list[str]
    is_binary: bool = False
    has_next: bool = False  # a newer major version, which its dependents rule out

    def versions(self):
        return [OLD, CURRENT, *[NEXT] * self.has_next]

    def payload(self, version):
        return random.Random(f"{self.name} {version}").randbytes(self.size)


@dataclass(frozen=True)
class Tree:
    shape: str
    seed: int

    def __repr__(self):
        return f"{self.shape}-{self.seed}"

    @cached_property
    def _all(self):
        chance = random.Random(repr(self))
        count, depth, large = (chance.randint(*limits) for limits in _SHAPES[self.shape])
        names = list(dict.fromkeys("".join(chance.choices(_SYLLABLES, k=4)) for _ in range(2 * count)))
        levels = sorted([*range(depth + 1), *chance.choices(range(1, depth + 1), k=count - depth - 1)])
        level_of = dict(zip(names, levels, strict=False))
        requires = {name: set() for name in level_of}
        for name, level in list(level_of.items())[1:]:
            above = [other for other in level_of if level_of[other] == level - 1]
            for dependent in chance.choices(above, k=chance.choice((1, 1, 2))):
                requires[dependent].add(name)
        binary = chance.sample(names[1:count], large)
        needed = [
            Package(
                name,
                chance.randint(5_000_000, 20_000_000) if name in binary else _ordinary_size(chance),
                sorted(requires[name]),
                is_binary=name in binary,
                has_next=level_of[name] > 0 and name not in binary and chance.random() < 0.3,
            )
            for name in level_of
        ]
        return needed, [Package(name, _ordinary_size(chance), []) for name in names[count : count + 12]]

    @property
    def needed(self):
        """The root first, and no package before one that requires it."""
        return self._all[0]

    @property
    def unneeded(self):
        """Those that packages name for their tests, or for another platform."""
        return self._all[1]

    @property
    def root(self):
        return self.needed[0].name

    @property
    def lower_half(self):
        return self.needed[len(self.needed) // 2 :]

    def extras_of(self, package):
        """What it needs only for its tests, and what only on Windows."""
        if package in self.unneeded:
            return [], []
        chance, names = random.Random(package.name), [each.name for each in self.unneeded]
        return chance.sample(names[:9], chance.randint(0, 3)), chance.sample(
            names[9:], chance.random() < 0.15
        )


def _ordinary_size(chance):
    return min(round(chance.lognormvariate(10.8, 1.1)), 1_500_000)
