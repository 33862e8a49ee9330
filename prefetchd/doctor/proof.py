"""Prefetches one URL as the daemon would, and asks for it again to see the hit."""

import time

from prefetchd.config import Settings
from prefetchd.doctor.finding import Finding, Level
from prefetchd.model import Outcome, Prefetch, Result, UsageError, Variant, host_of
from prefetchd.predict.guard import EXPLANATIONS, Guard, Refusal
from prefetchd.predict.variants import guessed_headers
from prefetchd.report.figures import duration, size
from prefetchd.squid import cures
from prefetchd.squid.client import ProxyClient

_IN_MEMORY = 512 << 10  # Squid's default limit, and the only one that counts without a cache_dir
_ANOTHER = "Try a static file, such as an image or a style sheet."


def url_to_prove(url: str, settings: Settings) -> str:
    """The URL as a browser would send it. Raises UsageError for one that the daemon would not fetch."""
    url = url.partition("#")[0]
    if url.partition("://")[2] == host_of(url):
        url += "/"
    # The URL is not repeated, since it may hold a password.
    if not url.startswith(("http://", "https://")):
        raise UsageError("URL: must start with http:// or https://")
    if refusal := Guard(settings).refusal_by_text(url):
        raise refused(refusal)
    return url


def refused(refusal: Refusal) -> UsageError:
    return UsageError(f"URL: prefetchd would not fetch this one: {EXPLANATIONS[refusal]}")


async def prove(client: ProxyClient, settings: Settings, url: str, variant: Variant) -> Finding:
    prefetch = Prefetch(url, url, time.time(), 1.0, variant=variant)
    first = await client.fetch(prefetch)
    if first.result is Result.ALREADY_CACHED:
        message = "Squid had it already, so this hit proves nothing about prefetching"
        return Finding("prefetch", Level.WARN, message, "Try a URL that nobody has asked for lately.")
    if not first.result.in_cache:
        return _failure(first, settings)
    second = await client.fetch(prefetch)
    if second.result is not Result.ALREADY_CACHED:
        return Finding("prefetch", Level.FAIL, "it was fetched, but the next request missed", _ANOTHER)
    took = f"{size(first.size)} fetched in {duration(first.ended - first.sent)}"
    hit = f"the next request was a hit in {duration(second.ended - second.sent)}"
    # The default Accept-Encoding is a browser's. Any other guess is nobody's.
    if guessed := guessed_headers(first) - {"accept-encoding"}:
        message = f"{took}; {hit}, but a client's may miss: it varies by {', '.join(sorted(guessed))}"
        return Finding("prefetch", Level.WARN, message, cures.variant_cure(guessed))
    return Finding("prefetch", Level.OK, f"{took}; {hit}")


def _failure(outcome: Outcome, settings: Settings) -> Finding:
    lines: tuple[str, ...] = ()
    match outcome.result:
        case Result.UNCACHEABLE if outcome.status == 200 and outcome.size > _IN_MEMORY:
            message = f"Squid did not keep it, at {size(outcome.size)}"
            cure = "Without a cache_dir, Squid keeps nothing over 512 KB. Add one, or raise the limit:"
            lines = (f"maximum_object_size_in_memory {(outcome.size >> 20) + 1} MB",)
        case Result.UNCACHEABLE:
            message = f"Squid would not serve this reply ({outcome.status}) to the next user"
            cure = f"{_ANOTHER} If none is kept, look for `cache deny` in squid.conf."
        case Result.TOO_BIG:
            message, cure = "it is larger than prefetch.max_size", "Try a smaller object."
        case Result.SETS_COOKIE:
            message, cure = "it sets a cookie, which a prefetch would swallow", _ANOTHER
        case Result.DENIED:
            message, _, cure = cures.refusal(outcome.status, settings).partition(". ")
        case _:
            answer = f"answered {outcome.status}" if outcome.status else "gave no answer"
            if outcome.status and outcome.status < 400:
                answer += ", but cut short or from a stale copy"
            message = f"the fetch failed: Squid {answer}"
            cure = "Check the URL, and that Squid can reach its site. https needs ssl_bump (docs/https.md)."
    return Finding("prefetch", Level.FAIL, message, cure, lines)
