"""The [query] section."""

import ipaddress
import re
from typing import Literal

from pydantic import field_validator

from prefetchd.config.units import Count, Section, Size, setting

Network = ipaddress.IPv4Network | ipaddress.IPv6Network

_LIKE_A_NETWORK = re.compile(
    r"\d+(\.[\d*]+){2,}([-/].*)?|[\d.]+/\d*|[\da-f]*:[\da-f]*:[\da-f:.]*(/.*)?", re.I
)


def parse_member(text: str) -> Network | str:
    """A network, of which an address is the smallest, or else a name."""
    try:
        return ipaddress.ip_network(text)
    except ValueError as error:
        if _LIKE_A_NETWORK.fullmatch(text) or not text:
            raise ValueError(f'{error}; write a member as "192.0.2.7", "192.0.2.0/24" or "alice"') from None
        return text


class QuerySettings(Section):
    """The `query` command, and named groups of clients."""

    groups: dict[str, tuple[str, ...]] = setting(
        {},
        "Each group's addresses, networks and user names. A user name wins, then the narrowest network.",
        example={"lab": ["192.0.2.0/24", "alice"], "office": ["198.51.100.0/24"]},
    )
    cache_size: Size = setting("256MB", "Disk space for mined chunks.")
    policy: Literal["gbr", "hbr", "wcr"] = setting(
        "gbr", 'What a full cache gives up: any bucket ("gbr"), part of a chunk ("hbr"), a chunk ("wcr").'
    )
    chunk_size: Count = setting(4, "Hours, days, weeks or months that are mined as one chunk.", le=1000)

    @field_validator("groups")
    @classmethod
    def _are_distinct(cls, groups: dict[str, tuple[str, ...]]) -> dict[str, tuple[str, ...]]:
        owners: dict[Network | str, str] = {}
        for name, members in groups.items():
            if not re.fullmatch(r"\w[\w .-]{0,63}(?<! )", name):
                raise ValueError(f"a name is up to 64 letters, digits, spaces, dots and dashes, got {name!r}")
            for text in members:
                if (owner := owners.setdefault(parse_member(text), name)) != name:
                    raise ValueError(f"{text} is in both {owner} and {name}; a client has one group")
        return groups
