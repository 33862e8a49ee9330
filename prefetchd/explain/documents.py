"""What we read in a playlist or an index that Squid holds, and what we would fetch. No origin is asked."""

import asyncio
from contextlib import suppress

import sqlalchemy as sa
from pydantic import BaseModel

from prefetchd.config import Settings
from prefetchd.documents.kinds import playlist_format
from prefetchd.documents.messages import ItemListing, Playlist, Read
from prefetchd.ecosystems import possible_indexes
from prefetchd.ecosystems.base import Ecosystem, Foresight, Platform
from prefetchd.model import PrefetchdError, UrlFacts, Variant, counted
from prefetchd.predict.guard import EXPLANATIONS, Guard
from prefetchd.sources.packages.scopes import Scope, Scopes
from prefetchd.squid.client import ProxyClient
from prefetchd.squid.documents import DocumentReader
from prefetchd.store import rules
from prefetchd.store.database import Database

MOST_LISTED = 20


class Wanted(BaseModel):
    url: str
    why: str
    refused: str | None  # by the guard


class Document(BaseModel):
    kind: str
    error: str | None = None  # why it cannot be used
    read: list[str] = []  # what it holds, in sentences
    would_fetch: list[Wanted] = []


def cached_document(url: str, settings: Settings) -> Document | None:
    """None unless Squid holds the URL, and it is a playlist or an index."""

    async def read() -> Document | None:
        async with ProxyClient(settings) as client, DocumentReader(client, lambda _: None) as reader:
            return await _Reading(url, settings, client, reader).document()

    return asyncio.run(read())


class _Reading:
    def __init__(self, url: str, settings: Settings, client: ProxyClient, reader: DocumentReader) -> None:
        self._url, self._settings, self._client, self._reader = url, settings, client, reader
        self._guard = Guard(settings)

    async def document(self) -> Document | None:
        if playlist := await self._as_playlist():
            return playlist
        scopes = Scopes(_newest_urls(self._settings), self._settings.documents)
        known = scopes.index_at(self._url)
        for index in [known] if known else possible_indexes(self._url):
            read = Read(self._url, index.ecosystem, Variant(), scopes[Scope.of(index)], stale_ok=True)
            event = await self._reader.read(read)
            if event.content is not None and (known or index.certain or not event.content.is_empty):
                return await self._index(index.ecosystem, event.content, read)
            if event.found and event.error and (known or index.certain):
                return Document(kind=str(index.ecosystem), error=event.error)
        return None

    async def _as_playlist(self) -> Document | None:
        content_type = None
        with suppress(OSError, ValueError):
            content_type = (await self._client.probes.ask(self._url, Variant(), "max-stale")).content_type
        if not (kind := playlist_format(self._url, content_type)):
            return None
        for variant in (Variant(), Variant("", "*/*"), Variant("identity", "*/*")):
            if (event := await self._reader.read(Read(self._url, kind, variant, stale_ok=True))).found:
                return (
                    self._playlist(kind, event.content)
                    if event.content
                    else Document(kind=kind, error=event.error)
                )
        return None

    def _playlist(self, kind: str, playlist: Playlist) -> Document:
        tracks = [track for track in playlist.tracks if track]
        read = [
            f"Track {number} has {counted(len(track), 'segment')}." for number, track in enumerate(tracks, 1)
        ]
        if not tracks:
            read = ["It names no whole segment. It may list other playlists, or parts of one file."]
        if playlist.live:
            read.append("It is live, so it is read again whenever a viewer asks for it.")
        each = max(1, MOST_LISTED // max(len(tracks), 1))
        wanted = [
            self._wanted(segment, f"ahead of a viewer on track {number}")
            for number, track in enumerate(tracks[:MOST_LISTED], 1)
            for segment in track[:each]
        ]
        return Document(kind=kind, read=read, would_fetch=wanted)

    async def _index(self, ecosystem: Ecosystem, listing: ItemListing, read: Read) -> Document:
        document = Document(kind=str(ecosystem), read=["It names no file."] if listing.is_empty else [])
        if read.wanted:
            known = counted(len(read.wanted), "file")
            document.read.append(
                f"It has versions of {len(listing.releases)} of the {known} that clients took before."
            )
        for item, releases in list(listing.releases.items())[:MOST_LISTED]:
            if release := ecosystem.successor(read.wanted[item], releases, Platform()):
                taken = read.wanted[item].rpartition("/")[2]
                document.would_fetch.append(self._wanted(release.url, f"in a known job that took {taken}"))
        await self._add_new_install(ecosystem, document)
        return document

    async def _add_new_install(self, ecosystem: Ecosystem, document: Document) -> None:
        """One step of the dependency walk, as far as the documents in the cache lead."""
        if not (requirement := ecosystem.requirement_at(self._url)):
            return
        resolving, answer, why = ecosystem.resolve(requirement, Platform(), ()), None, "for a new install"
        try:
            while True:
                if isinstance(lookup := resolving.send(answer), Foresight):
                    continue
                if lookup.url != self._url:
                    document.would_fetch.append(self._wanted(lookup.url, why))
                event = await self._reader.read(
                    Read(lookup.url, ecosystem, Variant(), stale_ok=True, lookup=lookup)
                )
                answer = event.content
        except StopIteration as end:
            if not (resolution := end.value):
                return
        names = ", ".join(dict.fromkeys(each.name for each in resolution.requires))
        needs = f", which needs {names}" if names else ""
        document.read.append(f"A new install takes {requirement.name} {resolution.release.version}{needs}.")
        document.would_fetch += [self._wanted(url, why) for url in resolution.files]

    def _wanted(self, url: str, why: str) -> Wanted:
        path, mark, _token = url.partition("?")
        refusal = self._guard.refusal(
            url, UrlFacts(from_cache=bool(mark)), vouched=True, private=bool(mark), public=True
        )
        return Wanted(url=path + mark, why=why, refused=EXPLANATIONS[refusal] if refusal else None)


def _newest_urls(settings: Settings) -> dict[str, str]:
    """Empty if there is no history that can be read: a document can be shown without one."""
    path = settings.database.sqlite_path
    with suppress(PrefetchdError, OSError, sa.exc.DBAPIError):
        if not path or path.exists():
            with Database(settings, patience=2, upgrade=False) as database, database.reading() as connection:
                return dict(rules.newest_urls(connection))
    return {}
