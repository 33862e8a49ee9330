"""Maven's order of versions, and its ranges such as [1.0,2.0)."""

import re

VersionOrder = list[tuple[int, int, str]]

_QUALIFIERS = {"alpha": -5, "a": -5, "beta": -4, "b": -4, "milestone": -3, "m": -3, "rc": -2, "cr": -2}
_QUALIFIERS |= {"snapshot": -1, "ga": 0, "final": 0, "release": 0, "sp": 1}
_UNKNOWN, _NUMBER, _END = 2, 3, (0, 0, "")
_RANGE = re.compile(r"([\[(])([^,\[\]()]*)(,?)([^,\[\]()]*)([\])])")


def version_order(version: str) -> VersionOrder:
    """Zeros before a qualifier or the end do not count, so 1.0.0-rc1 comes before 1, which equals 1.0."""
    order: VersionOrder = []
    for word in [*re.findall(r"[0-9]+|[a-z]+", version[:256].lower()), "final"]:
        if word.isdigit():
            order.append((_NUMBER, int(word), ""))
            continue
        while order[-1:] in ([(_NUMBER, 0, "")], [_END]):
            order.pop()
        order.append((_QUALIFIERS[word], 0, "") if word in _QUALIFIERS else (_UNKNOWN, 0, word))
    return order


def is_range(constraint: str) -> bool:
    return constraint.startswith(("[", "("))


def in_range(version: str, constraint: str) -> bool:
    order = version_order(version)
    for opening, low, comma, high, closing in _RANGE.findall(constraint[:256].replace(" ", "")):
        lowest, highest = version_order(low), version_order(high if comma else low)
        above = not low or order > lowest or (order == lowest and opening == "[")
        if above and ((comma and not high) or order < highest or (order == highest and closing == "]")):
            return True
    return False
