"""`mining.retrain_every`: trains in a child process, so that the tail never waits for it.

The child is handed the settings in force. The config file may hold others, which the daemon has refused.
"""

import asyncio
import logging
import os
import pickle
import sys
import time
from contextlib import suppress

from prefetchd.config import Settings
from prefetchd.files import Busy
from prefetchd.model import PrefetchdError
from prefetchd.runtime import reuse_freed_memory, tune_process

log = logging.getLogger(__name__)


class Retrainer:
    def __init__(self) -> None:
        self._tried_at = float("-inf")  # on the monotonic clock

    def is_due(self, every: float | None, trained_at: float | None) -> bool:
        if not every or time.monotonic() - self._tried_at < every:
            return False
        # By the rules' own age too, so that restarts and the other nodes of a fleet count. A date in the
        # future comes from a wrong clock, and says nothing.
        return trained_at is None or abs(time.time() - trained_at) >= every

    async def run(self, settings: Settings) -> None:
        try:
            if cause := await _train_in_child(settings):
                log.warning("retraining failed, and the old rules stay: %s", cause)
        except OSError as error:
            log.warning("cannot start retraining: %s", error)
        self._tried_at = time.monotonic()


async def _train_in_child(settings: Settings) -> str | None:
    """Returns why it failed, if it did."""
    pipe = asyncio.subprocess.PIPE
    child = await asyncio.create_subprocess_exec(
        sys.executable, "-P", "-m", __name__, stdin=pipe, stderr=pipe
    )
    try:
        with suppress(OSError):
            os.setpriority(os.PRIO_PROCESS, child.pid, 10)  # Squid comes first
        _, said = await child.communicate(pickle.dumps(settings.model_dump()))
    finally:
        if child.returncode is None:
            child.kill()  # safe at any moment: the old rules stay
            await child.wait()
    if not child.returncode:
        return None
    return said.decode(errors="replace").strip().rpartition("\n")[2] or f"exit code {child.returncode}"


def _child() -> None:
    tune_process()
    reuse_freed_memory()
    from prefetchd.training.train import train

    try:
        with suppress(Busy):  # another run or node is at it
            train(Settings.model_validate(pickle.load(sys.stdin.buffer)), [])
    except (PrefetchdError, OSError) as error:
        sys.exit(str(error))


if __name__ == "__main__":
    _child()
