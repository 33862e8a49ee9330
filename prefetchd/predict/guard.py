"""Which URLs may be fetched on nobody's behalf."""

import ipaddress
import re
import socket
from dataclasses import dataclass
from enum import StrEnum
from functools import lru_cache
from urllib.parse import unquote

from prefetchd.config import Settings
from prefetchd.model import LONGEST_URL, UrlFacts
from prefetchd.predict import actions
from prefetchd.predict.actions import Sense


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
    IN_PARTS = "in_parts"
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
    "(prefetch.min_clients, or twice that for a URL that may hold a token)",
    Refusal.IN_PARTS: "clients read it in parts, and one that joined our download would be sent the whole",
    Refusal.TOO_BIG: "it is larger than prefetch.max_size",
    Refusal.FAST_ORIGIN: "its origin is faster than mining.min_fetch_time",
}

# Times min_clients for a URL that may hold a token: its owner's other device and mail scanner open it too.
TOKEN_FACTOR = 2

# No user name, backslash or escape in the host: parsers disagree on where such a URL leads.
_SENDABLE = re.compile(
    r"https?://(?:([\w.-]+)|\[([0-9a-fA-F:.]+)\])(?::\d{1,5})?((?:/[^\x00-\x20\x7f\ufffd]*)?)", re.ASCII
)
# How npm and pip ask for an index. npm alone writes its encodings with no space.
_PACKAGE_CLIENT = re.compile(r"application/vnd\.(?:npm|pypi)\.|^gzip,deflate application/json$")


@dataclass(slots=True)
class _Text:
    """What a URL's text tells, whatever its history."""

    refusal: Refusal | None
    suspect: bool = False
    holds_a_token: bool = False


class Guard:
    def __init__(self, settings: Settings) -> None:
        self._options = settings.guard
        self._deny = [re.compile(pattern) for pattern in settings.guard.deny]
        self._allow = [re.compile(pattern) for pattern in settings.guard.allow]
        self._min_clients = settings.prefetch.min_clients
        self._max_size = settings.prefetch.max_size
        self._min_fetch_ms = settings.mining.min_fetch_time * 1000
        # The same URLs are offered again and again: reading each anew costs `top` a tenth more.
        self._read = lru_cache(maxsize=1 << 14)(self._read_text)

    def refusal(
        self, url: str, facts: UrlFacts, *, vouched: bool = False, private: bool = False, public: bool = False
    ) -> Refusal | None:
        """Why `url` must not be fetched, or None if it may be.

        `prefetch.min_clients` keeps us from guessing that one person's URL is wanted again. A URL that is
        `vouched` for, as by the operator who names it, is no such guess. The query of a `private` URL is
        the token of the client whom it is for, and is not read for actions. A `public` URL is a package's
        file or index: it is nobody's own, even if a farm shares one address, and its name is no action.
        """
        text = self._read_text(url, private=True) if private else self._read(url, public=public)
        if text.refusal:
            return text.refusal
        if facts.in_parts:
            return Refusal.IN_PARTS
        # What Squid has served from its cache, the origin has declared to be the same for everybody.
        if not facts.from_cache:
            if text.suspect and not _PACKAGE_CLIENT.search(" ".join(filter(None, facts.variant))):
                return Refusal.ACTION
            if "?" in url and self._options.block_queries:
                return Refusal.QUERY
            enough = (
                self._min_clients * TOKEN_FACTOR if text.holds_a_token else 0 if public else self._min_clients
            )
            if facts.clients < enough and not vouched:
                return Refusal.FEW_CLIENTS
        if facts.size is not None and facts.size > self._max_size:
            return Refusal.TOO_BIG
        if facts.origin_ms is not None and facts.origin_ms < self._min_fetch_ms:
            return Refusal.FAST_ORIGIN
        return None

    def refusal_by_text(self, url: str) -> Refusal | None:
        """Why no evidence could let `url` through."""
        return self._read(url).refusal

    def may_be_one_time(self, url: str) -> bool:
        return self._read(url).holds_a_token

    def _read_text(self, url: str, *, private: bool = False, public: bool = False) -> _Text:
        if url.endswith("?"):
            return _Text(Refusal.STRIPPED_QUERY)
        parts = _SENDABLE.fullmatch(url) if len(url) <= LONGEST_URL else None
        if not parts:
            return _Text(Refusal.UNSENDABLE)
        host, target = parts[1] or parts[2], parts[3]
        if "squid-internal-" in unquote(target).lower():
            return _Text(Refusal.MANAGER)
        if self._options.block_local and _is_local(host):
            return _Text(Refusal.LOCAL)
        block_actions, target = self._options.block_actions, target.partition("?")[0] if private else target
        sense = actions.sense_of(host, target, is_package=public) if block_actions else Sense.NAME
        if sense is Sense.ACTION:
            return _Text(Refusal.ACTION)
        if any(pattern.search(url) for pattern in self._deny):
            return _Text(Refusal.DENY_PATTERN)
        if self._allow and not any(pattern.search(url) for pattern in self._allow):
            return _Text(Refusal.NOT_ALLOWED)
        suspect = sense is Sense.SUSPECT and not actions.is_registry(host, target)
        return _Text(None, suspect, block_actions and actions.holds_a_token(target))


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
