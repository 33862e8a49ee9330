"""The command to read a document, and the event that answers it."""

from collections.abc import Mapping
from types import MappingProxyType
from typing import Any, NamedTuple

from prefetchd.documents.kinds import Format
from prefetchd.ecosystems.base import Ecosystem, Lookup, Release
from prefetchd.model import Variant


class Read(NamedTuple):
    """A command: read this from Squid's cache, or from the prefetch of it that has just ended."""

    url: str
    format: Format | Ecosystem | None  # None only asks whether Squid holds it
    variant: Variant
    wanted: Mapping[str, str] = MappingProxyType({})  # items, each with the URL that clients last took
    stale_ok: bool = False  # Squid's copy has just been served, so its age does not matter
    lookup: Lookup | None = None  # what a dependency walk asks of it, in place of `wanted`
    is_guess: bool = False  # it may well be something else, which is then no cause for a warning

    @property
    def is_for_video(self) -> bool:
        return self.format in (None, Format.HLS, Format.DASH)


class ItemListing(NamedTuple):
    """What an index or a page says of the items that were asked about."""

    releases: dict[str, tuple[Release, ...]]  # by item, the best first
    roots: tuple[str, ...] = ()  # it lists the files under these URLs, so one that it lacks was removed
    explicit_only: bool = False  # clients install from it only on request, as with backports
    is_empty: bool = False  # it names no file at all


class Playlist(NamedTuple):
    """Each track is one rendition's segments, in playing order. All are whole files, and exist by now."""

    tracks: tuple[tuple[str, ...], ...]
    live: bool = False


class DocumentRead(NamedTuple):
    """An event. Every Read gets exactly one."""

    read: Read
    time: float
    found: bool  # there was a body to read
    content: Any = None  # an ItemListing, a Playlist or a lookup's answer; None if it was missing or bad
    error: str = ""  # why a body that was found could not be used


class Body(NamedTuple):
    data: bytes
    content_encoding: str = ""
