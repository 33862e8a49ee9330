"""What Squid's result tags, and other caches' words for them, say about where a reply came from."""

from functools import lru_cache

from prefetchd.model import BODY_FROM_CACHE, Served

_TAG_DECORATIONS = frozenset({"TCP", "CF", "IGNORED", "TIMEDOUT", "ABORTED"})
# Any other tag goes by whether it has the word HIT or MISS.
_SERVED_BY_TAG = {
    **dict.fromkeys(["REFRESH_UNMODIFIED", "REFRESH_FAIL_OLD"], Served.REVALIDATED),
    **dict.fromkeys(["REFRESH_HIT", "REF_FAIL_HIT", "REFRESH_FAIL_HIT"], Served.REVALIDATED),
    **dict.fromkeys(["REFRESH_MODIFIED", "REFRESH_FAIL_ERR", "REFRESH", "CLIENT_REFRESH"], Served.ORIGIN),
}
# Of nginx, Varnish, Apache's mod_cache and content delivery networks.
_SERVED_BY_WORD = {
    **dict.fromkeys(["HIT", "STALE", "UPDATING"], Served.CACHE),
    **dict.fromkeys(["REVALIDATED", "REVALIDATE", "REFRESHHIT", "CONDITIONAL CACHE HIT"], Served.REVALIDATED),
    **dict.fromkeys(["MISS", "EXPIRED", "BYPASS", "DYNAMIC", "PASS", "PIPE"], Served.ORIGIN),
    **dict.fromkeys(["HITMISS", "HITPASS", "HIT-FOR-MISS", "HIT-FOR-PASS"], Served.ORIGIN),
}
CACHE_WORDS = "|".join(_SERVED_BY_WORD)
_SQUIDS_NEITHER = frozenset({"NONE", "TAG", "ERR", "TUNNEL", "REDIRECT"})


@lru_cache(maxsize=1024)
def served_from(result: str | None, hierarchy: str | None) -> Served:
    tag = (result or "").upper()
    words = tag.split("_")
    if "DENIED" in words:
        return Served.DENIED
    if words[0] in ("UDP", "ICP"):
        return Served.OTHER
    bare = "_".join(word for word in words if word not in _TAG_DECORATIONS)
    served = _SERVED_BY_TAG.get(bare) or _SERVED_BY_WORD.get(bare)
    served = served or next((_SERVED_BY_WORD[w] for w in ("MISS", "HIT") if w in words), Served.OTHER)
    if served is Served.CACHE and "CF" in words:
        return Served.SHARED
    # Squid tags a joined download as a miss; only the missing peer gives it away.
    if served is Served.ORIGIN and words[0] == "TCP" and hierarchy in ("HIER_NONE", "NONE"):
        return Served.SHARED
    return served


def is_hit(result: str) -> bool | None:
    """As Squid counts: a body from the cache, revalidated or not. None for a tag that is not known."""
    served = served_from(result.replace("_CF", ""), None)
    if served is Served.OTHER and _SQUIDS_NEITHER.isdisjoint(result.split("_")):
        return None
    return served in BODY_FROM_CACHE


def was_aborted(result: str | None) -> bool:
    return result is not None and result.endswith(("_ABORTED", "_TIMEDOUT"))


def is_collapsed(result: str | None) -> bool:
    return "_CF_" in (result or "")
