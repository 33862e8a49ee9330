"""Whether the log can be read and parsed, and whether its traffic can be helped."""

import getpass
import grp
import os
import stat
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

from prefetchd.config import Settings
from prefetchd.doctor.finding import Finding, Level
from prefetchd.logs.formats import Parser
from prefetchd.logs.own import OwnLines
from prefetchd.logs.survey import Survey
from prefetchd.model import Request, counted
from prefetchd.training.diagnosis import merged_clients

_SAMPLE = 4 << 20
_MANY_MALFORMED, _MANY_STRIPPED, _MANY_TUNNELS = 0.01, 0.1, 0.5


def check_log(settings: Settings) -> tuple[list[Finding], list[Request] | None]:
    """The findings, and the clients' latest requests, or None if it cannot be read."""
    path = settings.squid.access_log
    try:
        if not stat.S_ISREG(path.stat().st_mode):
            cure = "Set squid.access_log to the file that squid.conf's access_log line names."
            return [Finding("log", Level.FAIL, f"{path} is not a regular file", cure)], None
        block = _last_lines(path)
    except OSError as error:
        return [_unreadable(path, error)], None
    parser, survey = Parser.of(settings), Survey()
    requests = parser.parse(block)
    others = requests
    with suppress(OSError):  # the journal is private to the daemon's user
        others = list(OwnLines(settings).others(requests))
    survey.add(others)
    survey.finish(parser)
    readable = Finding("log", Level.OK, f"{path} is readable by {own_user_name()}")
    findings = [readable, _format(parser), *_traffic(survey)]
    if merged := merged_clients([request for request in others if request.learnable], settings):
        findings.append(Finding("clients", Level.WARN, "many clients seem to count as one", merged))
    return findings, others


def own_user_name() -> str:
    try:
        return getpass.getuser()
    except (KeyError, OSError):
        return f"user {os.geteuid()}"


def _last_lines(path: Path) -> bytes:
    with path.open("rb") as file:
        start = file.seek(max(0, os.fstat(file.fileno()).st_size - _SAMPLE))
        block = file.read(_SAMPLE)
    if b"\n" not in block:
        return block
    return block[block.find(b"\n") + 1 if start else 0 : block.rfind(b"\n") + 1]


def _unreadable(path: Path, error: OSError) -> Finding:
    message = f"{path}: {error.strerror}"
    if isinstance(error, PermissionError):
        group = "proxy"
        with suppress(OSError, KeyError):
            group = grp.getgrgid(path.stat().st_gid).gr_name
        cure = f"Join the log's group, then log in again: sudo usermod -aG {group} {own_user_name()}"
        if group == "root":
            cure = "Give the log to Squid's group, proxy, with mode 640, and run as a member of that group."
        return Finding("log", Level.FAIL, message, cure)
    cure = "Set squid.access_log to the file that Squid writes, or have Squid write this one:"
    return Finding("log", Level.FAIL, message, cure, (f"access_log daemon:{path.absolute()} squid",))


def _format(parser: Parser) -> Finding:
    if not parser.lines:
        return Finding("format", Level.SKIP, "the log is empty")
    broken = parser.malformed - parser.messages  # lines of cache.log do no harm
    if broken > _MANY_MALFORMED * parser.lines:
        level = Level.FAIL if broken * 2 > parser.lines else Level.WARN
        message = (
            f"{counted(parser.malformed, 'line does', 'lines do')} not parse, of the last {parser.lines:,}"
        )
        return Finding("format", level, message, f"{parser.cause()} One looks like: {parser.examples[0]}")
    parsed = counted(parser.lines - parser.malformed, "line parses", "lines parse")
    return Finding("format", Level.OK, f"{parser.format_name}; {parsed}, of the last {parser.lines:,}")


def _traffic(survey: Survey) -> Iterator[Finding]:
    if survey.first is None:
        return
    advice = {share.name: share.advice for share in survey.shares()}
    message = f"{survey.share('stripped_queries'):.0%} of lines have a stripped query"
    if survey.share("stripped_queries") > _MANY_STRIPPED:
        yield Finding("queries", Level.WARN, message, advice["stripped_queries"], ("strip_query_terms off",))
    else:
        yield Finding("queries", Level.OK, message)
    if max(survey.tunnelled_share, survey.share("tunnels")) > _MANY_TUNNELS:
        yield Finding("tunnels", Level.WARN, survey.about_tunnels(), advice["tunnels"])
    else:
        yield Finding("tunnels", Level.OK, survey.about_tunnels())
    if rejected := survey.rejected_ca():
        yield Finding("client_trust", Level.WARN, *rejected)
    if survey.share("hostless") > survey.share("learnable"):
        message = f"{survey.share('hostless'):.0%} of lines have a URL with no host"
        yield Finding("urls", Level.FAIL, message, advice["hostless"])
