"""What came of a warming, for people and as JSON."""

from dataclasses import dataclass, field
from typing import Any, NamedTuple

from prefetchd.loading.causes import bytes_from_origins
from prefetchd.loading.proxy import Held
from prefetchd.loading.redirects import without_query
from prefetchd.model import Outcome


@dataclass(eq=False)
class Wanted:
    """One URL, as one kind of client asks for it."""

    url: str
    file: str
    outcome: Outcome | None = None  # None if it was refused, and in a dry run
    held: Held | None = None
    why_missing: str | None = None
    is_required: bool = False  # or only a redirect leads to it, or it is an index that lacks the package
    redirect: "Wanted | None" = None

    @property
    def final(self) -> "Wanted":
        """Where its redirects end."""
        wanted = self
        while wanted.redirect:
            wanted = wanted.redirect
        return wanted


class Entry(NamedTuple):
    """Something in a file that has led to no URL."""

    file: str
    entry: str
    why: str


@dataclass
class Report:
    dry_run: bool
    objects: list[Wanted] = field(default_factory=list)
    skipped: list[Entry] = field(default_factory=list)  # no cache could hold these
    unresolved: list[Entry] = field(default_factory=list)
    is_partial: bool = False  # a dry run has met documents, which would name more
    unchecked_hosts: list[str] = field(default_factory=list)  # Squid would not show whether it bumps them

    @property
    def required(self) -> list[Wanted]:
        """What clients need from the cache, each at the end of its redirects."""
        return list(dict.fromkeys(each.final for each in self.objects if each.is_required))

    @property
    def cached(self) -> list[Wanted]:
        """Or, in a dry run, those that would be fetched."""
        return [each for each in self.required if not each.why_missing]

    @property
    def missing(self) -> list[Entry]:
        return [
            Entry(each.file, without_query(each.url), f"after a redirect, {why}" if each.redirect else why)
            for each in self.objects
            if each.is_required and (why := each.final.why_missing)
        ] + self.unresolved

    @property
    def fetched_bytes(self) -> int:
        return bytes_from_origins([each.outcome for each in self.objects if each.outcome])

    def as_json(self) -> dict[str, Any]:
        return {
            "dry_run": self.dry_run,
            "partial": self.is_partial,
            "objects": [
                {
                    "url": without_query(each.url),
                    "file": each.file,
                    "result": each.outcome and each.outcome.result,
                    "size": each.outcome and each.outcome.size,
                    "cached": each.held,
                    "redirect": each.redirect and without_query(each.redirect.url),
                }
                for each in self.objects
            ],
            "fetched_bytes": self.fetched_bytes,
            "unchecked_hosts": self.unchecked_hosts,
            "missing": [each._asdict() for each in self.missing],
            "skipped": [each._asdict() for each in self.skipped],
        }
