"""The [prefetch] and [guard] sections."""

import re
from typing import Literal

from pydantic import field_validator

from prefetchd.config.units import Count, Fraction, Period, Section, Size, SizeOrOff, setting


class PrefetchSettings(Section):
    """What to fetch, and how hard."""

    strategy: Literal["top", "budget"] = setting(
        "top", '"top" fetches one object a request. "budget" also serves packages and video.'
    )
    min_clients: Count = setting(
        2, "A URL needs this many clients, unless it is a public package or has been a hit."
    )
    extra_bytes: Fraction = setting(0.10, '"budget": wasted bytes, as a share of what clients draw anyway.')
    extra_requests: Fraction = setting(0.30, '"budget": the same limit for requests to origins.')
    accept_encoding: str = setting(
        "gzip, deflate, br, zstd",
        "Sent where the log does not show the client's own, which it must equal byte for byte; "
        '"" sends none. Left unset, http:// URLs get "gzip, deflate", as from a browser.',
    )
    dry_run: bool = setting(False, "Decide and count, but send nothing.")
    concurrency: Count = setting(16, "Prefetches on their way at once.")
    per_host: Count = setting(4, "Prefetches on their way to one host at once.")
    max_bytes_per_second: SizeOrOff = setting(
        "off",
        'Cap on the average rate of prefetches, such as "500KB". With "off", all that the link has to spare.',
    )
    queue_size: Count = setting(1000, "Prefetches waiting to be sent; beyond it the oldest is dropped.")
    stale_after: Period = setting("10s", "Older log lines start no prefetch, and older work is dropped.")
    timeout: Period = setting("30s", "Give up on a prefetch after this long.")
    max_size: Size = setting("4MB", "Give up on a larger object, and leave it alone.")

    @field_validator("accept_encoding")
    @classmethod
    def _fits_a_header(cls, value: str) -> str:
        if not (value.isascii() and value.isprintable()):
            raise ValueError(f"must be printable ASCII, got {value!r}")
        return value


class GuardSettings(Section):
    """What is never fetched."""

    deny: tuple[str, ...] = setting([], "Regular expressions; a URL that holds a match is never fetched.")
    allow: tuple[str, ...] = setting([], "If not empty, only URLs that hold a match may be fetched.")
    block_actions: bool = setting(True, "Refuse URLs that look like actions: sign-out, delete, cart, tokens.")
    block_queries: bool = setting(True, "Refuse URLs with a query, unless Squid has served them from cache.")
    block_local: bool = setting(True, "Refuse localhost, and loopback or link-local addresses.")

    @field_validator("deny", "allow")
    @classmethod
    def _compile(cls, patterns: tuple[str, ...]) -> tuple[str, ...]:
        for pattern in patterns:
            try:
                re.compile(pattern)
            except re.error as error:
                raise ValueError(f"{pattern!r} is not a regular expression: {error}") from None
        return patterns
