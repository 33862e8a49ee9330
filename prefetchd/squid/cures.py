"""What to tell an operator when Squid turns us away."""

from prefetchd.config import Settings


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
        f"Squid refused us (403). If it refuses everything, put {allow} before `http_access deny all` "
        "in squid.conf. If only some sites are barred, add them to guard.deny."
    )
