import stat
import subprocess

import sqlalchemy as sa
from alembic.autogenerate import compare_metadata
from alembic.migration import MigrationContext

from prefetchd.store import bulk
from prefetchd.store.database import Database, read_state
from prefetchd.store.revisions import run_migrations
from prefetchd.store.tables import REVISION, failed_request, metadata
from tests.support.logs import visits

LOG = visits(["http://example.com/a", "http://example.com/b"])


def test_a_new_database_has_the_schema_that_the_code_uses(either_database):
    with Database(either_database.settings) as database, database.reading() as connection:
        context = MigrationContext.configure(connection)
        assert context.get_current_revision() == REVISION
        assert compare_metadata(context, metadata) == []


def test_a_new_sqlite_database_is_what_the_migrations_would_make(cli):
    def contents(connection):
        inspector = sa.inspect(connection)
        return {
            table: (
                {column["name"]: str(column) for column in inspector.get_columns(table)},
                inspector.get_indexes(table),
                connection.scalar(sa.text(f"SELECT count(*) FROM {table}")),
            )
            for table in inspector.get_table_names()
        } | {"state": read_state(connection)._replace(seed=0)}

    with sa.create_engine("sqlite://").begin() as migrated:
        run_migrations(migrated)
        with Database(cli.settings) as database, database.reading() as created:
            assert contents(created) == contents(migrated)


def test_rows_get_the_ids_that_they_are_given_though_the_highest_were_deleted(either_database):
    def rows(ids):
        same = {"ip_address": "a", "time_stamp": 0.0, "request_url": "u", "source_id": 1}
        return {"id": ids, "start_ms": list(ids)} | {name: [value] * len(ids) for name, value in same.items()}

    with Database(either_database.settings) as database, database.writing() as connection:
        for ids in (range(1, 3), range(50, 1052)):
            bulk.insert(connection, failed_request, rows(ids))
    stored = either_database.sql("SELECT id, start_ms FROM failed_request ORDER BY id")
    assert stored == [(number, number) for number in (1, 2, *range(50, 1052))]


def test_processes_that_start_together_create_the_schema_once(either_database):
    cli = either_database
    script = "import sys, pathlib, prefetchd.config as c, prefetchd.store.database as d;"
    script += "d.Database(c.load_settings(pathlib.Path(sys.argv[1]))).state()"
    processes = [subprocess.Popen([cli.command()[0], "-c", script, cli.config]) for _ in range(3)]
    assert [process.wait() for process in processes] == [0, 0, 0]
    assert cli.sql("SELECT count(*) FROM store_state") == [(1,)]


def test_a_newer_database_is_refused_untouched(either_database):
    cli = either_database
    cli.log.write_text(LOG)
    cli.run("train")
    cli.sql("UPDATE alembic_version SET version_num = '9999'")
    path = cli.settings.database.sqlite_path

    def contents():
        return path.read_bytes() if path else cli.sql("SELECT * FROM store_state, alembic_version")

    before = contents()
    for command in ("train", "run", "rules"):
        assert "newer prefetchd" in cli.run(command, code=1).stderr
    assert contents() == before


def test_everything_created_is_private_to_its_user(cli):
    cli.configure(database={"url": f"sqlite:///{cli.directory}/new/history.db"})
    cli.log.write_text(LOG)
    cli.run("train", umask=0)
    daemon = cli.start(umask=0)
    created = [cli.directory / "new", *(cli.directory / "new").rglob("*")]
    assert {path.name for path in created} >= {"history.db", "history.db-wal", "days"}
    assert [path for path in created if stat.S_IMODE(path.stat().st_mode) & 0o077] == []
    daemon.stop()


def test_a_file_that_is_no_database_is_named_and_left_alone(cli):
    path = cli.settings.database.sqlite_path
    path.write_text(LOG)
    assert f"{path}: file is not a database" in cli.run("train", path, code=1).stderr
    assert path.read_text() == LOG


def test_a_database_password_is_never_printed(cli):
    cli.log.write_text(LOG)
    for url in ("postgresql://user:s3cret@127.0.0.1:1/x", "postgresql://127.0.0.1:1/x?password=s3cret"):
        cli.configure(database={"url": url})
        said = cli.run("train", code=1).stderr
        assert "127.0.0.1:1/x" in said
        assert "s3cret" not in said
