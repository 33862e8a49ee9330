"""Lines in, Requests out, and an account of what was left over."""

import re
from collections import Counter
from functools import cache

from prefetchd.logs.formats import malformed
from prefetchd.logs.formats.custom import CustomFormat
from prefetchd.logs.formats.fields import LONGEST_LINE, Format, decode
from prefetchd.logs.formats.httpd import HttpdFormat
from prefetchd.logs.formats.native import NativeFormat, read_block
from prefetchd.model import Fields, Request, UsageError, fields_of, remove, requests_of

_EXAMPLES = 3
_LINES_DIAGNOSED = 200
_BLANKS = " \t\r\x0c\x1a\ufeff"  # with DOS's end-of-file mark, and the BOM of each file that was joined
_TEN_DIGIT_TIME = 1_000_000_000

_PF1 = "pf1 %ts.%03tu %tr %>a %>lp %#un %Ss %03>Hs %Sh %<st %rm %#.4000>ru %#.128mt %#{Referer}>h "
_PF1 += "%#.128{Accept-Encoding}>h %#note %#.64{Range}>h" + " %#note" * 7
_SYSLOG = re.compile(
    r"""(?x) (?: \d{1,6} \ (?=<) )? (?: <\d{1,3}> )?
    (?: 1 (?: \ [^ ]++ ){5} \ (?: - | (?: \[ (?: [^\]\\] | \\. )*+ \] )++ ) \ \ufeff?  # RFC 5424
      | (?: (?: [A-Z][a-z]{2} \ + ){1,2} \d\d? \ (?: \d{4} \ )? \d\d:\d\d:\d\d [\d.]*+  # RFC 3164
          | \d{4}-\d\d-\d\d [T ] \d\d:\d\d:\d\d [^ ]*+ )  # rsyslog, containers
        (?: (?: \ [^ ]++ ){0,3}? \ [^ ]+: (?<!::) | \ std(?:out|err) \ F )? \ ++
      | (?<=>) [^ ]+: \ ++
      | (?: [^ ]++ \ )? [^ \[]++ \[ \d++ \]: \ ++ )""",
    re.ASCII,
)


@cache
def _built_in() -> dict[str, list[Format]]:
    native: list[Format] = [NativeFormat()]
    httpd: list[Format] = [HttpdFormat()]
    every = [*native, *httpd, CustomFormat(_PF1, "pf1")]
    return {"auto": every, "squid": native, "extended": native, "common": httpd, "combined": httpd}


class Parser:
    """`lines` less `malformed` is the number of Requests: a torn record with one glued to it is two lines."""

    def __init__(self, log_format: str = "auto") -> None:
        if "%" in log_format:
            self._formats: list[Format] = [CustomFormat(log_format)]
        elif log_format in _built_in():
            self._formats = _built_in()[log_format]
        else:
            raise UsageError(
                'squid.log_format: must be "auto", "squid", "common", "combined", or the %-codes of a '
                f"logformat line in squid.conf, got {log_format[:40]!r}"
            )
        self._log_format = log_format
        self._has_fast_path = isinstance(self._formats[0], NativeFormat)
        self._seen: Counter[str] = Counter()
        self._causes: Counter[str] = Counter()
        self.lines = 0
        self.malformed = 0
        self.examples: list[str] = []

    @property
    def format_name(self) -> str:
        """The formats met so far, the commonest first."""
        return " + ".join(name for name, count in self._seen.most_common() if count) or "unknown"

    def parse(self, block: bytes) -> list[Request]:
        """The records of whole lines, in file order. The last line may lack its newline."""
        return list(filter(None, self.parse_lines(block)))

    def parse_lines(self, block: bytes) -> list[Request | None]:
        """As `parse`, with None for each line that holds no record."""
        text = _whole_lines(block)
        entries: list[Request | None]
        if self._has_fast_path:
            fields, gaps = read_block(text, self._read, self._seen)
            entries = [*requests_of(fields)]
            for number in gaps:
                entries[number] = None
        else:
            entries = [self._read(line) for line in text.split("\n")[:-1]]
        self.lines += len(entries)
        return entries

    def parse_fields(self, block: bytes) -> Fields:
        """As `parse`, a field at a time."""
        if not self._has_fast_path:
            return fields_of(self.parse(block))
        fields, gaps = read_block(_whole_lines(block), self._read, self._seen)
        self.lines += len(fields["time"])
        remove(fields, gaps)
        return fields

    def diagnosis(self) -> str:
        """The likely cause of the malformed lines, and its cure."""
        if not self.malformed:
            return "every line parses." if self.lines else "the log is empty."
        count = f"{self.malformed:,} of {self.lines:,} lines do not parse"
        if self.malformed == self.lines:
            count = f"no line parses (of {self.lines:,})"
        return f"{count}. {self.cause()} The first looks like: {self.examples[0]}"

    def cause(self) -> str:
        """The part of the diagnosis that says why, and what to do."""
        cause = self._causes.most_common(1)[0][0] if self._causes else malformed.TORN
        # Among many good lines, a fragment that looks like another kind of file is still a fragment.
        rare = self.malformed * 2 < self.lines
        return malformed.TORN if rare and cause not in malformed.CAUSES_OF_SINGLE_LINES else cause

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
        found = _record(self._formats, line, whole) if fits else None
        digits_meet = False
        if fits and not found and (start := self._glued_at(line)):
            torn, found = line[:start], _record(self._formats, line[start:], whole)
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

    def _glued_at(self, line: str) -> int | None:
        return next(filter(None, (known.glued_at(line) for known in self._formats)), None)

    def _reject(self, line: str, fits: bool) -> None:
        self.malformed += 1
        if len(self.examples) < _EXAMPLES:
            self.examples.append(malformed.safe_example(line))
        if self.malformed <= _LINES_DIAGNOSED:
            self._causes[self._cause_of(line, fits)] += 1

    def _cause_of(self, line: str, fits: bool) -> str:
        cause = malformed.cause_of(line)
        if self._log_format == "auto":
            return cause or malformed.UNKNOWN
        found = _record(_built_in()["auto"], line, True) if fits else None
        if found and not _record(self._formats, line, True):
            return f'The lines are in the {found[0]} format. Set squid.log_format = "auto".'
        if not cause or (cause == malformed.JSON and "%" in self._log_format):
            return malformed.MISMATCH
        return cause


def _whole_lines(block: bytes) -> str:
    text = decode(block)
    # Like a line that runs into padding, one with no newline may be unfinished.
    return text + "\0\n" if text and text[-1] != "\n" else text


def _record(formats: list[Format], line: str, whole: bool) -> tuple[str, Request] | None:
    # The prefix is tried first, since a format that starts with free text would swallow it.
    if prefix := _SYSLOG.match(line):
        for known in formats:
            if found := known.read(line[prefix.end() :], whole):
                return f"{found[0]} behind syslog", found[1]
    for known in formats:
        if found := known.read(line, whole):
            return found
    return None


def _same_day(torn: str, time: float) -> bool:
    stamp = re.search(r"(?<![0-9])([0-9]{9,10})\.", torn[:200])
    return stamp is not None and abs(int(stamp[1]) - time) < 86400
