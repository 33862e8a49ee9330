"""Turns a hoard set into work for the loader."""

from collections.abc import Iterable, Sequence

from prefetchd.config import Settings
from prefetchd.documents.kinds import is_segment
from prefetchd.ecosystems import PublicPackages
from prefetchd.hoard.candidates import HoardCandidate
from prefetchd.loading.loader import Loader
from prefetchd.model import Prefetch
from prefetchd.schedule.dispatcher import Fetch


def loader_for(
    hoard_set: Sequence[HoardCandidate],
    fetch: Fetch,
    settings: Settings,
    known_urls: Iterable[str] = (),
    bytes_spent: int = 0,
) -> Loader:
    """The packages among the `known_urls` show which URLs of the set are their indexes."""
    packages = PublicPackages([*(each.url for each in hoard_set), *known_urls])

    def is_public(url: str) -> bool:
        return url in packages or is_segment(url, None)

    prefetches = [
        Prefetch(each.url, "hoard", 0, each.confidence or 1.0, public=is_public(each.url))
        for each in hoard_set
    ]
    budget, unit = settings.hoard.budget
    sizes = {each.url: each.size for each in hoard_set if each.size}
    return Loader(prefetches, fetch, settings, budget - bytes_spent if unit == "bytes" else None, sizes)
