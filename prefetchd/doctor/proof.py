"""Prefetches one URL as the daemon would, and asks for it again to see the hit."""

import asyncio
import re
import time
from contextlib import suppress

from prefetchd.config import Settings
from prefetchd.doctor.finding import Finding, Level
from prefetchd.model import Outcome, Prefetch, Result, UsageError, Variant, host_of
from prefetchd.predict.guard import EXPLANATIONS, Guard, Refusal
from prefetchd.predict.variants import guessed_headers
from prefetchd.report.figures import duration, size
from prefetchd.squid import cures
from prefetchd.squid.client import ProxyClient
from prefetchd.squid.probes import PROBE_TIMEOUT

_ANOTHER = "Try a static file, such as an image or a style sheet."
_SQUID_ERRORS = {
    "ERR_SECURE_CONNECT_FAIL": (
        "does not trust the origin's certificate, or could not agree on TLS with it",
        "If a private CA issued it, name that CA in squid.conf: tls_outgoing_options cafile=FILE",
    ),
    "ERR_DNS_FAIL": ("cannot look up the origin's name", "Check the URL, and dns_nameservers in squid.conf."),
    "ERR_CONNECT_FAIL": ("cannot connect to the origin", "Check the URL's port, and the firewall."),
    "ERR_UNSUP_REQ": ("cannot fetch https URLs", "It lacks TLS. On Debian: sudo apt install squid-openssl"),
}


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


async def prove(
    client: ProxyClient, settings: Settings, url: str, variant: Variant, *, logs_headers: bool
) -> Finding:
    prefetch = Prefetch(url, url, time.time(), 1.0, variant=variant)
    first = await client.fetch(prefetch)
    if first.result is Result.ALREADY_CACHED:
        message = "Squid had it already, so this hit proves nothing about prefetching"
        return Finding("prefetch", Level.WARN, message, "Try a URL that nobody has asked for lately.")
    if not first.result.in_cache:
        return await _squids_own_error(client, first) or _failure(first, settings)
    second = await client.fetch(prefetch)
    if second.result is not Result.ALREADY_CACHED:
        return Finding("prefetch", Level.FAIL, "it was fetched, but the next request missed", _ANOTHER)
    took = f"{size(first.size)} fetched in {duration(first.ended - first.sent)}"
    hit = f"the next request was a hit in {duration(second.ended - second.sent)}"
    # The default Accept-Encoding is a browser's. Any other guess is nobody's.
    guessed = guessed_headers(first) - {"accept-encoding"}
    if guessed == {"accept"} and logs_headers:
        note = "It varies by Accept, which was guessed here. The daemon sends what it sees clients send."
        return Finding("prefetch", Level.OK, f"{took}; {hit}", note)
    if guessed:
        message = f"{took}; {hit}, but a client's may miss: it varies by {', '.join(sorted(guessed))}"
        return Finding("prefetch", Level.WARN, message, cures.variant_cure(guessed))
    return Finding("prefetch", Level.OK, f"{took}; {hit}")


async def _squids_own_error(client: ProxyClient, outcome: Outcome) -> Finding | None:
    """Asks again, to read the error page that Squid sends when it cannot fetch at all."""
    if (outcome.status or 0) < 500:
        return None
    prefetch, error, page = outcome.prefetch, "", b""
    with suppress(OSError, ValueError):
        async with (
            asyncio.timeout(PROBE_TIMEOUT),
            client.request("GET", prefetch.url, prefetch.variant) as reply,
        ):
            if error := reply.headers.get("X-Squid-Error", "").partition(" ")[0]:
                page = await reply.read()
    if error not in _SQUID_ERRORS:
        return None
    cause, cure = _SQUID_ERRORS[error]
    if detail := re.search(rb"\w*(?:X509_V|TLS|SSL)_ERR_\w+", page):
        cause += f" ({detail[0].decode()})"
    return Finding("prefetch", Level.FAIL, f"Squid {cause}", cure)


def _failure(outcome: Outcome, settings: Settings) -> Finding:
    lines: tuple[str, ...] = ()
    match outcome.result:
        case Result.NOT_KEPT | Result.EVICTED:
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
            cure = "Check the URL, and that Squid can reach its site."
    return Finding("prefetch", Level.FAIL, message, cure, lines)
