"""Saves what the charts and `prefetchd status` need later."""

import asyncio
import logging
import os
from contextlib import suppress

from prefetchd.daemon.watch.timeline import Timeline
from prefetchd.report.status import Status
from prefetchd.state.directory import Kind, StateDir

log = logging.getLogger(__name__)

_HEARTBEAT = 60  # an idle daemon saves this often, as a sign of life


class Recorder:
    def __init__(self, state: StateDir, first: Status) -> None:
        self.timeline = Timeline(first.totals)
        self._state = state
        self._written: object = None
        try:
            self.timeline.restore(state.read_json(Kind.STATUS).get("timeline", {}))
        except ValueError as error:
            log.warning("the charts start empty: %s: %s", state.set_aside(Kind.STATUS), error)

    async def save(self, status: Status, *, running: bool = True) -> None:
        self.timeline.record_totals(status.time, status.totals)
        # No URL goes to disk here, so `forget` and `history` have nothing to clear.
        kept = status.model_dump(
            exclude={"time", "causes", "days", "best_rules", "recent", "log_lag_seconds", "queue_depth"}
        )
        kept |= {"source": "saved", "running": running}
        if (seen := (kept, status.time // _HEARTBEAT)) == self._written:
            return
        data = {
            "pid": os.getpid(),
            "status": kept | {"time": status.time},
            "timeline": self.timeline.to_dict(),
        }
        with suppress(OSError):  # the checkpoint goes to the same folder, and reports it
            await asyncio.to_thread(self._state.write_json, Kind.STATUS, data)
            self._written = seen
