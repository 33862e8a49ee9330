"""Each cause of a miss in words, with its cure."""

from typing import NamedTuple

from prefetchd.predict.counters import Cause


class Advice(NamedTuple):
    label: str
    cure: str


ADVICE = {
    Cause.TUNNELLED: Advice(
        "It was tunnelled",
        "Squid cannot see into HTTPS. For a package registry, `sudo prefetchd setup` gives the cure.",
    ),
    Cause.UNFORESEEN: Advice(
        "Nothing foresaw it",
        "A job's first requests always miss. For others, `prefetchd train` learns from repeats, "
        "and `prefetchd warm` fetches what you know is coming.",
    ),
    Cause.DOCUMENT_UNREAD: Advice(
        "Its playlist or index was not read",
        "`prefetchd explain` with its URL shows what can be read in it. Squid must be able to keep it.",
    ),
    Cause.GUARD: Advice(
        "The guard held it back", "If it is safe to fetch, change the setting that is named."
    ),
    Cause.BUDGET: Advice(
        "The budget held it back",
        "It refills as clients draw traffic. To enlarge it, raise prefetch.extra_bytes or extra_requests.",
    ),
    Cause.LINK_FULL: Advice(
        "The link or the origin had nothing to spare",
        "Run `prefetchd warm` while the link is idle, or raise prefetch.max_bytes_per_second if it is set.",
    ),
    Cause.TOO_LATE: Advice(
        "It came too late",
        "A client that does not pause always fetches some objects itself. `prefetchd warm` gets ahead of it.",
    ),
    Cause.OTHER_VARIANT: Advice(
        "The copy was another variant",
        "The origin varies it by request headers. Log them with the format in deploy/squid/prefetchd.conf.",
    ),
    Cause.NOT_KEPT: Advice(
        "Squid did not keep it",
        "`prefetchd doctor URL` shows whether a size limit or the origin's headers prevent it.",
    ),
    Cause.ORIGIN_TROUBLE: Advice(
        "Its origin was in trouble", "Prefetching resumes by itself once the origin answers."
    ),
    Cause.SQUID_TROUBLE: Advice("Squid did not take our request", "`prefetchd doctor` gives the cure."),
    Cause.DRY_RUN: Advice("This is a dry run", "Set prefetch.dry_run = false, and reload."),
}


def advice_for(cause: str) -> Advice:
    """A later release may have recorded a cause that this one does not know."""
    return ADVICE[Cause(cause)] if cause in ADVICE else Advice(cause.replace("_", " "), "")
