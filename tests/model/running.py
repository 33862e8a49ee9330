"""Gives each world its folders and its database."""

import tempfile
from contextlib import nullcontext
from pathlib import Path

from tests.model.world import World
from tests.support.disks import database_on, small_disk


def world_after(faults, seed, postgres=None):
    """PostgreSQL's tables lie on the small disk too."""
    with tempfile.TemporaryDirectory() as name, small_disk(Path(name) / "disk", 12) as disk:
        Path(name).chmod(0o755)
        for folder in (logs := Path(name) / "logs", disk / "ours"):
            folder.mkdir()
        with database_on(disk, postgres) if postgres else nullcontext() as url:
            (world := World(seed, logs, disk, disk / "ours", url)).run(faults)
    return world
