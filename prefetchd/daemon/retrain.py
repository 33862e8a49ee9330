"""`mining.retrain_every`: runs `prefetchd train` as a child, so that the tail never waits for it."""

import asyncio
import logging
import os
import sys
from contextlib import suppress
from pathlib import Path

log = logging.getLogger(__name__)


async def retrain(config: Path | None) -> None:
    options = ["-c", str(config)] if config else []
    command = [sys.executable, "-P", "-m", "prefetchd", *options, "train", "--quiet", "--if-free"]
    try:
        child = await asyncio.create_subprocess_exec(
            *command, stdin=asyncio.subprocess.DEVNULL, stderr=asyncio.subprocess.PIPE
        )
    except OSError as error:
        log.warning("cannot start retraining: %s", error)
        return
    try:
        with suppress(OSError):
            os.setpriority(os.PRIO_PROCESS, child.pid, 10)  # Squid comes first
        _, said = await child.communicate()
    finally:
        if child.returncode is None:
            child.kill()  # safe at any moment: the old rules stay
            await child.wait()
    if child.returncode:
        cause = said.decode(errors="replace").strip().rpartition("\n")[2] or f"exit code {child.returncode}"
        log.warning("retraining failed, and the old rules stay: %s", cause)
