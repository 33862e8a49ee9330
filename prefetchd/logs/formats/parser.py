"""Lines in, Requests out, and an account of what was left over."""

import re
from collections import Counter
from typing import Self

import numpy as np

from prefetchd.columns import Array, RequestColumns, Requester, objects_of
from prefetchd.config import Settings
from prefetchd.logs.formats import malformed
from prefetchd.logs.formats.custom import CustomFormat
from prefetchd.logs.formats.fields import LONGEST_LINE, LineFormat, decode
from prefetchd.logs.formats.httpd import HttpdFormat
from prefetchd.logs.formats.native import NativeFormat
from prefetchd.logs.formats.times import Calendar
from prefetchd.logs.formats.usual import read_usual
from prefetchd.logs.formats.wrappers import json_message, unwrappings
from prefetchd.model import Request, UsageError

_EXAMPLES = 3
_LINES_DIAGNOSED = 200
_BLANKS = " \t\r\x0c\x1a\ufeff"  # with DOS's end-of-file mark, and the BOM of each file that was joined
_TEN_DIGIT_TIME = 1_000_000_000

_PF1 = "pf1 %ts.%03tu %tr %>a %>lp %#un %Ss %03>Hs %Sh %<st %rm %#.4000>ru %#.128mt %#{Referer}>h "
_PF1 += "%#.128{Accept-Encoding}>h %#note %#.64{Range}>h" + " %#note" * 7


