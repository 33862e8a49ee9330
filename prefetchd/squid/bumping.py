"""Whether Squid decrypts its clients' HTTPS to a host, or only tunnels it.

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
from prefetchd.model import Variant
from prefetchd.squid.conf import SquidConf
from prefetchd.squid.probes import PROBE_TIMEOUT
from prefetchd.squid.request_headers import RequestHeaders

# No copy is so fresh. A Squid that sees this request answers with its own error page.
_UNANSWERABLE = "only-if-cached, min-fresh=1000000000"


class Treatment(Enum):
    BUMPED = auto()
    TUNNELLED = auto()
    UNKNOWN = auto()  # Squid refused the CONNECT, or the origin could not be reached through it


class Port(NamedTuple):
    host: str
    number: int


def client_ports(settings: Settings, conf: SquidConf | None) -> list[Port]:
    """Those that may bump, and then our own."""
    ours = Port(*settings.squid.proxy_address)
    ports = [Port(address or ours.host, number) for address, number in conf.bumping_ports] if conf else []
    return list(dict.fromkeys([*ports, ours]))


def treatment_at(settings: Settings, port: Port, url: str) -> Treatment:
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
        return Treatment.UNKNOWN
    # The origin may stand behind a Squid of its own.
    if not reply.getheader("X-Squid-Error") or _cache_name(reply) != our_name:
        return Treatment.TUNNELLED
    # Squid bumps any host in order to show that it refuses a client, or cannot reach the origin.
    return Treatment.BUMPED if reply.status == 504 else Treatment.UNKNOWN


def _cache_name(reply: http.client.HTTPResponse) -> str:
    """Of the last cache on the way: "MISS from NAME" until Squid 5, and "NAME;fwd=miss" since."""
    entry = (reply.getheader("Cache-Status") or reply.getheader("X-Cache") or "").rpartition(",")[2]
    return entry.partition(";")[0].rpartition(" ")[2]
