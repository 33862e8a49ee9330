"""Whom a hoard is for."""

import ipaddress
from collections.abc import Callable, Sequence

import numpy as np

from prefetchd.config import Settings
from prefetchd.hoard.history import History
from prefetchd.mining.arrays import Array
from prefetchd.model import PrefetchdError, UsageError
from prefetchd.store.privacy import Pseudonyms, subnet_of

_MOST_HASHES = 1 << 16

Network = ipaddress.IPv4Network | ipaddress.IPv6Network


def requests_of(clients: Sequence[str], history: History, settings: Settings) -> Array:
    """The rows of the given addresses, user names and subnets. With none: of everyone at this node."""
    rows = history.rows
    if not clients:
        # A new node has no clients of its own yet, and the fleet's are the best guess.
        return rows if rows["elsewhere"].all() else rows[~rows["elsewhere"]]
    wanted = np.zeros(len(history.names), bool)
    for client in clients:
        matches = np.fromiter(map(_matcher(client, Pseudonyms(settings)), history.names), bool)
        if not matches.any():
            raise PrefetchdError(f"--client {client}: the history holds no request from it")
        wanted |= matches
    selected: Array = rows[wanted[rows["address"]] | wanted[rows["client"]]]
    return selected


def _matcher(client: str, pseudonyms: Pseudonyms) -> Callable[[str], bool]:
    try:
        network = ipaddress.ip_network(client, strict=False)
    except ValueError:
        if "/" in client and client[0].isdigit():
            raise UsageError(f"--client: {client} is not a subnet such as 10.1.0.0/16") from None
        return {client, pseudonyms.user(client), pseudonyms.address(client)}.__contains__
    hashes = _hashes(network, pseudonyms) if pseudonyms.enabled else set()
    return lambda name: _lies_in(name, network) or name in hashes or subnet_of(name) in hashes


def _lies_in(name: str, network: Network) -> bool:
    try:
        return ipaddress.ip_address(name) in network
    except ValueError:
        return False


def _hashes(network: Network, pseudonyms: Pseudonyms) -> set[str]:
    """Hashed addresses can only be compared whole, or by their /24 or /64."""
    kept = 24 if network.version == 4 else 64
    if 0 <= kept - network.prefixlen < _MOST_HASHES.bit_length():
        return {pseudonyms.subnet(str(part)) for part in network.subnets(new_prefix=kept)}
    if network.num_addresses <= _MOST_HASHES:
        return {pseudonyms.address(str(address)) for address in network}
    raise UsageError(
        f"--client {network}: with privacy.client_key, a subnet must be /8 or smaller; "
        "in IPv6, from /48 to /64"
    )
