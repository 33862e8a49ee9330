"""One spelling for each client, however a log writes its address or its login."""

import ipaddress
import re
from functools import lru_cache
from urllib.parse import unquote_to_bytes

_HOP_SEPARATOR = re.compile(r"\s*,(?:\s|%20)*")
_RFC_7239 = re.compile(r'(?:^|;)for="?([^";]*)', re.IGNORECASE)
_WITH_PORT = re.compile(r"\[([^\]]+)\](?::\d{1,5})?|([^:]+):\d{1,5}", re.ASCII)
_BACKSLASHED = re.compile(rb"\\(?:\\|x([0-9A-F]{2}))")


@lru_cache(maxsize=1 << 14)
def client_address(logged: str) -> str:
    """The address without its port. Of a chain of forwarders, the first hop that is known."""
    for hop in _HOP_SEPARATOR.split(logged):
        if named := _RFC_7239.search(hop):
            hop = named[1]
        if hop and hop.lower() != "unknown":
            return _without_port(hop) if ":" in hop else hop
    return "-"


def _without_port(text: str) -> str:
    if split := _WITH_PORT.fullmatch(text):
        text = split[1] or split[2]
    host, _, port = text.rpartition(":")
    # Without brackets, a port shows only by making the whole no address.
    return _ipv6(text) or (port.isdigit() and _ipv6(host)) or text


def _ipv6(text: str) -> str | None:
    try:
        address = ipaddress.IPv6Address(text)
    except ValueError:
        return None
    return str(address.ipv4_mapped or address)


def login(logged: str) -> str:
    r"""The name as its owner types it: CORP\sam, which logs write as CORP\\sam, CORP%5csam or CORP\x5Csam."""
    data = logged.encode(errors="replace")
    data = _BACKSLASHED.sub(lambda found: b"%" + (found[1] or b"5C"), data)
    try:
        return unquote_to_bytes(data).decode()
    except UnicodeDecodeError:
        return logged


def account(name: str) -> str:
    r"""What CORP\Sam, CORP/sam and sam@CORP.EXAMPLE have in common. They may still be different people."""
    return re.split(r"[\\/]", login(name))[-1].partition("@")[0].casefold()
