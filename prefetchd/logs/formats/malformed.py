"""Why lines do not parse, and how to show one without giving away what it holds."""

import re

from prefetchd.logs.formats.fields import EARLIEST_TIME, LONGEST_LINE, latest_time
from prefetchd.model import LONGEST_URL

_SET_FORMAT = "set squid.log_format to the logformat string from squid.conf"
_WRONG_LOG = "Use the access log, usually /var/log/squid/access.log."
UNKNOWN = (
    f"The lines are torn, or in a format that is not built in. If it is a custom one, {_SET_FORMAT}. "
    "Built in are Squid's native format (squid), common and combined."
)
MISMATCH = "The lines do not fit squid.log_format. Compare it with the logformat line in squid.conf."
JSON = f"The lines are JSON. If Squid writes them, {_SET_FORMAT}."
_TOO_LONG = f"A line is longer than {LONGEST_LINE >> 10} KB, so this is hardly a log. {_WRONG_LOG}"
_BINARY = f"This is binary data, neither text nor gzip, bzip2, xz or zstd. {_WRONG_LOG}"
_IMPOSSIBLE_TIME = (
    "The times are before 1993 or far in the future. Check the clocks here and on Squid's machine."
)
_CUT = "Squid cut these lines for their very long URLs. Nothing needs doing."
TORN = (
    "These lines are torn, cut or in another format, and are skipped. If there are many: for a second "
    f"format, {_SET_FORMAT}; with several workers, log with stdio: in place of daemon:."
)
MESSAGES = (
    "They are Squid's own messages from cache.log, as a container mixes them into its output. They are "
    "skipped, and do no harm."
)
ONLY_MESSAGES = f"This is Squid's cache.log, or a container's output with no request in it yet. {_WRONG_LOG}"
UNKNOWN_ZONE = 'The zone name {} has no single known meaning. Set squid.time_zone, as in "America/Chicago".'
CAUSES_OF_SINGLE_LINES = (_CUT, _IMPOSSIBLE_TIME)
_SIGNS = [
    (re.compile(sign), cause)
    for sign, cause in {
        r"PK\x03\x04|.{257}ustar": "This is a zip or tar archive. Unpack it first.",
        r'\[?\s*\{\s*(?:"|$)': JSON,
        r"\d+\.\d{3} +(?:RELEASE|SWAPOUT|SWAPIN|CREATE|SO_FAIL) ": f"This is Squid's store.log. {_WRONG_LOG}",
        r"\d+\.\d{3} +\S+ +\S+ +\w+:\S+$": f"This is a referrer log, with no method or status. {_WRONG_LOG}",
        r'\S+ \[[^]]+\] ".*"$': f"This is a useragent log, with no URLs. {_WRONG_LOG}",
        r"\d+\.\d{3} .* ICAP_[A-Z_]+/\d": f"This is Squid's ICAP log. {_WRONG_LOG}",
        r"(?:http_port|http_access|acl|refresh_pattern) ": f"This is squid.conf. {_WRONG_LOG}",
        r"(?i)<(?:!doctype|html|\?xml)": f"This is a web page or XML. {_WRONG_LOG}",
        r"[^\r]+\r[^\r]+\r": "The lines end in a bare carriage return. Convert them with: tr '\\r' '\\n'",
    }.items()
]
_MESSAGE = re.compile(r"\d{4}/\d\d/\d\d \d\d:\d\d:\d\d(?:\.\d+)?(?: \w+)?\||current master transaction")
_NOT_TEXT = re.compile("[\x00-\x08\x0e-\x1f\ufffd]")
_LONG_URL = re.compile(rf"://\S{{{LONGEST_URL - 200}}}")

_SECRETS_FOLLOW = re.compile(r"(?i)cookie|authorization|passw|credential|token| \[[\w-]+: ")
# A line of unknown layout may hold a secret anywhere, so only what is plainly harmless is shown.
_HARMLESS_OR_WORD = re.compile(
    r"""(?x) (
        \b [a-z]+ :// [\w.-]+ (?: :\d+ )? (?= /(?![^\s]*@) )
      | \b (?: (?:TCP|UDP|HIER|TAG|NONE) (?:_[A-Z]+)* | DIRECT | GET | HEAD | POST | PUT | CONNECT | HTTP
             | Jan | Feb | Mar | Apr | May | Jun | Jul | Aug | Sep | Oct | Nov | Dec
             | \d{9,15} \. \d+ | \d{1,4} ) \b (?![+=@%])
      | (?<= [{,]" ) @?\w+ (?= ": )
    ) | [^\s|,;:"\[\]{}<>()/.=-]+ """
)


def is_message(line: str) -> bool:
    """Whether the line is from cache.log, behind any wrapper."""
    return bool(_MESSAGE.search(line, 0, 400))


def cause_of(line: str) -> str | None:
    """What a line that did not parse tells about its file, if anything."""
    start = line[:1000]
    if cause := next((cause for sign, cause in _SIGNS if sign.match(start)), None):
        return cause
    if len(_NOT_TEXT.findall(start)) > len(start) / 10:
        return _BINARY
    if len(line) > LONGEST_LINE:
        return _TOO_LONG
    stamp = re.match(r"([0-9]{1,20}\.[0-9]{3}) +[0-9]+ \S+ [A-Z_]+/[0-9]", start)
    if stamp and not EARLIEST_TIME <= float(stamp[1]) <= latest_time():
        return _IMPOSSIBLE_TIME
    if _LONG_URL.match(line, max(line.find("://"), 0)):
        return _CUT
    return None


def safe_example(line: str) -> str:
    """The shape of a line: times, addresses, tags and hosts stay, and other words become "*"."""
    start = _SECRETS_FOLLOW.split(line[:400], 1)[0]
    if "\\r\\n" in start or ("\\r\\n" in line and not re.search(r"[A-Z]/\d{3} |\] \"", start)):
        return "(a piece of a header block)"
    shown = _HARMLESS_OR_WORD.sub(lambda found: found[1] or "*", start)
    shown = "".join(c if c.isprintable() else " " for c in shown)
    return shown if len(start) == len(line) and len(shown) <= 160 else f"{shown[:157]}..."
