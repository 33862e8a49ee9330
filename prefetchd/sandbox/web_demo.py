"""A site's visitors through a private Squid: the same visits without the daemon, and with it."""

import random
import tempfile
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import NamedTuple

from prefetchd.model import PrefetchdError
from prefetchd.sandbox.installation import Installation
from prefetchd.sandbox.site import Reply, Site, Visit, visit
from prefetchd.sandbox.squid import Squid

ORIGIN_DELAY = 0.2
_READING_TIME = 0.6
_TOPICS = 20
_AT_ONCE = 5

# Visitors get their addresses from a header, since only Linux has more than one loopback address.
_SQUID_CONF = "follow_x_forwarded_for allow sandbox_clients\nacl_uses_indirect_client off"


class Measured(NamedTuple):
    requests: int
    hit_ratio: float
    mean_wait_ms: float
    origin_requests: int


def demonstrate_web(tell: Callable[[str], None]) -> dict[str, Measured]:
    chance = random.Random(1)
    past = [_journey(number % _TOPICS, chance) for number in range(12 * _TOPICS)]
    today = [_journey(chance.randrange(_TOPICS), chance) for _ in range(20)]
    with (
        tempfile.TemporaryDirectory(prefix="prefetchd-demo-") as directory,
        Squid(_SQUID_CONF) as squid,
        Site(Reply(b"x" * 20_000, delay=ORIGIN_DELAY)) as site,
    ):
        installation = Installation(Path(directory), squid)
        tell(f"Started a private Squid, and a site that takes {ORIGIN_DELAY * 1000:.0f} ms a page.")
        _browse(squid, site, past, "192.0.2", at_once=30, reading_time=0.01)
        rules = installation.train()
        tell(f"{len(past)} visitors have browsed it. Training on Squid's log gave {rules} rules.")
        tell(f"Now {len(today)} new visitors, on an empty cache, without prefetchd...")
        without = _measure(squid, site, today, "198.51.100")
        tell("The same visits on an empty cache again, with the daemon running...")
        with installation.daemon():
            return {"without": without, "with": _measure(squid, site, today, "203.0.113")}


def _journey(topic: int, chance: random.Random) -> list[str]:
    """Most visitors go the usual way; some leave early, and some turn off."""
    pages = [f"/{topic}/"]
    for usual in ("story", "photos", "map"):
        if chance.random() < 0.1:
            break
        pages.append(f"/{topic}/{usual if chance.random() < 0.85 else f'aside-{chance.randrange(50)}'}")
    return pages


def _browse(
    squid: Squid, site: Site, journeys: list[list[str]], network: str, at_once: int, reading_time: float
) -> list[Visit]:
    def travel(number: int) -> list[Visit]:
        visits = []
        for page in journeys[number]:
            visits.append(
                visit(squid.port, site.url(page), headers={"X-Forwarded-For": f"{network}.{number}"})
            )
            time.sleep(reading_time)
        return visits

    with ThreadPoolExecutor(at_once) as visitors:
        return [each for visits in visitors.map(travel, range(len(journeys))) for each in visits]


def _measure(squid: Squid, site: Site, journeys: list[list[str]], network: str) -> Measured:
    squid.stop()
    squid.start()
    site.seen.clear()
    visits = _browse(squid, site, journeys, network, _AT_ONCE, _READING_TIME)
    if failed := [each.status for each in visits if each.status != 200]:
        raise PrefetchdError(f"The private Squid answered {failed[0]} to a visitor.")
    hits, waited = sum(each.hit for each in visits), sum(each.seconds for each in visits)
    return Measured(len(visits), hits / len(visits), 1000 * waited / len(visits), len(site.seen))
