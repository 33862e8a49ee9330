"""Whether Squid lets us in, and whether our lines come back soon and are known for ours.

Every probe says only-if-cached, which Squid answers without contacting an origin.
"""

import asyncio
import os
import secrets
import statistics
import tempfile
import time
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

from aiohttp import ClientResponse

from prefetchd.config import Settings
from prefetchd.doctor.finding import Finding, Level
from prefetchd.doctor.gain import check_headers
from prefetchd.doctor.proof import prove
from prefetchd.logs.formats import Parser
from prefetchd.logs.own import PROBE_PATH, OwnLines
from prefetchd.logs.tail import Tail
from prefetchd.model import Request, Variant, host_of
from prefetchd.predict.guard import Guard
from prefetchd.squid import cures, replies
from prefetchd.squid.client import ProxyClient
from prefetchd.squid.probes import PROBE_TIMEOUT
from prefetchd.squid.session import Unreachable

PROBE_HOST = "prefetchd-doctor.invalid"  # deploy/squid/prefetchd.conf lets it in with no DNS lookup

_LINE_WITHIN = 3
_ROUNDS = 3  # a buffered log is flushed each second, and one probe can be lucky
_SLOW_LOG = 0.3
_LATELY = 86400
_UNDECIDED = f"Squid did not decide in {PROBE_TIMEOUT} s"
_CHECK_DNS = "A dst ACL waits for DNS. Check dns_nameservers in squid.conf, and Squid's cache.log."


async def check_proxy(
    settings: Settings, recent: list[Request] | None, url: str | None, variant: Variant
) -> list[Finding]:
    """`recent` is the end of the log, or None if that cannot be read."""
    with tempfile.TemporaryDirectory(prefix="prefetchd-doctor-") as scratch:
        # Only the daemon's journal keeps a real URL's lines from being learned. Probes need none.
        if not (url and _may_write(settings.state_dir)):
            settings = settings.changed(node={"state_dir": scratch})
        async with ProxyClient(settings) as prober:
            try:
                answer = await prober.probes.ask(_own_port_url(settings))
                if answer.status != 504 and not _refused(answer):
                    return [_not_squid(settings, f"answered {answer.status} where a Squid says 504")]
                findings = [Finding("proxy", Level.OK, f"Squid answers at {settings.squid.proxy_name}")]
                findings += await _access(prober, settings, answer, recent or [], url)
                if recent is not None:
                    findings += await _lines(prober, settings)
            except Unreachable:
                message, _, cure = cures.unreachable(settings).partition(". ")
                if settings.squid.source_address:
                    cure += " squid.source_address must be an address of this machine."
                return [Finding("proxy", Level.FAIL, message, cure)]
            except TimeoutError:
                return [_not_squid(settings, f"gave no answer in {PROBE_TIMEOUT} s")]
            except OSError:
                return [_not_squid(settings, "does not speak HTTP")]
            if url is None:
                hint = "`prefetchd doctor URL` proves that a prefetch becomes a hit"
                return [*findings, Finding("prefetch", Level.SKIP, hint)]
            logs_headers = any(each.check == "headers" and each.level is Level.OK for each in findings)
            return [*findings, await prove(prober, settings, url, variant, logs_headers=logs_headers)]


def _may_write(folder: Path) -> bool:
    nearest = next(each for each in (folder, *folder.parents) if os.path.exists(each))  # noqa: PTH110
    return os.path.isdir(nearest) and os.access(nearest, os.R_OK | os.W_OK)  # noqa: PTH112


def _own_port_url(settings: Settings) -> str:
    """Needs no DNS, and leads back to the proxy itself should only-if-cached be ignored."""
    return f"http://127.0.0.1:{settings.squid.proxy_address[1]}{PROBE_PATH}{secrets.token_hex(8)}"


def _refused(answer: ClientResponse) -> bool:
    return replies.is_refusal(answer.status, answer.headers)


def _not_squid(settings: Settings, what: str) -> Finding:
    cure = "Set squid.proxy to an http_port of squid.conf. If it is one, see Squid's cache.log."
    return Finding("proxy", Level.FAIL, f"{settings.squid.proxy_name} {what}", cure)


