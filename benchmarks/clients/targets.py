"""The figures that the project requires of a run. Each target takes a comparison, and yields its checks."""

from typing import NamedTuple

# Two runs of one trial differ by about this much.
_NOISE_SHARE, _NOISE_SECONDS = 0.05, 0.3
# A new daemon may spend as if clients had drawn this many objects.
_OPENING_CREDIT = 120


class Check(NamedTuple):
    name: str
    measured: str
    required: str
    margin: float  # how far within the requirement; the worst of several runs has the least

    @property
    def met(self):
        return self.margin >= -1e-9


def percent(share):
    return "-" if share is None else f"{share:.0%}"


def share_of_oracle(comparison, field="seconds"):
    """How much of the way from no prefetching to the oracle the daemon went."""
    none, daemon, oracle = comparison.none, comparison.daemon, comparison.oracle
    if not oracle or getattr(oracle, field) == getattr(none, field):
        return None
    return (getattr(daemon, field) - getattr(none, field)) / (getattr(oracle, field) - getattr(none, field))


def extra(comparison, field):
    """What the trial with the daemon has beyond the one with no prefetching."""
    return getattr(comparison.daemon, field) - getattr(comparison.none, field)


def gain(comparison, field="seconds"):
    name = f"share of the oracle's {'saving' if field == 'seconds' else field}"
    share = share_of_oracle(comparison, field)
    yield Check(name, percent(share), "70%", -1 if share is None else share - 0.7)


def gain_in_hits(comparison):
    return gain(comparison, "hits")


def slower_by_at_most(limit):
    def target(comparison):
        slower, alone = extra(comparison, "seconds"), comparison.none.seconds
        allowed = max(limit * alone, _NOISE_SHARE * alone, _NOISE_SECONDS)
        required = f"at most {limit:.0%} slower" if limit else "no slower"
        yield Check("time", f"{slower / alone:+.0%}", required, (allowed - slower) / alone)

    return target


no_slower = slower_by_at_most(0)


def traffic_within(**limits):
    """`limits` are shares, of `requests` and of `bytes`."""

    def target(comparison):
        for kind, limit in limits.items():
            share = extra(comparison, f"origin_{kind}") / getattr(comparison.none, f"origin_{kind}")
            yield Check(f"extra {kind}", f"{share:+.1%}", f"at most {limit:.0%}", limit - share)

    return target


def within_budget(comparison):
    return traffic_within(**{key.removeprefix("extra_"): v for key, v in comparison.budget.items()})(
        comparison
    )


def within_opening_budget(comparison):
    """For a new daemon and a job of a few requests, where the opening credit is most of the budget."""
    times = 1 + _OPENING_CREDIT / comparison.none.origin_requests
    limits = {key.removeprefix("extra_"): share * times for key, share in comparison.budget.items()}
    return traffic_within(**limits)(comparison)


def mostly_hits(comparison):
    share = comparison.daemon.hits / comparison.daemon.requests
    yield Check("found in the cache", percent(share), "95%", share - 0.95)


def origin_left_alone(comparison):
    more = extra(comparison, "origin_requests")
    yield Check("extra origin requests", str(more), "at most 3", 3 - more)


def nothing_unlisted(comparison):
    missing = extra(comparison, "origin_not_found")
    yield Check("requests for unlisted files", str(missing), "none", -missing)


def _both(comparison, figure):
    return comparison.none.figures[figure], comparison.daemon.figures[figure]


def no_more_stalls(comparison):
    alone, aided = _both(comparison, "stalled")
    yield Check("stalls", f"{aided:.1f} s for {alone:.1f}", "at most 0.5 s more", alone + 0.5 - aided)


def bystander_spared(comparison):
    alone, aided = _both(comparison, "bystander_seconds")
    measured = f"{aided / alone:.2f} times ({aided:.2f} s for {alone:.2f})"
    yield Check("bystander's wait", measured, "at most 1.6 times", 1.6 - aided / alone)


def seldom_refused(comparison):
    alone, aided = _both(comparison, "refused")
    yield Check("refusals in the second job", f"{aided} for {alone}", "at most 3", 3 - aided)


def right_ranges(comparison):
    races, wrong = (comparison.daemon.figures[name] for name in ("races", "wrong_ranges"))
    yield Check("wrong ranges", f"{wrong} in {races} races", "none, in at least one", -wrong if races else -1)


def same_bytes(comparison):
    same = comparison.daemon.received == comparison.none.received
    yield Check("client's bytes", "identical" if same else "DIFFERENT", "identical", 0 if same else -1)


def true_status(comparison):
    used, gained = comparison.totals["used"], extra(comparison, "hits")
    margin = max(2, 0.1 * gained) - abs(used - gained)
    yield Check("status's used", f"{used} for {gained} hits gained", "within 10% or 2", margin)
    said, saved = comparison.totals["seconds_saved"], -extra(comparison, "seconds")
    margin = max(1.5, 0.25 * saved) - abs(said - saved)
    yield Check("status's saved time", f"{said:.1f} s for {saved:.1f}", "within 25% or 1.5 s", margin)


def true_simulation(comparison):
    if not comparison.again:
        simulated, measured = (
            comparison.simulated_hit_ratio,
            comparison.daemon.hits / comparison.daemon.requests,
        )
        margin = -1 if simulated is None else 0.1 - abs(simulated - measured)
        yield Check(
            "simulate's hit ratio", f"{percent(simulated)} for {measured:.0%}", "within 10 points", margin
        )
