"""What earlier hoards found out, so that the next one does not spend its budget on finding it out again."""

import json
import time
from contextlib import suppress

from xxhash import xxh3_64_hexdigest

from prefetchd.config import Settings
from prefetchd.files import replacing
from prefetchd.hoard.plan import STALE, UNCACHEABLE
from prefetchd.loading.proxy import Held
from prefetchd.model import Outcome, Result
from prefetchd.state.directory import Kind, StateDir

_KEPT_SECONDS = 7 * 86400
_NEVER_HELD = -1.0


class NegativeCache:
    """For each URL's hash: a horizon that it did not last, and when. A damaged file counts as empty."""

    def __init__(self, settings: Settings) -> None:
        self._path = StateDir(settings).path(Kind.HOARD)
        self._known: dict[str, tuple[float, float]] = {}
        with suppress(OSError, ValueError, TypeError, AttributeError):
            self._known = {
                key: (float(horizon), learned)
                for key, (horizon, learned) in json.loads(self._path.read_bytes()).items()
                if learned > time.time() - _KEPT_SECONDS
            }

    def objection(self, url: str, horizon: float) -> str | None:
        if not (entry := self._known.get(_key(url))):
            return None
        if entry[0] == _NEVER_HELD:
            return UNCACHEABLE
        return STALE if horizon and horizon >= entry[0] else None

    def learn(self, outcome: Outcome, held: Held, horizon: float) -> None:
        key, result = _key(outcome.prefetch.url), outcome.result
        # A redirect teaches nothing: a captive portal answers every URL with one.
        refused = result in (Result.UNCACHEABLE, Result.NOT_KEPT) and held is Held.MISSING
        if outcome.status in (200, 404, 410) and (refused or result in (Result.TOO_BIG, Result.SETS_COOKIE)):
            self._known[key] = _NEVER_HELD, outcome.ended
        elif held is Held.FRESH and self.objection(outcome.prefetch.url, horizon):
            del self._known[key]
        elif held is Held.STALE and result in (Result.FETCHED, Result.REVALIDATED):
            self._known[key] = horizon, outcome.ended

    def save(self) -> None:
        with replacing(self._path) as file:
            file.write(json.dumps(self._known).encode())


def _key(url: str) -> str:
    return xxh3_64_hexdigest(url.encode(errors="replace"))
