"""Notices when the request headers that we guess are not the clients', so that our copies serve nobody."""

from collections import OrderedDict
from typing import NamedTuple

from prefetchd.model import Outcome, Variant, kind_of
from prefetchd.predict.bounded import remember

MOST_KINDS = 1000
MISSES_THAT_PROVE_IT = 3  # in a row, so a guess that suits some of the clients stays
GIVEN_UP_FOR = 6 * 3600.0

_Key = tuple[tuple[str, str, bool], Variant]


class UselessVariant(NamedTuple):
    host: str
    guessed: frozenset[str]
    until: float


def guessed_headers(outcome: Outcome) -> frozenset[str]:
    """Those that the copy is filed under, and that the log did not show."""
    variant = outcome.prefetch.variant
    sent = {"accept": variant.accept, "accept-encoding": variant.accept_encoding}
    return frozenset(name for name in outcome.vary if sent.get(name) is None)


class VariantGuesses:
    """Judges a kind of URL at a time: a registry's indexes vary, and its files do not."""

    def __init__(self) -> None:
        self._misses: OrderedDict[_Key, int] = OrderedDict()
        self._useless: OrderedDict[_Key, UselessVariant] = OrderedDict()

    def is_useless(self, url: str, variant: Variant, now: float) -> bool:
        verdict = self._useless.get((kind_of(url), variant)) if self._useless else None
        return verdict is not None and now < verdict.until

    def newest_useless(self, now: float) -> UselessVariant | None:
        newest = next(reversed(self._useless.values()), None)
        return newest if newest and now < newest.until else None

    def hit(self, url: str, variant: Variant) -> None:
        self._misses.pop((kind_of(url), variant), None)

    def missed(self, url: str, variant: Variant, guessed: frozenset[str], now: float) -> None:
        """A client went to the origin while our copy was fresh."""
        key = (kind := kind_of(url)), variant
        misses = self._misses.pop(key, 0) + 1
        if misses < MISSES_THAT_PROVE_IT:
            remember(self._misses, key, misses, MOST_KINDS)
        else:
            remember(self._useless, key, UselessVariant(kind[0], guessed, now + GIVEN_UP_FOR), MOST_KINDS)
