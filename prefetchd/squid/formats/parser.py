"""Lines in, Requests out, and a count of what was left over."""

from prefetchd.model import Request
from prefetchd.squid.formats import native
from prefetchd.squid.formats.fields import LONGEST_LINE, decode


class Parser:
    def __init__(self, log_format: str = "auto") -> None:
        self.lines = 0
        self.malformed = 0
        self.examples: list[str] = []
        self.format_name = "squid"

    def parse(self, block: bytes) -> list[Request]:
        """The records of whole lines, in file order. The last line may lack its newline."""
        return list(filter(None, self.parse_lines(block)))

    def parse_lines(self, block: bytes) -> list[Request | None]:
        """As `parse`, with None for each line that holds no record."""
        text = decode(block)
        entries = native.read_block(text if text.endswith("\n") else text + "\n", self._read)
        self.lines += len(entries)
        return entries

    def diagnosis(self) -> str:
        return "its lines are in no format that prefetchd knows. Set squid.log_format."

    def _read(self, line: str) -> Request | None:
        line = line.rpartition("\0")[2].strip(" \t\r\ufeff")
        if not line:
            self.lines -= 1
            return None
        request = native.Native().read(line, True) if len(line) <= LONGEST_LINE else None
        self.malformed += request is None
        return request
