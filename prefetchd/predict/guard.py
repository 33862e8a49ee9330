"""Which URLs may be fetched on nobody's behalf."""

import ipaddress
import re
import socket
from enum import StrEnum
from functools import lru_cache
from urllib.parse import unquote

from prefetchd.config import Settings
from prefetchd.model import LONGEST_URL, UrlFacts


class Refusal(StrEnum):
    STRIPPED_QUERY = "stripped_query"
    UNSENDABLE = "unsendable"
    MANAGER = "manager"
    LOCAL = "local"
    ACTION = "action"
    DENY_PATTERN = "deny_pattern"
    NOT_ALLOWED = "not_allowed"
    QUERY = "query"
    FEW_CLIENTS = "few_clients"
    TOO_BIG = "too_big"
    FAST_ORIGIN = "fast_origin"


EXPLANATIONS = {
    Refusal.STRIPPED_QUERY: "Squid stripped its query, so the real URL is unknown",
    Refusal.UNSENDABLE: "it cannot be sent as it was logged",
    Refusal.MANAGER: "it is one of Squid's own pages",
    Refusal.LOCAL: "its host is loopback or link-local (guard.block_local)",
    Refusal.ACTION: "it looks like an action or holds a token (guard.block_actions)",
    Refusal.DENY_PATTERN: "it matches guard.deny",
    Refusal.NOT_ALLOWED: "it matches nothing in guard.allow",
    Refusal.QUERY: "it has a query, and Squid has never served it from cache (guard.block_queries)",
    Refusal.FEW_CLIENTS: "too few clients asked for it, and Squid has never served it from cache "
    "(prefetch.min_clients)",
    Refusal.TOO_BIG: "it is larger than prefetch.max_size",
    Refusal.FAST_ORIGIN: "its origin is faster than mining.min_fetch_time",
}

# No user name, backslash or escape in the host: parsers disagree on where such a URL leads.
_SENDABLE = re.compile(
    r"https?://(?:([\w.-]+)|\[([0-9a-fA-F:.]+)\])(?::\d{1,5})?((?:/[^\x00-\x20\x7f\ufffd]*)?)", re.ASCII
)
_ACTION = re.compile(
    r"(?:log|sign)[-_ +]?(?:out|off)(?![a-z])|unsubscribe|opt[-_]?out|check[-_]?out"
    r"|add[-_]?to[-_]?(?:cart|basket)|shopping[-_]?cart|reset[-_]?password|password[-_]?reset"
    r"|[;?&](?:sid|key|sig|code|auth|otp|ticket|session)="
    r"|(?:token|sess(?:ion)?[-_]?id|api[-_]?key|signature|secret|password|nonce|csrf|jwt)[a-z_]*="
    r"|(?<![a-z])(?:(?:delete|remove)(?:account|user|item|post|all)?|destroy|revoke|cancel|confirm|activate"
    r"|deactivate|verify|approve|cart|basket|tokens?|oauth|(?:log|sign)[-_]?in)(?![a-z])"
)
_WORD_BREAK = re.compile(r"(?<=[a-z])(?=[A-Z])")
# A picture of a cart is no action.
_STATIC_FILE = re.compile(r"/[^?;]*\.(?:gif|png|jpe?g|webp|avif|svg|ico|xbm|css|js|mjs|woff2?|ttf)", re.I)
_ACTION_FOLDER = re.compile(r"/(?:(?:log|sign)[-_]?(?:out|off)|unsubscribe|delete|tokens?)/", re.I)


class Guard:
    def __init__(self, settings: Settings) -> None:
        self._options = settings.guard
        self._deny = [re.compile(pattern) for pattern in settings.guard.deny]
        self._allow = [re.compile(pattern) for pattern in settings.guard.allow]
        self._min_clients = settings.prefetch.min_clients
        self._max_size = settings.prefetch.max_size
        self._min_fetch_ms = settings.mining.min_fetch_time * 1000
        self.refusal_by_text = lru_cache(maxsize=1 << 14)(self._refusal_by_text)

    def refusal(self, url: str, facts: UrlFacts, *, vouched: bool = False) -> Refusal | None:
        """Why `url` must not be fetched, or None if it may be.

        `prefetch.min_clients` keeps us from guessing that one person's URL is wanted again. A URL that is
        `vouched` for, as by the operator who names it, is no such guess.
        """
        if refusal := self.refusal_by_text(url):
            return refusal
        if not facts.from_cache:
            if "?" in url and self._options.block_queries:
                return Refusal.QUERY
            if facts.clients < self._min_clients and not vouched:
                return Refusal.FEW_CLIENTS
        if facts.size is not None and facts.size > self._max_size:
            return Refusal.TOO_BIG
        if facts.origin_ms is not None and facts.origin_ms < self._min_fetch_ms:
            return Refusal.FAST_ORIGIN
        return None

    def _refusal_by_text(self, url: str) -> Refusal | None:
        if url.endswith("?"):
            return Refusal.STRIPPED_QUERY
        parts = _SENDABLE.fullmatch(url) if len(url) <= LONGEST_URL else None
        if not parts:
            return Refusal.UNSENDABLE
        path = unquote(parts[3])
        if "squid-internal-" in path.lower():
            return Refusal.MANAGER
        if self._options.block_local and _is_local(parts[1] or parts[2]):
            return Refusal.LOCAL
        if self._options.block_actions and _is_action(path):
            return Refusal.ACTION
        if any(pattern.search(url) for pattern in self._deny):
            return Refusal.DENY_PATTERN
        if self._allow and not any(pattern.search(url) for pattern in self._allow):
            return Refusal.NOT_ALLOWED
        return None


def _is_action(path: str) -> bool:
    if _STATIC_FILE.fullmatch(path):
        return bool(_ACTION_FOLDER.search(path))
    return bool(_ACTION.search(_WORD_BREAK.sub("-", path).lower()))


@lru_cache(maxsize=4096)
def _is_local(host: str) -> bool:
    host = host.lower().rstrip(".")
    if host in ("localhost", "localhost.localdomain", "ip6-localhost") or host.endswith(".localhost"):
        return True
    address: ipaddress.IPv4Address | ipaddress.IPv6Address
    try:
        if ":" in host:
            address = ipaddress.IPv6Address(host)
            address = address.ipv4_mapped or address
        else:
            # inet_aton reads the spellings that resolvers do, such as 127.1 and 0x7f000001.
            address = ipaddress.IPv4Address(socket.inet_aton(host))
    except (OSError, ValueError):
        return False
    return address.is_loopback or address.is_link_local or address.is_unspecified
