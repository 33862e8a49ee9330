"""Takes URLs from a file that nobody vouches for, and loads those that the guard allows."""

import asyncio
from collections.abc import Callable, Iterable, Iterator
from functools import partial
from tempfile import SpooledTemporaryFile
from typing import IO, NamedTuple, TypeVar

from prefetchd.compression import PIECE
from prefetchd.config import Settings
from prefetchd.documents.limits import LARGEST_BODY, LARGEST_INDEX
from prefetchd.documents.messages import Body
from prefetchd.documents.readers import unpacked
from prefetchd.ecosystems import PublicPackages
from prefetchd.loading.causes import why_missing, why_refused
from prefetchd.loading.loader import Loader
from prefetchd.loading.proxy import LoadingClient
from prefetchd.loading.redirects import MOST_REDIRECTS, is_redirect, sendable, target_of
from prefetchd.model import Outcome, Prefetch, Progress, Result, UrlFacts, Variant
from prefetchd.parsing.links import BadDocument
from prefetchd.predict.guard import EXPLANATIONS, Guard, Refusal
from prefetchd.warm.report import Report, Wanted

T = TypeVar("T")

_LARGEST_IN_MEMORY = 8 << 20  # a larger document waits in a temporary file that has no name
_ABSENT = 403, 404, 410  # an index on S3 answers 403 for what it lacks
_NOT_STORED = Result.UNCACHEABLE, Result.NOT_KEPT, Result.EVICTED
_HAS_A_QUERY = "it has a query, which may hold a credential"


class Order(NamedTuple):
    url: str
    variant: Variant
    is_package: bool = False  # a package's lock file has led to it
    is_trusted: bool = False  # it is an index of the registry that the user named
    may_be_absent: bool = False  # it is one of several indexes that may have a package


