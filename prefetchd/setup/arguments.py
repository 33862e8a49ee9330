"""The hosts and the port, checked before they become text in squid.conf and in shell scripts."""

import ipaddress
import re
import socket
from collections.abc import Iterable
from typing import NamedTuple

from prefetchd.model import UsageError

MOST_HOSTS = 100

_LABEL = r"[a-z0-9](?:[a-z0-9-]{0,61}[a-z0-9])?"
_HOST_NAME = re.compile(rf"(?:{_LABEL}\.)+(?!\d+$){_LABEL}")
_LONGEST_NAME = 253


class Listen(NamedTuple):
    address: str | None  # None for every address of the machine
    port: int

    def __str__(self) -> str:
        return f"{_bracketed(self.address)}:{self.port}" if self.address else str(self.port)

    @property
    def host_for_clients(self) -> str:
        if self.address and not ipaddress.ip_address(self.address).is_unspecified:
            return self.address
        return re.sub(r"[^\w.-]", "", socket.getfqdn(socket.gethostname()))

    @property
    def proxy_url(self) -> str:
        return f"http://{_bracketed(self.host_for_clients)}:{self.port}"


def _bracketed(host: str) -> str:
    return f"[{host}]" if ":" in host else host


def parse_listen(text: str) -> Listen:
    address, _, port = text.rpartition(":")
    try:
        if not re.fullmatch(r"[0-9]{1,5}", port) or not 0 < int(port) < 65536 or "%" in address:
            raise ValueError
        return Listen(str(ipaddress.ip_address(address.strip("[]"))) if address else None, int(port))
    except ValueError:
        raise UsageError(
            f"--listen: must be a port, or an IP address and a port as in 192.0.2.1:3129; got {text[:80]!r}"
        ) from None


def is_host_name(text: str) -> bool:
    return len(text) <= _LONGEST_NAME and bool(_HOST_NAME.fullmatch(text))


def parse_hosts(texts: Iterable[str]) -> list[str]:
    """Sorted, and each once. A URL or a host with a port stands for its host."""
    hosts = sorted(set(map(_host_in, texts)))
    if len(hosts) > MOST_HOSTS:
        raise UsageError(f"HOST: at most {MOST_HOSTS} can be named, got {len(hosts)}")
    return hosts


def _host_in(text: str) -> str:
    # What comes before an @ may be a password, so no message repeats it.
    authority = re.sub(r"(?i)^https?://", "", text).partition("/")[0].rpartition("@")[2]
    host = re.sub(r":[0-9]{1,5}\Z", "", authority).lower().removesuffix(".")
    if is_host_name(host):
        return host
    if host.startswith((".", "*")):
        cure = "Name each host in full: wildcards would let Squid read more than the registries."
    else:
        cure = "Give a full DNS name in ASCII, such as registry.example.com, and no IP address."
    raise UsageError(f"HOST: {host[:80]!r} is not a host name. {cure}")
