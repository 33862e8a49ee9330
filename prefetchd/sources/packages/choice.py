"""Which of an item's listed versions a client will take. This resolves no dependency: the rules have."""

from collections.abc import Iterable, Sequence
from functools import lru_cache

from packaging.specifiers import SpecifierSet

from prefetchd.documents.apt import version_order
from prefetchd.documents.links import Link
from prefetchd.sources.packages.indexes import Index


def choose(item: str, indexes: Iterable[Index], taken: str, python: str) -> str | None:
    """`taken` is the URL that clients last asked for, and `python` is like "3.11"."""
    # A shunned suite's own lists, which have no versions, are fetched like any other's.
    best = [
        link
        for index in indexes
        if (link := _best(index.links(item), taken, python))
        and (link.url == taken or not (index.shunned and link.version))
    ]
    if len(best) > 1:  # dpkg's order also holds for the plain numbers of other releases
        best.sort(key=lambda link: version_order(link.version), reverse=True)
    return best[0].url if best else None


def _best(links: Sequence[Link], taken: str, python: str) -> Link | None:
    before = next((link for link in links if link.url == taken), None)
    suitable = [link for link in links if not link.shunned and _runs_on(link, before, python)]
    if len(suitable) < 2 or not suitable[0].version:
        return suitable[0] if suitable else before
    # A release may have several wheels for a platform, and the one tagged most like the last is taken.
    builds = (link for link in suitable if link.version == suitable[0].version)
    return max(builds, key=lambda link: len(_tags(link.url) & _tags(taken)))


def _tags(wheel_url: str) -> set[str]:
    return {tag for tags in wheel_url.split("-")[-3:] for tag in tags.split(".")}


def _runs_on(link: Link, before: Link | None, python: str) -> bool:
    proven = before is not None and link.requires_python == before.requires_python
    return proven or _admits(link.requires_python, python)


@lru_cache(maxsize=256)  # or a choice among a large project's files takes a millisecond
def _admits(requirement: str, python: str) -> bool:
    try:
        return SpecifierSet(requirement).contains(f"{python}.99")  # a wheel's name has no patch level
    except ValueError:
        return True  # pip ignores a requirement that it cannot read
