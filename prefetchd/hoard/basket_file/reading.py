"""What the user says of a basket file, and what is assumed of the rest."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field

Rows = list[list[str]]

SEPARATORS = {"tab": "\t", "semicolon": ";", "pipe": "|", "comma": ",", "space": " "}
MISSING = {"", "nan", "na", "n/a", "<na>", "#n/a", "none", "null", "?"}
NUMBER = re.compile(r"-?\d+(?:[.,]\d+)?(?:[eE][-+]\d\d?)?")


@dataclass
class Reading:
    separator: str | None = None
    layout: str | None = None
    columns: Sequence[str] = ()  # of "item-rows": those that name the transaction, and then the item's
    notes: list[str] = field(default_factory=list)

    def note(self, text: str) -> None:
        if text not in self.notes:
            self.notes.append(text)


def parse_separator(text: str) -> str:
    mark = SEPARATORS.get(text.lower(), text.replace("\\t", "\t"))
    if len(mark) != 1 or mark in '"\r\n':
        raise ValueError(f"must be one character or one of {', '.join(SEPARATORS)}, got {text!r}")
    return mark
