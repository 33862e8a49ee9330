"""The command to read a document, and the event that answers it."""

from collections.abc import Mapping
from types import MappingProxyType
from typing import NamedTuple

from prefetchd.documents.kinds import Format
from prefetchd.documents.links import Listing, Playlist
from prefetchd.model import Variant


class Read(NamedTuple):
    """A command: read this from Squid's cache, or from the prefetch of it that has just ended."""

    url: str
    format: Format | None  # None only asks whether Squid holds it
    variant: Variant
    wanted: Mapping[str, str] = MappingProxyType({})  # items, each with the URL that clients last took
    stale_ok: bool = False  # Squid's copy has just been served, so its age does not matter


class DocumentRead(NamedTuple):
    """An event. Every Read gets exactly one."""

    read: Read
    time: float
    found: bool  # there was a body to read
    content: Listing | Playlist | None = None  # None if there was none, or it was bad


class Body(NamedTuple):
    data: bytes
    content_encoding: str = ""
