"""dpkg's order of versions (Debian Policy 5.6.12)."""

import re

VersionOrder = list[list[tuple[list[int], int]]]


def version_order(version: str) -> VersionOrder:
    epoch, _, rest = version[:256].partition(":") if ":" in version else ("", "", version[:256])
    upstream, _, revision = rest.rpartition("-") if "-" in rest else (rest, "", "")
    return [_part_order(part) for part in (epoch, upstream, revision)]


def _part_order(part: str) -> list[tuple[list[int], int]]:
    # A tilde sorts before the end of the text, and letters before the other signs.
    runs = re.findall(r"([^0-9]*)([0-9]*)", part or "0")
    return [
        ([-1 if c == "~" else ord(c) + 256 * (not c.isalpha()) for c in text] + [0], int(digits or 0))
        for text, digits in runs
    ]