async def _access(
    prober: ProxyClient, settings: Settings, first: ClientResponse, recent: list[Request], url: str | None
) -> list[Finding]:
    let_in = Finding("access", Level.OK, "Squid lets us in")
    if not _refused(first):
        message = "Squid would let a prefetch reach this machine's loopback ports"
        cure = "Set squid.source_address and install deploy/squid/prefetchd.conf (docs/install.md)."
        return [let_in, Finding("privilege", Level.WARN, message, cure)]
    # Refusing loopback is good practice, and some Squids allow only a list of sites.
    status, undecided = first.status, False
    for other in [url] if url else _other_urls(settings, recent):
        try:
            answer = await prober.probes.ask(other)
        except TimeoutError:
            if host_of(other) != PROBE_HOST:
                return [Finding("access", Level.FAIL, _UNDECIDED, _CHECK_DNS)]
            # Debian's Squid 6 and 7 look up even this name, for a dst ACL that comes before our rules.
            undecided = True
            continue
        status = answer.status
        if not _refused(answer):
            return [let_in, Finding("privilege", Level.OK, "Squid refuses our requests for 127.0.0.1")]
    if undecided:
        cure = f"{_CHECK_DNS} If it needs no DNS to reach your sites, name one: prefetchd doctor URL"
        return [Finding("access", Level.WARN, f"{_UNDECIDED} whether to let us in", cure)]
    message, _, cure = cures.refusal(status, settings).partition(". ")
    if status != 407:
        cure = "" if url else "If Squid allows only some sites, name one: prefetchd doctor URL\n"
        cure += (
            "To let us in, install deploy/squid/prefetchd.conf, or put these before `http_access deny all`:"
        )
    if not (address := settings.squid.source_address):
        # A rule for 127.0.0.1 would let in every local process.
        address = "127.0.0.2"
        cure = f'Set squid.source_address = "{address}", so that Squid can tell us apart.\n{cure}'
    lines = f"acl prefetchd src {address}", "http_access allow prefetchd"
    return [Finding("access", Level.FAIL, message, cure, lines)]


def _other_urls(settings: Settings, recent: list[Request]) -> Iterator[str]:
    yield f"http://{PROBE_HOST}{PROBE_PATH}"
    guard, oldest = Guard(settings), time.time() - _LATELY
    for request in reversed(recent):
        if request.time > oldest and request.learnable and not guard.refusal_by_text(request.url):
            yield f"{request.url.partition('://')[0]}://{host_of(request.url)}{PROBE_PATH}"
            yield request.url  # where only some paths are allowed
            return


async def _lines(prober: ProxyClient, settings: Settings) -> list[Finding]:
    path, delays = settings.squid.access_log, []
    async with Tail(path) as tail:
        for _ in range(_ROUNDS):
            await prober.probes.ask(url := _own_port_url(settings))
            answered = time.monotonic()
            line = await _line_holding(tail, url.rpartition("/")[2])
            if line is None:
                message = f"our request did not show in {path} within {_LINE_WITHIN} s"
                cure = "Is this the log of the Squid at squid.proxy? It needs a line like this, with no ACL:"
                conf = (f"access_log daemon:{path.absolute()} squid",)
                return [Finding("own_lines", Level.FAIL, message, cure, conf)]
            delays.append(time.monotonic() - answered)
    assert line is not None
    headers = map(check_headers, Parser.of(settings).parse(line))
    return [_recognition(settings, line), _delay(statistics.median(delays)), *headers]


async def _line_holding(tail: Tail, mark: str) -> bytes | None:
    with suppress(TimeoutError):
        async with asyncio.timeout(_LINE_WITHIN):
            while True:
                for line in (await tail.lines()).splitlines(keepends=True):
                    if mark.encode() in line:
                        return line
    return None


def _recognition(settings: Settings, line: bytes) -> Finding:
    parser, source = Parser.of(settings), settings.squid.source_address
    if not (requests := parser.parse_columns(line)):
        return Finding("own_lines", Level.FAIL, "our line came back, but does not parse", parser.diagnosis())
    first, *_ = requests
    address, skew = first.address, abs(time.time() - first.time)
    if skew > settings.prefetch.stale_after:
        message = f"the log's clock is {skew:,.0f} s off ours"
        return Finding("own_lines", Level.FAIL, message, "Set both clocks right, or log the time zone.")
    if not OwnLines(settings).which_are_ours(requests).any():
        message = f"our line came back from {address}, and passes for a user's"
        cure = (
            "Prefetches would be learned and would trigger others. Squid must log our own address: "
            "connect with no NAT in between, log %>a, and remove client_netmask from squid.conf."
        )
        return Finding("own_lines", Level.FAIL, message, cure)
    if source in ("127.0.0.1", "::1"):
        message = f"every line from {source} counts as ours, local users' too"
        return Finding("own_lines", Level.WARN, message, 'Set squid.source_address = "127.0.0.2".')
    how = f"its address, {source}" if source else "its URL and time"
    return Finding("own_lines", Level.OK, f"our line came back, and is known by {how}")


def _delay(seconds: float) -> Finding:
    message = f"a line can be read {seconds * 1000:.0f} ms after its reply"
    if seconds < _SLOW_LOG:
        return Finding("log_delay", Level.OK, message)
    cure = "By then a browser has asked for most of a page. Have Squid write each line at once:"
    return Finding("log_delay", Level.WARN, message, cure, ("buffered_logs off",))
