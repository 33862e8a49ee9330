"""The results, for people and as JSON."""

from itertools import groupby

from benchmarks.clients.situations import SITUATIONS
from benchmarks.clients.targets import checks, extra, percent, share_of_oracle

_VERDICTS = {True: "met", False: "MISSED"}
_HEADS = (
    *("", "None, s", "Oracle, s", "Daemon, s", "Share", "Requests", "Hits: none/oracle/daemon", "Joined"),
    *("Used", "Hit ratio", "Simulated", "Extra requests", "Extra MB", "Load"),
)


def as_dict(comparison):
    trials = {name: getattr(comparison, name) for name in ("none", "oracle", "daemon")}
    return comparison._asdict() | {
        **{name: trial and trial._asdict() for name, trial in trials.items()},
        "share_of_saving": share_of_oracle(comparison, "seconds"),
        "checks": [check._asdict() for check in checks(comparison)],
    }


def show(comparisons):
    for name, group in groupby(comparisons, lambda comparison: comparison.situation):
        group = list(group)
        print(f"\n{SITUATIONS[name].title} ({name})\n")
        _table([_HEADS, *map(_row, group)])
        print()
        _table([_verdict(each.label, check) for each in group for check in checks(each)], str.ljust)
    made = [check for comparison in comparisons for check in checks(comparison)]
    aims = [check.aim_met for check in made if check.aim]
    required = sum(check.met for check in made)
    print(f"\nRequired: {required} of {len(made)} met. Aims: {sum(aims)} of {len(aims)} met.")
    if any(comparison.remembered for comparison in comparisons):
        print("* Against baselines remembered from an earlier run: for development only, not to be quoted.")


def _row(comparison):
    none, oracle, daemon = comparison.none, comparison.oracle, comparison.daemon
    return (
        comparison.label + "*" * comparison.remembered,
        *(f"{trial.seconds:.1f}" if trial else "-" for trial in (none, oracle, daemon)),
        percent(share_of_oracle(comparison, "hits" if comparison.situation == "pages" else "seconds")),
        str(daemon.requests),
        "/".join(str(trial.hits) if trial else "-" for trial in (none, oracle, daemon)),
        str(daemon.joined),
        str(comparison.totals["used"]),
        f"{daemon.hits / daemon.requests:.0%}",
        percent(comparison.simulated_hit_ratio),
        f"{extra(comparison, 'origin_requests'):+} on {none.origin_requests}",
        f"{extra(comparison, 'origin_bytes') / 1e6:+.1f} on {none.origin_bytes / 1e6:.1f}",
        str(comparison.load),
    )


def _verdict(label, check):
    aim = f"aim {check.aim}: {_VERDICTS[check.aim_met].lower()}" if check.aim else ""
    return label, check.name, check.measured, f"required {check.required}: {_VERDICTS[check.met]}", aim


def _table(rows, align=str.rjust):
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    for first, *rest in rows:
        print("  ".join([first.ljust(widths[0]), *map(align, rest, widths[1:])]).rstrip())
