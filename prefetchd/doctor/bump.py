"""Whether clients' HTTPS reaches the cache at all.

A prefetch names its https URL in plain text, which any Squid will fetch and keep. Clients send CONNECT, and
get that copy only if Squid bumps them. So this connects as a client does.
"""

import http.client
import ssl
from contextlib import closing
from enum import Enum, auto
from typing import NamedTuple
from urllib.parse import urlsplit

from prefetchd.config import Settings
from prefetchd.doctor.finding import Finding, Level
from prefetchd.logs.tunnels import is_tunnel
from prefetchd.model import Request, Variant, host_of
from prefetchd.squid.conf import SquidConf
from prefetchd.squid.probes import PROBE_TIMEOUT
from prefetchd.squid.request_headers import RequestHeaders

# No copy is so fresh. A Squid that sees this request answers with its own error page.
_UNANSWERABLE = "only-if-cached, min-fresh=1000000000"
_THIS_MACHINE = "127.0.0.1", "::1"


class _Treatment(Enum):
    BUMPED = auto()
    TUNNELLED = auto()
    UNKNOWN = auto()  # Squid refused the CONNECT, or the origin could not be reached through it


class _Port(NamedTuple):
    host: str
    number: int


def check_bump(settings: Settings, conf: SquidConf | None, url: str, recent: list[Request]) -> Finding:
    host = urlsplit(url).hostname or ""
    ours = _Port(*settings.squid.proxy_address)
    ports = [_Port(address or ours.host, number) for address, number in conf.bumping_ports] if conf else []
    latest, treatments = _latest_of_clients(host, recent), []
    for port in dict.fromkeys([*ports, ours]):
        treatments.append(_treatment(settings, port, url))
        if treatments[-1] is _Treatment.BUMPED:
            message = f"Squid bumps {host} on port {port.number}"
            if latest and is_tunnel(latest):
                message += f", but the latest client's connection, from {latest.address}, was a tunnel"
                return Finding("https", Level.WARN, message, f"Point the clients at port {port.number}.")
            return Finding("https", Level.OK, message)
    # As on a reverse proxy, or a bumping port that we do not know of.
    if latest and not is_tunnel(latest):
        return Finding("https", Level.OK, f"the log shows clients' requests inside HTTPS to {host}")
    if latest or _Treatment.TUNNELLED in treatments:
        message = f"clients get a tunnel to {host}, so they never see what Squid has cached"
        cure = f"For a package registry, run `prefetchd setup {host}` with its other hosts (docs/https.md)."
        return Finding("https", Level.FAIL, message, cure)
    message = f"could not connect to {host} through Squid as a client does, to see whether it is bumped"
    return Finding("https", Level.WARN, message, "Let a client ask for this URL, and run this again.")


def _latest_of_clients(host: str, recent: list[Request]) -> Request | None:
    """Leaves out this machine, whose lines may be those of an earlier check."""
    for request in reversed(recent):
        is_inside = request.learnable and request.url.startswith("https://")
        authority = host_of(request.url) if is_inside else request.url if is_tunnel(request) else ""
        if authority.partition(":")[0] == host and request.address not in _THIS_MACHINE:
            return request
    return None


def _treatment(settings: Settings, port: _Port, url: str) -> _Treatment:
    """Not from squid.source_address, which is let in for GET and HEAD alone."""
    headers = RequestHeaders(settings).of(url, Variant(), _UNANSWERABLE)
    login = {name: headers.pop(name) for name in ("Proxy-Authorization",) if name in headers}
    # Who answers is the question, so any certificate will do. Nothing secret is sent inside.
    trust = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
    trust.check_hostname, trust.verify_mode = False, ssl.CERT_NONE
    try:
        parts = urlsplit(url)
        with closing(http.client.HTTPSConnection(*port, timeout=PROBE_TIMEOUT, context=trust)) as client:
            client.set_tunnel(parts.hostname or "", parts.port or 443, login)
            client.request("HEAD", url.partition(parts.netloc)[2], headers=headers)
            reply = client.getresponse()
        with closing(http.client.HTTPConnection(*port, timeout=PROBE_TIMEOUT)) as plain:
            plain.request("HEAD", url, headers=headers | login)
            our_name = _cache_name(plain.getresponse())
    except (OSError, ValueError, http.client.HTTPException):
        return _Treatment.UNKNOWN
    # The origin may stand behind a Squid of its own.
    if not reply.getheader("X-Squid-Error") or _cache_name(reply) != our_name:
        return _Treatment.TUNNELLED
    # Squid bumps any host in order to show that it refuses a client, or cannot reach the origin.
    return _Treatment.BUMPED if reply.status == 504 else _Treatment.UNKNOWN


def _cache_name(reply: http.client.HTTPResponse) -> str:
    """Of the last cache on the way: "MISS from NAME" until Squid 5, and "NAME;fwd=miss" since."""
    entry = (reply.getheader("Cache-Status") or reply.getheader("X-Cache") or "").rpartition(",")[2]
    return entry.partition(";")[0].rpartition(" ")[2]
