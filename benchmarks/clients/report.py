"""The results, for people and as JSON."""

from itertools import groupby

from benchmarks.clients.situations import SITUATIONS, checks
from benchmarks.clients.targets import extra, percent, share_of_oracle

_VERDICTS = {True: "met", False: "MISSED"}
_HEADS = (
    *("", "Seed", "Job", "Link", "None, s", "Oracle, s", "Daemon, s", "Share", "Said, s", "Requests"),
    *("Hits", "Joined", "Extra requests", "Extra MB", "Load"),
)


def as_dict(comparison):
    trials = {name: getattr(comparison, name) for name in ("none", "oracle", "daemon")}
    return comparison._asdict() | {
        **{name: trial and trial._asdict() for name, trial in trials.items()},
        "share_of_saving": share_of_oracle(comparison),
        "checks": [check._asdict() | {"met": check.met} for check in checks(comparison)],
    }


def worst_checks(comparisons):
    """For each client and check, the run with the least margin."""
    worst = {}
    for comparison in comparisons:
        for check in checks(comparison):
            key = _label(comparison), check.name
            if key not in worst or check.margin < worst[key][0].margin:
                worst[key] = check, comparison.seed
    return [(label, check, seed) for (label, _), (check, seed) in worst.items()]


def show(comparisons):
    verdicts = []
    for name, group in groupby(comparisons, lambda comparison: comparison.situation):
        group = list(group)
        print(f"\n{SITUATIONS[name].title} ({name})\n")
        _table([_HEADS, *map(_row, group)])
        print()
        worst = worst_checks(group)
        _table([_verdict(*each) for each in worst], str.ljust)
        verdicts += [check.met for _, check, _ in worst]
    print(f"\nOf {len(verdicts)} required figures, each at its worst seed, {sum(verdicts)} are met.")
    if any(comparison.remembered for comparison in comparisons):
        print("* Against baselines remembered from an earlier run: for development only, not to be quoted.")


def _label(comparison):
    return comparison.client + " again" * comparison.again


def _row(comparison):
    none, oracle, daemon = comparison.none, comparison.oracle, comparison.daemon
    return (
        _label(comparison) + "*" * comparison.remembered,
        str(comparison.seed),
        comparison.job,
        comparison.link,
        *(f"{trial.seconds:.1f}" if trial else "-" for trial in (none, oracle, daemon)),
        percent(share_of_oracle(comparison, "hits" if comparison.situation == "pages" else "seconds")),
        f"{comparison.totals['seconds_saved']:.1f}",
        str(daemon.requests),
        "/".join(str(trial.hits) if trial else "-" for trial in (none, oracle, daemon)),
        str(daemon.joined),
        f"{extra(comparison, 'origin_requests'):+} on {none.origin_requests}",
        f"{extra(comparison, 'origin_bytes') / 1e6:+.1f} on {none.origin_bytes / 1e6:.1f}",
        str(comparison.load),
    )


def _verdict(label, check, seed):
    return (
        label,
        check.name,
        check.measured,
        f"seed {seed}",
        f"required {check.required}: {_VERDICTS[check.met]}",
    )


def _table(rows, align=str.rjust):
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    for first, *rest in rows:
        print("  ".join([first.ljust(widths[0]), *map(align, rest, widths[1:])]).rstrip())
