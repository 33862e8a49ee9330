"""The figures that the project requires of a run, and those that it aims at."""

from typing import NamedTuple

_TIMED = ("empty", "morning", "new-film", "fleet")
_BUDGETED = ("mix", "leavers", "live", "single-file")
_NO_SLOWER = ("leavers", "live", "single-file")
# `simulate` has no bodies, so it cannot foresee what is read from documents.
_SIMULATED = ("empty", "pages", "fresh", "fleet")
_TIMING_NOISE = 0.05


class Check(NamedTuple):
    name: str
    measured: str
    required: str
    met: bool
    aim: str | None = None
    aim_met: bool | None = None


def share_of_oracle(comparison, field):
    """How much of the way from no prefetching to the oracle the daemon went."""
    none, daemon, oracle = comparison.none, comparison.daemon, comparison.oracle
    if not oracle or getattr(oracle, field) == getattr(none, field):
        return None
    return (getattr(daemon, field) - getattr(none, field)) / (getattr(oracle, field) - getattr(none, field))


def extra(comparison, field):
    """What the origin gave beyond what it gives with no prefetching."""
    return getattr(comparison.daemon, field) - getattr(comparison.none, field)


def checks(comparison):
    situation, none, daemon = comparison.situation, comparison.none, comparison.daemon
    if situation in _TIMED:
        yield _share("share of the oracle's saving", share_of_oracle(comparison, "seconds"), aim=0.95)
    if situation == "pages":
        yield _share("share of the oracle's hits", share_of_oracle(comparison, "hits"), aim=1.0)
    if situation == "fresh":
        more = extra(comparison, "origin_requests")
        yield Check("extra origin requests", str(more), "at most 3", more <= 3, "none", more <= 0)
    if situation in _BUDGETED:
        for kind in ("requests", "bytes"):
            share = extra(comparison, f"origin_{kind}") / getattr(none, f"origin_{kind}")
            limit = comparison.budget[f"extra_{kind}"]
            yield Check(f"extra {kind}", f"{share:+.1%}", f"at most {limit:.0%}", share <= limit)
    if situation in _NO_SLOWER:
        slower = daemon.seconds / none.seconds - 1
        yield Check("time", f"{slower:+.0%}", f"no slower, to {_TIMING_NOISE:.0%}", slower <= _TIMING_NOISE)
    if situation in ("live", "morning", "upgrade"):
        missing = extra(comparison, "origin_not_found")
        yield Check("requests for unlisted files", str(missing), "none", missing <= 0)

    identical = daemon.received == none.received
    yield Check("client's bytes", "identical" if identical else "DIFFERENT", "identical", identical)
    used, gained = comparison.totals["used"], daemon.hits - none.hits
    close = abs(used - gained) <= max(2, 0.1 * gained)
    yield Check("status's used", f"{used} for {gained} hits gained", "within 10% or 2", close)
    if situation in _SIMULATED:
        simulated, measured = comparison.simulated_hit_ratio, daemon.hits / daemon.requests
        close = simulated is not None and abs(simulated - measured) <= 0.1
        yield Check(
            "simulate's hit ratio", f"{percent(simulated)} for {measured:.0%}", "within 10 points", close
        )


def percent(share):
    return "-" if share is None else f"{share:.0%}"


def _share(name, share, aim):
    if share is None:
        return Check(name, "the oracle gained nothing", "70%", False)
    return Check(name, f"{share:.0%}", "70%", share >= 0.7, f"{aim:.0%}", share >= aim)
