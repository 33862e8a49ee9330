"""What Squid's result tags say about where a reply came from."""

from functools import lru_cache

from prefetchd.model import Served

_TAG_DECORATIONS = frozenset({"TCP", "CF", "IGNORED", "TIMEDOUT", "ABORTED"})
_SERVED_BY_TAG = {
    **dict.fromkeys(["HIT", "MEM_HIT", "IMS_HIT", "INM_HIT", "NEGATIVE_HIT", "OFFLINE_HIT"], Served.CACHE),
    **dict.fromkeys(["STALE_HIT", "ASYNC_HIT"], Served.CACHE),
    **dict.fromkeys(["REFRESH_UNMODIFIED", "REFRESH_FAIL_OLD"], Served.REVALIDATED),
    **dict.fromkeys(["REFRESH_HIT", "REF_FAIL_HIT", "REFRESH_FAIL_HIT"], Served.REVALIDATED),
    **dict.fromkeys(["MISS", "CLIENT_REFRESH_MISS", "SWAPFAIL_MISS", "REFRESH_MISS"], Served.ORIGIN),
    **dict.fromkeys(["REFRESH_MODIFIED", "REFRESH_FAIL_ERR", "REFRESH", "IMS_MISS"], Served.ORIGIN),
}


@lru_cache(maxsize=1024)
def served_from(result: str | None, hierarchy: str | None) -> Served:
    words = (result or "").split("_")
    if "DENIED" in words:
        return Served.DENIED
    if words[0] != "TCP":
        return Served.OTHER
    served = _SERVED_BY_TAG.get("_".join(w for w in words if w not in _TAG_DECORATIONS), Served.OTHER)
    if served is Served.CACHE and "CF" in words:
        return Served.SHARED
    # Squid tags a joined download as a miss; only the missing peer gives it away.
    if served is Served.ORIGIN and hierarchy in ("HIER_NONE", "NONE"):
        return Served.SHARED
    return served


@lru_cache(maxsize=1024)
def was_aborted(result: str | None) -> bool:
    return result is not None and result.endswith(("_ABORTED", "_TIMEDOUT"))
