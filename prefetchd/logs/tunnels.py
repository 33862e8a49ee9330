"""The HTTPS in a log: which hosts are tunnelled, and on which bumped hosts the clients give up."""

from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple

from prefetchd.model import Request, Served, host_of

_MOST_TRACKED = 100_000  # hosts, and pairs of a client and a host
_MOST_OF_THE_BYTES = 0.9
_FEWEST_NAMED, _MOST_NAMED = 5, 10


@dataclass(slots=True)
class TunnelledHost:
    host: str
    tunnels: int = 0
    bytes: int = 0
    seconds: float = 0.0


class Rejection(NamedTuple):
    """Clients connected to a bumped host, and never sent a request: so it goes when they distrust the CA."""

    host: str
    clients: int
    connections: int


def is_bumped_connect(request: Request) -> bool:
    return (
        request.method == "CONNECT" and _is_untagged(request) and request.status == 200 and not request.size
    )


def is_tunnel(request: Request) -> bool:
    refused = request.served is Served.DENIED or request.status == 407
    return request.method == "CONNECT" and not refused and not _is_untagged(request)


def _is_untagged(request: Request) -> bool:
    return (request.result or "").startswith(("NONE", "TAG_NONE"))


class Tunnels:
    def __init__(self, requests: Iterable[Request] = ()) -> None:
        self.bytes = 0
        self._hosts: dict[str, TunnelledHost] = {}
        self._bumped = Counter[tuple[str, str]]()  # by host and client
        self._answered: set[tuple[str, str]] = set()
        for request in requests:
            self.add(request)

    def add(self, request: Request) -> None:
        if request.method != "CONNECT":
            if request.url.startswith("https://") and len(self._answered) < _MOST_TRACKED:
                self._answered.add((_without_port(host_of(request.url)), request.address))
        elif is_tunnel(request):
            self._add_tunnel(request)
        elif is_bumped_connect(request) and len(self._bumped) < _MOST_TRACKED:
            self._bumped[_without_port(request.url), request.address] += 1

    def busiest(self) -> list[TunnelledHost]:
        """The few hosts that carry most of the tunnelled bytes, largest first."""
        ranked = sorted(self._hosts.values(), key=lambda each: (-each.bytes, -each.seconds, each.host))
        named, covered = [], 0
        for host in ranked[:_MOST_NAMED]:
            named.append(host)
            covered += host.bytes
            if covered > _MOST_OF_THE_BYTES * self.bytes and len(named) >= _FEWEST_NAMED:
                break
        return named

    def rejections(self) -> list[Rejection]:
        """The hosts where that happened most."""
        if len(self._answered) >= _MOST_TRACKED:
            return []
        clients, connections = Counter[str](), Counter[str]()
        for (host, client), count in self._bumped.items():
            if (host, client) not in self._answered:
                clients[host] += 1
                connections[host] += count
        ranked = connections.most_common(_MOST_NAMED)
        return [Rejection(host, clients[host], count) for host, count in ranked]

    def _add_tunnel(self, request: Request) -> None:
        self.bytes += request.size or 0
        name = _without_port(request.url)
        if name in self._hosts or len(self._hosts) < _MOST_TRACKED:
            host = self._hosts.setdefault(name, TunnelledHost(name))
            host.tunnels += 1
            host.bytes += request.size or 0
            host.seconds += (request.elapsed_ms or 0) / 1000


def _without_port(authority: str) -> str:
    host, colon, port = authority.rpartition(":")
    return (host if colon and port.isdigit() else authority).lower()
