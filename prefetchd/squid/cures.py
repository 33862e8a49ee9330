"""What to tell an operator when Squid turns us away."""

from collections.abc import Collection

from prefetchd.config import Settings
from prefetchd.model import printable


def unreachable(settings: Settings) -> str:
    squid = settings.squid
    source = f" from {squid.source_address}" if squid.source_address else ""
    return f"cannot reach Squid at {squid.proxy_name}{source}. Is it running, and is squid.proxy right?"


def refusal(status: int | None, settings: Settings) -> str:
    address = settings.squid.source_address or "127.0.0.1"
    allow = f"`acl prefetchd src {address}` and `http_access allow prefetchd`"
    if status == 407:
        return (
            'Squid wants a login (407). Set squid.proxy = "http://USER:PASSWORD@HOST:PORT" with a valid one, '
            f"or put {allow} before the proxy_auth rules in squid.conf."
        )
    return (
        f"Squid refused us ({status}). If it refuses everything, put {allow} before `http_access deny all` "
        "in squid.conf. If only some sites are barred, add them to guard.deny."
    )


def useless_variant(host: str, guessed: Collection[str]) -> str:
    return printable(
        f"clients miss our copies from {host}, whose replies vary by {', '.join(sorted(guessed))}, "
        f"so we have stopped fetching that kind for now. {variant_cure(guessed)}"
    )


def variant_cure(guessed: Collection[str]) -> str:
    """`guessed` are the headers that replies vary by and that the history does not show."""
    log = "Log them: install deploy/squid/prefetchd.conf, and point squid.access_log at its log."
    if not set(guessed) <= {"accept", "accept-encoding"}:
        return "prefetchd cannot send those as a client would. Add such URLs to guard.deny."
    return log if "accept" in guessed else f"{log} Or set prefetch.accept_encoding to what clients send."
