"""The names under which the history holds one client.

Older rows have the client as it was logged: with a port, or with Squid's escapes. Any row may be hashed.
"""

import ipaddress
import re
from collections.abc import Collection, Iterator
from typing import NamedTuple
from urllib.parse import quote

import sqlalchemy as sa

from prefetchd.config import Settings
from prefetchd.identity import account, client_address, login
from prefetchd.store.database import Database
from prefetchd.store.privacy import Pseudonyms
from prefetchd.store.tables import metadata

# Text that is no address, as one with a port, stands for its own subnet. So its hash shows twice.
_HASH_OF_NO_ADDRESS = re.compile(r"anon-(\w{10})-\1\w*")


class Spellings(NamedTuple):
    same: list[str]
    similar: list[str]  # logins that may be the same person's, as pat@EXAMPLE.LAN is to pat


def find_client(database: Database, settings: Settings, name: str) -> Spellings:
    """Among the values of every ip_address and user_name column."""
    columns = [c for t in metadata.tables.values() for c in t.c if c.name in ("ip_address", "user_name")]
    with database.reading() as connection:
        stored = {value for column in columns for value in connection.scalars(sa.select(column).distinct())}
    return spellings_among(stored - {None}, name, Pseudonyms(settings))


def spellings_among(stored: Collection[str], name: str, pseudonyms: Pseudonyms) -> Spellings:
    """A hash gives nothing away, so of hashed names only the usual spellings are found, and none similar."""
    name = name.encode(errors="replace").decode()
    address, meant = client_address(name), {name, login(name)}
    hashes = hashed_spellings(name, pseudonyms)
    if any(map(_HASH_OF_NO_ADDRESS.fullmatch, stored)):
        hashes.update(map(pseudonyms.address, _with_ports(address)))
    same = {
        text
        for text in stored
        if text in hashes or text in meant or login(text) in meant or client_address(text) == address
    }
    similar = {login(text) for text in stored if text not in same and account(text) == account(name)}
    return Spellings(sorted(same), sorted(similar))


def usual_spellings(name: str) -> set[str]:
    """As typed, as stored now, and as Squid and nginx escape it."""
    plain = login(name)
    blob = "".join(c if c.isascii() and c not in "%[]" else quote(c).lower() for c in plain)
    escaped = {blob.replace("\\", backslash) for backslash in ("\\\\", "%5c", "%5C", "\\x5C")}
    return {name, plain, client_address(name), f"::ffff:{name}", quote(plain, "@"), *escaped}


def hashed_spellings(name: str, pseudonyms: Pseudonyms) -> set[str | None]:
    return {
        hashed(text) for text in usual_spellings(name) for hashed in (pseudonyms.address, pseudonyms.user)
    }


def _with_ports(address: str) -> Iterator[str]:
    try:
        version = ipaddress.ip_address(address).version
    except ValueError:
        return
    for host in [address] if version == 4 else [address, f"[{address}]"]:
        yield from (f"{host}:{port}" for port in range(1024, 1 << 16))
