from typing import TYPE_CHECKING, Annotated

import typer

from prefetchd.cli.common import JsonFlag, console, print_json, printable, table

if TYPE_CHECKING:
    from prefetchd.doctor.finding import Finding

_STYLES = {"ok": "green", "warn": "bold yellow", "fail": "bold red", "skip": "dim"}


def command(
    context: typer.Context,
    url: Annotated[
        str | None,
        typer.Argument(
            metavar="URL", help="Fetch this through Squid, to prove that a prefetch becomes a hit."
        ),
    ] = None,
    as_json: JsonFlag = False,
) -> None:
    """Check the config, the log, Squid and the database, and say how to mend each fault."""
    from prefetchd.doctor.checkup import check_up

    findings = check_up(context.obj, url)
    failed = [finding.check for finding in findings if finding.level == "fail"]
    if as_json:
        print_json({"ok": not failed, "checks": [finding._asdict() for finding in findings]})
    else:
        _print(findings)
    if failed:
        raise typer.Exit(2 if "config" in failed else 1)


def _print(findings: "list[Finding]") -> None:
    from rich.text import Text

    out, rows = console(), table("", "", "")
    rows.show_header = False
    for check, level, message, cure, squid_conf in findings:
        lines = [*message.split("\n"), *cure.splitlines(), *(f"    {line}" for line in squid_conf)]
        rows.add_row(Text(level, _STYLES[level]), check, "\n".join(map(printable, lines)))
    out.width = min(out.width, 120) if out.is_terminal else out.width
    with out.capture() as drawn:
        out.print(rows)
    print("\n".join(line.rstrip() for line in drawn.get().splitlines()))
    levels = [finding.level.value for finding in findings]
    ending = "Mend the failures, and run this again." if "fail" in levels else "Ready to run."
    print(f"\nFailures: {levels.count('fail')}. Warnings: {levels.count('warn')}. {ending}")
