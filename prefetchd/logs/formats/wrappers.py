"""What syslog, containers and log shippers put around a record."""

import json
import re
from collections.abc import Iterator
from itertools import islice

from prefetchd.logs.formats.fields import decode

_LONGEST_PREFIX, _MOST_PREFIX_WORDS = 400, 32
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
_COLOUR = re.compile(r"\x1b\[[\d;]*m")
_PREFIX_END = re.compile(r"[ \t]++|[|>\]](?![ \t])|(?<!:\d\d):(?![ \t:]|\d\d:)")
# Text that holds one of these is a torn record, or a field in which a client could have spelled one out.
_NO_PREFIX = re.compile(
    r"://|\\r\\n|\d{9}\.\d{3}(?!\d|[ \t]++[a-z\[])|\[\d\d/[A-Z][a-z]{2}/|[A-Z]/\d{3}"
    r"|\b(?:GET|POST|HEAD|CONNECT)\b"
)
_JSON_KEYS = ("log", "MESSAGE", "message")  # Docker and Fluentd, journald, most other shippers
_DOCKER_SPLITS_AT = 16 << 10


def unwrappings(line: str) -> Iterator[tuple[str, str]]:
    """Each text that may be the line's record, the likeliest first, with words for what was around it."""
    if line.startswith("\x1b"):
        line = _COLOUR.sub("", line)
    yield from _behind_prefixes(line)
    if message := json_message(line):
        yield from ((" in JSON", text) for _, text in _behind_prefixes(message))


def json_message(line: str) -> str | None:
    """The line that a JSON object holds, as in the files of Docker's json-file driver."""
    if not line.startswith("{"):
        return None
    try:
        fields = json.loads(line)
    except (ValueError, RecursionError):
        return None
    message = next((fields[key] for key in _JSON_KEYS if isinstance(fields.get(key), str)), "")
    data = message.encode(errors="surrogatepass")
    if len(data) >= _DOCKER_SPLITS_AT and not data.endswith(b"\n"):
        return None
    data = data.strip()
    return None if b"\n" in data or b"\0" in data else decode(data)


def _behind_prefixes(line: str) -> Iterator[tuple[str, str]]:
    # This comes first, since a format that starts with free text would swallow it.
    if syslog := _SYSLOG.match(line):
        yield " behind syslog", line[syslog.end() :]
    yield "", line
    record = _NO_PREFIX.search(line, 0, _LONGEST_PREFIX)
    limit = record.start() + 1 if record else _LONGEST_PREFIX
    for end in islice(_PREFIX_END.finditer(line, 0, _LONGEST_PREFIX), _MOST_PREFIX_WORDS):
        if end.end() > limit:
            break
        if line.count('"', 0, end.end()) % 2 == 0:
            yield " behind a prefix", line[end.end() :]
