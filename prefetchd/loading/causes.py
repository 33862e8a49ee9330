"""Why an object that was loaded is not in the cache."""

from prefetchd.loading.proxy import Held
from prefetchd.model import Outcome, Result

_EVICTED = "Squid dropped it again; its cache may be too small"
_WHY_MISSING = {
    Result.UNCACHEABLE: "Squid does not keep it, or would not serve it to the next client",
    Result.NOT_KEPT: "it is larger than Squid keeps; raise maximum_object_size or its _in_memory twin",
    Result.TOO_BIG: "it is larger than prefetch.max_size",
    Result.SETS_COOKIE: "it sets a cookie, which a cached copy would swallow",
    Result.THROTTLED: "the answer was 429 or 5xx; the link or the origin may be down",
    Result.FAILED: "the origin timed out or broke off",
    Result.DENIED: "Squid refused us; see its http_access rules",
    Result.DROPPED: "not requested: its host stayed in trouble, or the bytes ran out",
}


def why_missing(outcome: Outcome, held: Held) -> str | None:
    if held is Held.UNKNOWN and outcome.result is not Result.DENIED:
        return "Squid would not say whether it holds it"
    if held in (Held.FRESH, Held.STALE):
        return None
    return why_refused(outcome) or _WHY_MISSING.get(outcome.result, _EVICTED)


def why_refused(outcome: Outcome) -> str | None:
    """If the origin sent something else than the object. Squid may have kept even that."""
    if outcome.status in (None, 200) or outcome.result in (Result.DENIED, Result.THROTTLED):
        return None
    hint = "; no credentials are sent" if outcome.status in (401, 403) else ""
    return f"the origin answered {outcome.status}{hint}"


def bytes_from_origins(outcomes: list[Outcome]) -> int:
    from_cache = Result.ALREADY_CACHED, Result.REVALIDATED
    return sum(outcome.size for outcome in outcomes if outcome.result not in from_cache)
