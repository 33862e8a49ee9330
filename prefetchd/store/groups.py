"""Which of the groups in `query.groups` a client belongs to."""

import ipaddress
from functools import cached_property, lru_cache

from prefetchd.config import Settings
from prefetchd.config.query import Network, parse_member
from prefetchd.identity import client_address
from prefetchd.store.privacy import Pseudonyms, subnet_of
from prefetchd.store.spellings import hashed_spellings, usual_spellings

_MOST_BITS_LISTED = 16


class ClientGroups:
    """`of(address, user)` takes both as logged or as stored, and gives a group's name or None.

    A user name wins, then the narrowest network. A hash hides the bits of an address, so a hashed client is
    found by hashing each subnet or address of a network. The networks with too many are in `unmatchable`.
    """

    def __init__(self, settings: Settings) -> None:
        self.names = tuple(settings.query.groups)
        self._pseudonyms = Pseudonyms(settings)
        self._by_name: dict[str | None, str] = {}
        networks: list[tuple[Network, str]] = []
        for group, members in settings.query.groups.items():
            for member in map(parse_member, members):
                if isinstance(member, str):
                    # Some logs have a host name in place of the address.
                    forms = usual_spellings(member) | hashed_spellings(member, self._pseudonyms)
                    self._by_name |= dict.fromkeys(forms, group)
                else:
                    networks.append((member, group))
        self._networks = sorted(networks, key=lambda entry: -entry[0].prefixlen)
        self.unmatchable = [str(n) for n, _ in networks if self._pseudonyms.enabled and not _listable(n)]
        # With 200 networks, searching them for each line would make `simulate` several times slower.
        self.of = lru_cache(maxsize=1 << 16)(self._of)

    def _of(self, address: str, user: str | None = None) -> str | None:
        if not self.names:
            return None
        if group := self._by_name.get(user) or self._by_name.get(address):
            return group
        try:
            parsed = ipaddress.ip_address(client_address(address))
        except ValueError:
            return self._by_hash.get(address) or self._by_hash.get(subnet_of(address))
        return next((group for network, group in self._networks if parsed in network), None)

    @cached_property
    def _by_hash(self) -> dict[str, str]:
        found: dict[str, str] = {}
        for network, group in reversed(self._networks):
            if not self._pseudonyms.enabled or not _listable(network):
                continue
            if network.prefixlen > _subnet_bits(network):
                hashes = [self._pseudonyms.address(str(address)) for address in network]
            else:
                subnets = network.subnets(new_prefix=_subnet_bits(network))
                hashes = [self._pseudonyms.subnet(str(subnet)) for subnet in subnets]
            found |= dict.fromkeys(hashes, group)
        return found


def _subnet_bits(network: Network) -> int:
    return 24 if network.version == 4 else 64


def _listable(network: Network) -> bool:
    unit = network.max_prefixlen if network.prefixlen > _subnet_bits(network) else _subnet_bits(network)
    return unit - network.prefixlen <= _MOST_BITS_LISTED