class Fetcher:
    def __init__(
        self, settings: Settings, client: LoadingClient, report: Report, on_progress: Progress
    ) -> None:
        self._settings, self._client, self._report, self._on_progress = settings, client, report, on_progress
        self._guard, self._public = Guard(settings), PublicPackages()
        self._wanted: dict[tuple[str, Variant], Wanted] = {}
        self._bodies: dict[Wanted, Body] = {}  # of documents that Squid did not keep
        self._room_for_bodies = LARGEST_BODY

    async def load(self, file: str, orders: Iterable[Order]) -> None:
        """Each URL is loaded once in each variant, however many files name it or redirect to it."""
        due: dict[Wanted, Prefetch] = {}
        named = [(order, self._enter(file, order, due)) for order in orders]
        ends = {wanted: order for order, wanted in named if wanted in due}
        for redirects_left in reversed(range(MOST_REDIRECTS + 1)):
            await self._fetch(file, due)
            loaded, due = due, {}
            for wanted in loaded:
                if not (wanted.outcome and is_redirect(wanted.outcome)):
                    continue
                # Whatever vouched for the first URL says nothing of the one that its origin names.
                order = ends[wanted]._replace(url=target_of(wanted.outcome), is_trusted=False)
                if not (redirects_left and order.url):
                    too_many = f"it leads through more than {MOST_REDIRECTS} redirects"
                    wanted.why_missing = too_many if order.url else "its redirect names no web address"
                elif (target := self._enter(file, order, due)).final is wanted:
                    wanted.why_missing = "its redirects go in a circle"
                else:
                    wanted.redirect, ends[target] = target, order
        for order, wanted in named:
            outcome = wanted.final.outcome
            is_absent = outcome and outcome.status in _ABSENT and outcome.result is not Result.DENIED
            wanted.is_required |= not (order.may_be_absent and is_absent)

    async def read(self, order: Order, parse: Callable[[str, Iterator[bytes]], T]) -> T | None:
        """What a document that was loaded says. None if it cannot be read; the report then has the cause.

        `parse` is given the URL at which the redirects ended, since links are relative to that.
        """
        wanted = self._wanted[sendable(order.url) or order.url, order.variant].final
        outcome = wanted.outcome
        if wanted.why_missing or not outcome or not _has_arrived(outcome):
            return None
        try:
            if body := self._bodies.get(wanted):
                return parse(wanted.url, unpacked([body.data], body.content_encoding))
            with SpooledTemporaryFile(_LARGEST_IN_MEMORY) as file:
                encoding = await self._download(outcome.prefetch, file)
                if not outcome.result.in_cache and file.tell() <= self._room_for_bodies:
                    # A page of links is read again for each package, which its origin should not pay for.
                    self._room_for_bodies -= file.tell()
                    file.seek(0)
                    self._bodies[wanted] = Body(file.read(), encoding)
                file.seek(0)
                return parse(wanted.url, unpacked(iter(partial(file.read, PIECE), b""), encoding))
        except BadDocument as error:
            wanted.why_missing = f"what it names is unknown, since {error}"
        except (OSError, ValueError):
            wanted.why_missing = "what it names is unknown, since it could not be read from Squid"
        return None

    async def verify(self) -> None:
        """Last of all, since later objects may have pushed out earlier ones."""
        loaded = [(wanted, wanted.outcome) for wanted in self._report.required if wanted.outcome]
        for number, (wanted, outcome) in enumerate(loaded, 1):
            wanted.held = await self._client.held(wanted.url, outcome.prefetch.variant)
            wanted.why_missing = (
                wanted.why_missing or why_refused(outcome) or why_missing(outcome, wanted.held)
            )
            self._on_progress("Verifying", number, len(loaded))

    def _enter(self, file: str, order: Order, due: dict[Wanted, Prefetch]) -> Wanted:
        """A new URL is added to `due`, if the guard allows it."""
        url = sendable(order.url)
        if wanted := self._wanted.get(key := (url or order.url, order.variant)):
            return wanted
        wanted = self._wanted[key] = Wanted(url or "(not a web address)", file)
        self._report.objects.append(wanted)
        public = order.is_trusted or url in self._public
        wanted.why_missing = self._refusal(url, order, public=public)
        if not (wanted.why_missing or self._report.dry_run):
            due[wanted] = Prefetch(url, "warm", 0, 1.0, variant=order.variant, public=public)
        return wanted

    async def _fetch(self, file: str, due: dict[Wanted, Prefetch]) -> None:
        if due:
            loader = Loader(list(due.values()), self._client.fetch, self._settings)
            outcomes = await loader.run(lambda done: self._on_progress(f"Loading {file}", done, len(due)))
            for wanted, outcome in zip(due, outcomes, strict=True):
                wanted.outcome = outcome

    def _refusal(self, url: str, order: Order, *, public: bool) -> str | None:
        if order.is_package and "?" in url:
            return _HAS_A_QUERY
        refusal = self._guard.refusal(url, UrlFacts(), vouched=True, public=public)
        if refusal is Refusal.QUERY:
            return f"{_HAS_A_QUERY} (guard.block_queries)"
        return refusal and EXPLANATIONS[refusal]

    async def _download(self, prefetch: Prefetch, file: IO[bytes]) -> str:
        """Gives its encoding. Only a document that Squid did not keep costs its origin a second request."""
        async with (
            asyncio.timeout(self._settings.prefetch.timeout),
            self._client.request("GET", prefetch.url, prefetch.variant, "max-stale") as reply,
        ):
            if reply.status != 200:
                raise OSError
            async for piece in reply.content.iter_any():
                file.write(piece)
                if file.tell() > LARGEST_INDEX:
                    raise BadDocument(f"it is larger than {LARGEST_INDEX >> 20} MB")
        return reply.headers.get("Content-Encoding", "")


def _has_arrived(outcome: Outcome) -> bool:
    return outcome.status == 200 and (outcome.result.in_cache or outcome.result in _NOT_STORED)
