"""Who may look. The page shows URLs that people visited."""

import base64
import hmac
import ipaddress
from contextlib import suppress
from urllib.parse import urlsplit

from aiohttp import web

from prefetchd.config.status import StatusSettings

# Supervisors can seldom send a token, and these tell them nothing about anybody.
_OPEN_PATHS = ("/healthz", "/readyz")


def refusal(request: web.Request, settings: StatusSettings) -> web.Response | None:
    if not _is_our_host(request, settings):
        # A site can point its own name at this address, and then read us from a visitor's browser.
        return web.Response(status=403, text="Unknown Host. If the name is ours, add it to status.hosts.\n")
    if request.path in _OPEN_PATHS:
        return None
    if settings.token is None:
        # Squid runs on this machine, so its users can reach loopback through it.
        if "Via" in request.headers or "X-Forwarded-For" in request.headers:
            return web.Response(status=403, text="Through a proxy, this needs status.token to be set.\n")
    elif not hmac.compare_digest(_offered_token(request), settings.token.encode()):
        return web.Response(
            status=401,
            text="Send status.token as a bearer token, or as the password with any user name.\n",
            headers={"WWW-Authenticate": 'Basic realm="prefetchd"'},
        )
    return None


def _is_our_host(request: web.Request, settings: StatusSettings) -> bool:
    try:
        # Browsers always send the header; the health checks of load balancers may not.
        parts = urlsplit(f"//{request.headers.get('Host', 'localhost')}")
        host = (parts.hostname or "").rstrip(".")
        if parts.username is not None:
            return False
        if host == "localhost" or host in settings.hosts:
            return True
        address = ipaddress.ip_address(host)
    except ValueError:
        return False
    reached_at = request.get_extra_info("sockname", ("",))[0]
    return address.is_loopback or address.is_unspecified or str(address) == reached_at


def _offered_token(request: web.Request) -> bytes:
    scheme, _, credentials = request.headers.get("Authorization", "").partition(" ")
    with suppress(ValueError):
        if scheme.lower() == "bearer":
            return credentials.strip().encode()
        if scheme.lower() == "basic":
            return base64.b64decode(credentials).partition(b":")[2]
    return b""
