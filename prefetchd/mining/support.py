"""A minimum support, and how `--min-support` writes it."""

from collections.abc import Iterable
from contextlib import suppress
from decimal import Decimal
from fractions import Fraction
from typing import NamedTuple

LARGEST_COUNT = 10**15


class Support(NamedTuple):
    """An itemset must be in `share` of the transactions, and in no fewer than `floor`."""

    share: Fraction = Fraction(0)  # exact: in floats, 0.07 * 100 is more than 7
    floor: int = 1

    def least_counts(self, totals: Iterable[int]) -> list[int]:
        above, below = self.share.as_integer_ratio()
        return [max(self.floor, -(-above * total // below)) for total in totals]


def parse_support(texts: Iterable[str]) -> Support:
    """A whole number is a count; 0.01 and 1% are shares. Each one given must be met."""
    shares, floors = zip(*(_parse_one(text.strip()) for text in texts), strict=True)
    return Support(max(shares), max(floors))


def _parse_one(text: str) -> Support:
    with suppress(ValueError, ArithmeticError):
        number = Decimal(text.removesuffix("%")) / (100 if text.endswith("%") else 1)
        if text.isdecimal() and number:
            return Support(floor=min(int(number), LARGEST_COUNT))
        if 0 < float(number) <= 1:
            return Support(Fraction(number))
    raise ValueError(f"must be a count such as 5, or a share such as 0.01 or 1%, got {text!r}")
