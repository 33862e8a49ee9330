"""One URL's recent requests, and one client's recent jobs, with the cause of each miss."""

import time
from collections import Counter
from collections.abc import Sequence
from urllib.parse import unquote, urlsplit

from pydantic import BaseModel

from prefetchd.config import Settings
from prefetchd.identity import client_address, login
from prefetchd.report.causes import advice_for
from prefetchd.state.recent_requests import RecentRequest, RecentRequests
from prefetchd.store.privacy import Pseudonyms

MOST_REQUESTS = MOST_JOBS = 20  # the newest are given
JOB_ENDS_AFTER = 10.0  # seconds with no request on its way
_EXAMPLES, _CLIENTS_NAMED = 3, 5


class UrlRequest(BaseModel):
    time: float  # when it began
    client: str
    seconds: float
    hit: bool
    source: str | None  # of the prefetch that served it
    seconds_saved: float
    cause: str | None
    detail: str
    cure: str | None


class MissGroup(BaseModel):
    cause: str
    misses: int
    seconds: float  # of the client's time
    detail: str  # the commonest
    cure: str
    examples: list[str]  # the costliest


class Job(BaseModel):
    time: float  # when it began
    seconds: float
    first_url: str
    requests: int
    hits: int
    prefetched: int  # requests that a prefetch served
    seconds_saved: float
    causes: list[MissGroup]  # the costliest first


def requests_for(url: str, settings: Settings, since: float) -> list[UrlRequest]:
    """The newest first. For an https URL they include the tunnels to its host, in which it may have been."""
    path, mark, _ = url.partition("?")
    parts = urlsplit(url)
    host = (parts.hostname or "").rstrip(".")
    tunnel = (
        f"{f'[{host}]' if ':' in host else host}:{parts.port or 443}" if parts.scheme == "https" else None
    )
    recorded = RecentRequests(settings).read(time.time(), [host])
    wanted = _comparable(path + mark)
    found = [
        each
        for each in recorded
        if each.time >= since and (each.url == tunnel or _comparable(each.url) == wanted)
    ]
    return [
        UrlRequest(
            time=round(each.time - each.seconds, 3),
            client=each.user or each.address,
            seconds=each.seconds,
            hit=each.cause is None,
            source=each.source,
            seconds_saved=each.seconds_saved,
            cause=each.cause,
            detail=each.detail,
            cure=advice_for(each.cause).cure if each.cause else None,
        )
        for each in reversed(found[-MOST_REQUESTS:])
    ]


def jobs_of(client: str, settings: Settings, since: float) -> list[Job]:
    """The newest first. `client` is an address or a login, in clear or as it is stored."""
    hashed = Pseudonyms(settings)
    names = {client, client_address(client), login(client), login(client).lower()}
    names |= {*map(hashed.address, names), *filter(None, map(hashed.user, names))}
    recorded = RecentRequests(settings).read(time.time(), names)
    theirs = [
        each for each in recorded if each.time >= since and (each.address in names or each.user in names)
    ]
    jobs: list[list[RecentRequest]] = []
    busy_until = -JOB_ENDS_AFTER
    for request in sorted(theirs, key=lambda each: each.time - each.seconds):
        if request.time - request.seconds >= busy_until + JOB_ENDS_AFTER:
            jobs.append([])
        jobs[-1].append(request)
        busy_until = max(busy_until, request.time)
    return [_job(requests) for requests in reversed(jobs[-MOST_JOBS:])]


def latest_clients(settings: Settings) -> list[str]:
    """The newest first."""
    clients = [each.user or each.address for each in RecentRequests(settings).read(time.time())]
    return list(dict.fromkeys(reversed(clients)))[:_CLIENTS_NAMED]


def _comparable(url: str) -> str:
    """As Squid logs it, but for escapes, which clients write in different ways."""
    scheme, _, rest = url.partition("://")
    host, _, path = rest.partition("/")
    host = host.lower().removesuffix(":443" if scheme == "https" else ":80")
    return f"{scheme}://{host}/{unquote(path)}"


def _job(requests: Sequence[RecentRequest]) -> Job:
    start = requests[0].time - requests[0].seconds
    causes = {each.cause: None for each in requests}
    groups = [_group(cause, [each for each in requests if each.cause == cause]) for cause in causes if cause]
    return Job(
        time=round(start, 3),
        seconds=round(max(each.time for each in requests) - start, 3),
        first_url=requests[0].url,
        requests=len(requests),
        hits=sum(each.cause is None for each in requests),
        prefetched=sum(each.source is not None for each in requests),
        seconds_saved=round(sum(each.seconds_saved for each in requests), 3),
        causes=sorted(groups, key=lambda group: -group.seconds),
    )


def _group(cause: str, misses: list[RecentRequest]) -> MissGroup:
    costliest = sorted(misses, key=lambda each: -each.seconds_waited)
    return MissGroup(
        cause=cause,
        misses=len(misses),
        seconds=round(sum(each.seconds_waited for each in misses), 3),
        detail=Counter(each.detail for each in misses).most_common(1)[0][0],
        cure=advice_for(cause).cure,
        examples=list(dict.fromkeys(each.url for each in costliest))[:_EXAMPLES],
    )
