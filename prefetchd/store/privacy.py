"""Keyed hashes in place of clients' addresses and names."""

import hmac
import ipaddress
from functools import lru_cache

from prefetchd.config import Settings

HASHED = "anon-"


def subnet_of(address: str) -> str:
    """The /24 or /64 of a stored address, hashed or not. A host name stands for itself."""
    if address.startswith(HASHED):
        return address.rpartition("-")[0]
    try:
        parsed = ipaddress.ip_address(address)
    except ValueError:
        return address
    return str(ipaddress.ip_network((parsed, 24 if parsed.version == 4 else 64), strict=False))


class Pseudonyms:
    """Gives the form in which a name is stored: itself, unless privacy.client_key is set."""

    def __init__(self, settings: Settings) -> None:
        self._key = (settings.privacy.client_key or "").encode()
        self.enabled = bool(self._key)
        # Hashing 10,000 clients anew for each batch would add a quarter to `train`.
        self.address = lru_cache(maxsize=1 << 16)(self._address)

    def user(self, name: str | None) -> str | None:
        return f"{HASHED}{self._hash(name)}" if name and self.enabled else name

    def subnet(self, network: str) -> str:
        return f"{HASHED}{self._hash(network)[:10]}" if self.enabled else network

    def once_hashed(self, stored_address: str) -> str:
        return stored_address if stored_address.startswith(HASHED) else self.address(stored_address)

    def key_check(self) -> str:
        return self._hash("\0key check")  # no client has this name

    def _address(self, address: str) -> str:
        # The subnet's hash comes first, so that clients can still be grouped by subnet.
        return f"{self.subnet(subnet_of(address))}-{self._hash(address)}" if self.enabled else address

    def _hash(self, text: str) -> str:
        return hmac.digest(self._key, text.encode(), "sha256")[:8].hex()
