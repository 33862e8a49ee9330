"""Takes URLs from a file that nobody vouches for, and loads those that the guard allows."""

import asyncio
import re
from collections.abc import Callable, Iterable, Iterator
from typing import NamedTuple, TypeVar

from prefetchd.config import Settings
from prefetchd.documents.limits import LARGEST_INDEX
from prefetchd.documents.readers import unpacked
from prefetchd.ecosystems import PublicPackages
from prefetchd.loading.causes import why_missing
from prefetchd.loading.loader import Loader
from prefetchd.loading.proxy import Held, LoadingClient
from prefetchd.model import Outcome, Prefetch, Progress, Result, UrlFacts, Variant
from prefetchd.parsing.links import BadDocument, absolute
from prefetchd.predict.guard import EXPLANATIONS, Guard, Refusal
from prefetchd.warm.report import Report, Wanted

T = TypeVar("T")

_NOT_STORED = Result.UNCACHEABLE, Result.NOT_KEPT, Result.EVICTED
_LOGIN = re.compile(r"(?<=://)[^/]*@")
_HAS_A_QUERY = "it has a query, which may hold a credential"


class Order(NamedTuple):
    url: str
    variant: Variant
    is_package: bool = False  # a package's lock file has led to it
    is_trusted: bool = False  # it is an index of the registry that the user named


def sendable(url: str) -> str:
    """As Squid would log it, with no login and no fragment. Empty if it is no web address."""
    return absolute("", _LOGIN.sub("", url, count=1))


class Fetcher:
    def __init__(
        self, settings: Settings, client: LoadingClient, report: Report, on_progress: Progress
    ) -> None:
        self._settings, self._client, self._report, self._on_progress = settings, client, report, on_progress
        self._guard, self._public = Guard(settings), PublicPackages()
        self._wanted: dict[tuple[str, Variant], Wanted] = {}

    async def load(self, file: str, orders: Iterable[Order]) -> None:
        """Each URL is loaded once in each variant, however many files name it."""
        due: dict[Prefetch, Wanted] = {}
        for order in orders:
            url = sendable(order.url)
            if (key := (url or order.url, order.variant)) in self._wanted:
                continue
            wanted = self._wanted[key] = Wanted(url or "(not a web address)", file)
            self._report.objects.append(wanted)
            public = order.is_trusted or url in self._public
            wanted.why_missing = self._refusal(url, order, public=public)
            if not (wanted.why_missing or self._report.dry_run):
                due[Prefetch(url, "warm", 0, 1.0, variant=order.variant, public=public)] = wanted
        loader = Loader(list(due), self._client.fetch, self._settings)
        outcomes = await loader.run(lambda done: self._on_progress(f"Loading {file}", done, len(due)))
        for wanted, outcome in zip(due.values(), outcomes, strict=True):
            wanted.outcome = outcome

    async def read(self, order: Order, parse: Callable[[Iterator[bytes]], T]) -> T | None:
        """What a document that was loaded says. None if it cannot be read; the report then has the cause."""
        wanted = self._wanted[sendable(order.url) or order.url, order.variant]
        outcome = wanted.outcome
        if wanted.why_missing or not outcome or not _has_arrived(outcome):
            return None
        try:
            return parse(unpacked(*await self._body(outcome.prefetch)))
        except BadDocument as error:
            wanted.why_missing = f"what it names is unknown, since {error}"
        except (OSError, ValueError):
            wanted.why_missing = "what it names is unknown, since it could not be read from Squid"
        return None

    async def verify(self) -> None:
        """Last of all, since later objects may have pushed out earlier ones."""
        loaded = [(wanted, wanted.outcome) for wanted in self._report.objects if wanted.outcome]
        for number, (wanted, outcome) in enumerate(loaded, 1):
            wanted.held = await self._client.held(wanted.url, outcome.prefetch.variant)
            wanted.why_missing = wanted.why_missing or _why_missing(outcome, wanted.held)
            self._on_progress("Verifying", number, len(loaded))

    def _refusal(self, url: str, order: Order, *, public: bool) -> str | None:
        if order.is_package and "?" in url:
            return _HAS_A_QUERY
        refusal = self._guard.refusal(url, UrlFacts(), vouched=True, public=public)
        if refusal is Refusal.QUERY:
            return f"{_HAS_A_QUERY} (guard.block_queries)"
        return refusal and EXPLANATIONS[refusal]

    async def _body(self, prefetch: Prefetch) -> tuple[list[bytes], str]:
        """And its encoding. Only a document that Squid did not keep costs its origin a second request."""
        body, size = [], 0
        async with (
            asyncio.timeout(self._settings.prefetch.timeout),
            self._client.request("GET", prefetch.url, prefetch.variant, "max-stale") as reply,
        ):
            if reply.status != 200:
                raise OSError
            async for piece in reply.content.iter_any():
                body.append(piece)
                if (size := size + len(piece)) > LARGEST_INDEX:
                    raise BadDocument(f"it is larger than {LARGEST_INDEX >> 20} MB")
        return body, reply.headers.get("Content-Encoding", "")


def _has_arrived(outcome: Outcome) -> bool:
    return outcome.status == 200 and (outcome.result.in_cache or outcome.result in _NOT_STORED)


def _why_missing(outcome: Outcome, held: Held) -> str | None:
    status = outcome.status or 200
    if outcome.result not in (Result.DENIED, Result.THROTTLED) and status != 200:
        hint = {3: "; redirects are not followed"}.get(status // 100, "")
        hint = "; no credentials are sent" if status in (401, 403) else hint
        return f"the origin answered {status}{hint}"
    return why_missing(outcome, held)