class Parser:
    """`lines` less `malformed` is the number of Requests: a torn record with one glued to it is two lines.

    `messages` counts those of the malformed lines that are from Squid's cache.log.
    """

    def __init__(
        self,
        log_format: str = "auto",
        *,
        client: str = "user",
        site: str | None = None,
        time_zone: str | None = None,
    ) -> None:
        self._log_format, self._client, self._site = log_format, client, site
        self._calendar = calendar = Calendar(time_zone)
        native, httpd = NativeFormat(), HttpdFormat(calendar)
        self._built_in: list[LineFormat] = [native, httpd, CustomFormat(_PF1, calendar, "pf1")]
        named: dict[str, LineFormat] = {
            "squid": native,
            "extended": native,
            "common": httpd,
            "combined": httpd,
        }
        self._custom = CustomFormat(log_format, calendar) if "%" in log_format else None
        if chosen := self._custom or named.get(log_format):
            self._formats = [chosen]
        elif log_format == "auto":
            self._formats = self._built_in
        else:
            raise UsageError(
                'squid.log_format: must be "auto", "squid", "common", "combined", or the %-codes of a '
                f"logformat line in squid.conf, got {log_format[:40]!r}"
            )
        self._seen: Counter[str] = Counter()
        self._causes: Counter[str] = Counter()
        self.lines = self.malformed = self.messages = 0
        self._lost_a_request = False
        self.examples: list[str] = []

    @classmethod
    def of(cls, settings: Settings) -> Self:
        squid = settings.squid
        return cls(squid.log_format, client=squid.client, site=squid.site, time_zone=squid.time_zone)

    @property
    def format_name(self) -> str:
        """The formats met so far, the commonest first."""
        return " + ".join(name for name, count in self._seen.most_common() if count) or "unknown"

    def parse(self, block: bytes) -> list[Request]:
        """The records of whole lines, in file order. The last line may lack its newline."""
        return list(self.parse_columns(block))

    def parse_lines(self, block: bytes) -> list[Request | None]:
        """As `parse`, with None for each line that holds no record."""
        requests, has_record = self._read_block(block)
        records = iter(requests)
        return [next(records) if each else None for each in has_record.tolist()]

    def parse_columns(self, block: bytes) -> RequestColumns:
        return self._read_block(block)[0]

    def diagnosis(self) -> str:
        """The likely cause of the malformed lines, and its cure."""
        if not self.malformed:
            return "every line parses." if self.lines else "the log is empty."
        if (cause := self.cause()) == malformed.MESSAGES:
            return f"lines that are no requests: {self.malformed:,} of {self.lines:,}. {cause}"
        count = (
            f"{self.malformed:,} of {self.lines:,} lines {'does' if self.malformed == 1 else 'do'} not parse"
        )
        if self.malformed == self.lines:
            count = f"no line parses (of {self.lines:,})"
        return f"{count}. {cause} The first looks like: {self.examples[0]}"

    def cause(self) -> str:
        """The part of the diagnosis that says why, and what to do."""
        if self.messages * 2 > self.malformed and not self._lost_a_request:
            return malformed.MESSAGES if self.malformed < self.lines else malformed.ONLY_MESSAGES
        if zone := self._calendar.unknown_zone:
            return malformed.UNKNOWN_ZONE.format(zone)
        cause = self._causes.most_common(1)[0][0] if self._causes else malformed.TORN
        # Among many good lines, a fragment that looks like another kind of file is still a fragment.
        rare = self.malformed * 2 < self.lines
        return malformed.TORN if rare and cause not in malformed.CAUSES_OF_SINGLE_LINES else cause

    def _read_block(self, block: bytes) -> tuple[RequestColumns, Array]:
        """The records, and whether each line holds one."""
        text = _whole_lines(block)
        if isinstance(self._formats[0], NativeFormat):
            requests, has_record = read_usual(text)
            self._note_usual(requests)
        else:
            requests, has_record = RequestColumns.of([]), np.zeros(text.count("\n"), bool)
        self.lines += len(has_record)
        if not has_record.all():
            requests = self._with_unusual(requests, has_record, text.split("\n"))
        return self._as_configured(requests), has_record

    def _note_usual(self, requests: RequestColumns) -> None:
        extended = int(requests.exchanges.array(lambda exchange: exchange.accept_encoding is not None).sum())
        self._seen["extended"] += extended
        self._seen["squid"] += len(requests) - extended

    def _with_unusual(self, usual: RequestColumns, has_record: Array, lines: list[str]) -> RequestColumns:
        """Reads the lines that have no record yet, and marks those that give one."""
        numbers = np.flatnonzero(~has_record).tolist()
        found = {number: request for number in numbers if (request := self._read(lines[number]))}
        order = np.argsort([*np.flatnonzero(has_record).tolist(), *found])
        has_record[list(found)] = True
        return RequestColumns.joined([usual, RequestColumns.of(list(found.values()))])[order]

    def _as_configured(self, requests: RequestColumns) -> RequestColumns:
        if site := self._site:
            requests.urls = objects_of(site + url if url.startswith("/") else url for url in requests.urls)
        if self._client != "user":
            requests.requesters = requests.requesters.map(self._by_address)
        return requests

    def _by_address(self, requester: Requester) -> Requester:
        forwarded = requester.forwarded if self._client == "forwarded" else None
        return requester._replace(address=forwarded or requester.address, user=None)

    def _read(self, physical: str) -> Request | None:
        line, torn, whole = physical, "", True
        if "\0" in line:
            # A crash or a truncation leaves NULs, and Squid 5 writes one where it cuts a long line.
            whole = line[-1] != "\0"
            torn, _, line = line.rstrip("\0").rpartition("\0")
            torn = torn.strip("\0" + _BLANKS)
        fits = len(line) <= LONGEST_LINE // 4 or len(line.encode()) <= LONGEST_LINE
        line = line.strip(_BLANKS) if fits else line
        if not line and not torn:
            self.lines -= 1
            return None
        found = self._record(line, whole) if fits else None
        digits_meet = False
        if fits and not found and (start := self._glued_at(line)):
            torn, found = line[:start], _first_reading(self._formats, line[start:], whole)
            digits_meet = line[start - 1 : start + 1].isdigit()
        # Behind torn text, a time may have gained digits or lost its first. The torn record's time can tell.
        if found and torn and (digits_meet or found[1].time < _TEN_DIGIT_TIME):
            found = found if _same_day(torn, found[1].time) else None
        if not found:
            self._reject(physical.strip("\0" + _BLANKS) or line, fits)
            return None
        if torn:
            self.lines += 1
            self._reject(torn, True)
        self._seen[found[0]] += 1
        return found[1]

    def _record(self, line: str, whole: bool) -> tuple[str, Request] | None:
        if found := _first_reading(self._formats, line, whole):
            return found
        # A log keeps the lines from before its logformat was changed.
        if self._custom and not any(self._custom.fits(text) for _, text in unwrappings(line)):
            return _first_reading(self._built_in, line, whole)
        return None

    def _glued_at(self, line: str) -> int | None:
        return next(filter(None, (known.glued_at(line) for known in self._formats)), None)

    def _reject(self, line: str, fits: bool) -> None:
        self.malformed += 1
        if len(self.examples) < _EXAMPLES:
            self.examples.append(malformed.safe_example(line))
        if malformed.is_message(line):
            self.messages += 1
            return
        self._lost_a_request |= "GET" in line or "CONNECT" in line
        if self._causes.total() < _LINES_DIAGNOSED:
            self._causes[self._cause_of(line, fits)] += 1

    def _cause_of(self, line: str, fits: bool) -> str:
        # Docker's JSON is understood, so the fault is with what it holds.
        cause = malformed.cause_of((line.startswith('{"log":') and fits and json_message(line)) or line)
        if self._log_format == "auto":
            return cause or malformed.UNKNOWN
        found = _first_reading(self._built_in, line, True) if fits and not self._custom else None
        if found and not _first_reading(self._formats, line, True):
            return f'The lines are in the {found[0]} format. Set squid.log_format = "auto".'
        if not cause or (cause == malformed.JSON and self._custom):
            return malformed.MISMATCH
        return cause


def _whole_lines(block: bytes) -> str:
    text = decode(block)
    # Like a line that runs into padding, one with no newline may be unfinished.
    return text + "\0\n" if text and text[-1] != "\n" else text


def _first_reading(formats: list[LineFormat], line: str, whole: bool) -> tuple[str, Request] | None:
    for wrapper, text in unwrappings(line):
        for known in formats:
            if found := known.read(text, whole):
                return found[0] + wrapper, found[1]
    return None


def _same_day(torn: str, time: float) -> bool:
    stamp = re.search(r"(?<![0-9])([0-9]{9,10})\.", torn[:200])
    return stamp is not None and abs(int(stamp[1]) - time) < 86400
