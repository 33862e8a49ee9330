"""Gives each world its folders and its database."""

import shutil
import tempfile
from contextlib import contextmanager
from pathlib import Path

import psycopg

from tests.model.world import World
from tests.support.disks import small_disk


@contextmanager
def world_after(faults, seed, postgres=None):
    """PostgreSQL's tables lie on the small disk too."""
    with tempfile.TemporaryDirectory() as name, small_disk(Path(name) / "disk", 12) as disk:
        Path(name).chmod(0o755)
        for folder in (logs := Path(name) / "logs", disk / "ours", disk / "tables"):
            folder.mkdir()
        url = postgres.new_database() if postgres else None
        if url:
            shutil.chown(disk / "tables", postgres.directory.owner())
            server, _, database = url.rpartition("/")
            _execute(
                server,
                f"CREATE TABLESPACE {database} LOCATION '{disk}/tables'",
                f"ALTER DATABASE {database} SET default_tablespace = {database}",
            )
        try:
            (world := World(seed, logs, disk, disk / "ours", url)).run(faults)
            yield world
        finally:
            if url:
                _execute(server, f"DROP DATABASE {database} WITH (FORCE)", f"DROP TABLESPACE {database}")


def _execute(server, *statements):
    with psycopg.connect(f"{server}/postgres", autocommit=True) as connection:
        for statement in statements:
            connection.execute(statement)
