"""A small file system that can really be filled."""

import errno
import os
import shutil
import subprocess
from contextlib import contextmanager

import psycopg
import pytest


@contextmanager
def small_disk(path, megabytes):
    path.mkdir()
    command = ["mount", "-t", "tmpfs", "-o", f"size={megabytes}m,mode=0755", "tmpfs", str(path)]
    if (done := subprocess.run(command, capture_output=True, text=True)).returncode:
        assert not os.environ.get("CI"), done.stderr
        pytest.skip("only root may mount a file system to fill")
    try:
        yield path
    finally:
        subprocess.run(["umount", "--lazy", str(path)], check=True)


def fill(disk):
    """Take every free byte. Returns the file that holds them."""
    with (disk / "filler").open("ab", buffering=0) as file:
        try:
            while True:
                file.write(bytes(1 << 20))
        except OSError as error:
            assert error.errno == errno.ENOSPC
    return disk / "filler"


@contextmanager
def database_on(disk, postgres):
    """The URL of a new database whose tables lie on `disk`, which the server's user must be able to reach."""
    url = postgres.new_database()
    server, _, name = url.rpartition("/")
    (folder := disk / "tables").mkdir()
    shutil.chown(folder, postgres.directory.owner())
    with psycopg.connect(f"{server}/postgres", autocommit=True) as connection:
        connection.execute(f"CREATE TABLESPACE {name} LOCATION '{folder}'")
        connection.execute(f"ALTER DATABASE {name} SET default_tablespace = {name}")
        try:
            yield url
        finally:
            connection.execute(f"DROP DATABASE {name} WITH (FORCE)")
            connection.execute(f"DROP TABLESPACE {name}")
