"""The table of tunnelled hosts, which `inspect` and `setup` both show."""

from typing import TYPE_CHECKING

from prefetchd.cli.common import printable, table
from prefetchd.report.figures import duration, size

if TYPE_CHECKING:
    from rich.table import Table

    from prefetchd.logs.tunnels import Tunnels


def tunnel_table(tunnels: "Tunnels") -> "Table":
    rows = table("Tunnelled host", ">Bytes", ">Share", ">Time open", ">Tunnels")
    for each in tunnels.busiest():
        share = f"{each.bytes / (tunnels.bytes or 1):.0%}"
        rows.add_row(
            printable(each.host), size(each.bytes), share, duration(each.seconds), f"{each.tunnels:,}"
        )
    return rows
