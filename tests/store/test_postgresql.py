"""PostgreSQL as it is deployed: behind a pooler, on several hosts, with few rights, and shared."""

import time
from urllib.parse import quote

import pytest
import sqlalchemy as sa

from prefetchd.doctor.finding import Level
from prefetchd.doctor.storage import check_storage
from prefetchd.files import Busy
from prefetchd.model import UsageError
from prefetchd.store.database import Database, StoreError
from prefetchd.store.tables import REVISION
from tests.support.lab import Lab
from tests.support.logs import visits

LOG = visits(["http://origin.test/a", "http://origin.test/b"])


@pytest.fixture(params=["session", "transaction"])
def pooled(request, cli, postgres):
    with postgres.pgbouncer(request.param) as port:
        cli.configure(database={"url": postgres.new_database().replace(f":{postgres.port}/", f":{port}/")})
        yield cli


@pytest.fixture
def name(cli, postgres):
    """Of a new database, which `cli` uses as a superuser."""
    cli.configure(database={"url": (url := postgres.new_database())})
    return url.rpartition("/")[2]


def log_in_as(cli, role):
    cli.configure(database={"url": cli.settings.database.url.replace("prefetchd@", f"{role}@")})


def connect(cli):
    with Database(cli.settings) as database:
        return database.state()


def finding(cli):
    [found] = (each for each in check_storage(cli.settings) if each.check == "database")
    return found


def test_training_and_prefetching_work_through_pgbouncer(pooled, squid, site):
    lab = Lab(pooled, squid, site)
    assert finding(pooled).level is Level.OK
    lab.teach(["/a", "/b"])
    daemon = pooled.start()
    lab.visit("/a")
    lab.wait_for_line("/b")
    assert lab.visit("/b").hit
    daemon.stop()
    assert pooled.sql("SELECT count(*) FROM access_log WHERE ip_address LIKE '127.%%'") != [(0,)]


def test_the_training_lock_holds_and_lets_go_through_pgbouncer(pooled):
    with Database(pooled.settings) as first, Database(pooled.settings) as second:
        for _ in range(3):
            with first.training_lock():
                for _ in range(4):  # whichever session the rival is given
                    with pytest.raises(Busy), second.training_lock():
                        pass
            assert pooled.sql("SELECT * FROM pg_locks WHERE locktype = 'advisory'") == []
            first, second = second, first


def test_nothing_is_left_in_a_poolers_sessions(pooled):
    with Database(pooled.settings, patience=7) as database:
        for _ in range(12):  # the driver would prepare a statement at its sixth use
            with database.writing() as connection:
                assert connection.scalar(sa.text("SHOW lock_timeout")) == "7s"
                assert connection.scalar(sa.text("SELECT count(*) FROM pg_prepared_statements")) == 0
        assert pooled.sql("SHOW lock_timeout") == [("0",)]


def test_a_long_training_keeps_its_lock_where_idle_transactions_are_ended(cli, postgres, name):
    connect(cli)
    postgres.execute(f"ALTER DATABASE {name} SET idle_in_transaction_session_timeout = '500ms'")
    with Database(cli.settings) as database, database.training_lock():
        time.sleep(1)
        postgres.execute(f"ALTER DATABASE {name} RESET ALL")
        holders = "SELECT backend_xmin FROM pg_locks JOIN pg_stat_activity USING (pid)"
        assert cli.sql(f"{holders} WHERE locktype = 'advisory' AND datname = '{name}'") == [(None,)]


@pytest.mark.parametrize(
    "form",
    [
        "postgresql://prefetchd@127.0.0.1:1,127.0.0.1:{port}/{name}",
        "postgresql://prefetchd@127.0.0.1,127.0.0.1/{name}?port={port}",
        "postgresql://prefetchd@[::1]:1,127.0.0.1:{port}/{name}?target_session_attrs=any",
        "postgresql://prefetchd@/{name}?host=127.0.0.1:1&host=127.0.0.1:{port}",
        "postgresql://prefetchd@{escaped_folder}:{port}/{name}",
        "postgresql://prefetchd@:{port}/{name}?host={folder}",
        "postgresql:///{name}?host={folder}&port={port}&user=prefetchd",
        "postgres://prefetchd:s3/cr%et?@127.0.0.1:{port}/{name}",
    ],
)
def test_each_form_of_url_reaches_the_database(cli, postgres, name, form):
    expected, folder = connect(cli), str(postgres.directory)
    url = form.format(port=postgres.port, name=name, folder=folder, escaped_folder=quote(folder, safe=""))
    cli.configure(database={"url": url})
    with Database(cli.settings) as database:
        assert database.state() == expected
        assert "s3" not in database.name.replace(quote(folder, safe=""), "")


def test_a_list_of_hosts_passes_over_one_that_is_read_only(cli, postgres, name):
    postgres.execute(f"ALTER DATABASE {name} SET default_transaction_read_only = on")
    cli.configure(database={"url": f"postgresql://prefetchd@127.0.0.1:1,127.0.0.1:{postgres.port}/{name}"})
    with Database(cli.settings, upgrade=False) as database, pytest.raises(StoreError), database.connection():
        pass


@pytest.mark.parametrize("hosts", ["127.0.0.1:port", "[::1", "127.0.0.1%zz"])
def test_a_bad_url_is_refused_without_its_password(cli, hosts):
    cli.configure(database={"url": f"postgresql://me:s3cret@{hosts}/x"})
    with pytest.raises(UsageError, match="must look like") as refusal:
        connect(cli)
    assert "s3cret" not in str(refusal.value)


def test_doctor_fails_a_role_that_may_not_create_and_its_cure_works(cli, postgres, name):
    postgres.execute("REVOKE CREATE ON SCHEMA public FROM PUBLIC", name)
    log_in_as(cli, postgres.new_role())
    found = finding(cli)
    assert found.level is Level.FAIL
    assert "may not create tables" in found.message
    postgres.execute(found.cure, name)
    assert finding(cli).level is Level.OK
    cli.log.write_text(LOG)
    cli.run("train")


def test_doctor_fails_a_role_that_may_only_select_and_its_cure_works(cli, postgres, name):
    connect(cli)
    log_in_as(cli, role := postgres.new_role())
    postgres.execute(f"GRANT SELECT ON ALL TABLES IN SCHEMA public TO {role}", name)
    found = finding(cli)
    assert found.level is Level.FAIL
    postgres.execute(found.cure, name)
    assert finding(cli).level is Level.OK
    cli.log.write_text(LOG)
    cli.run("train")

    postgres.execute("UPDATE alembic_version SET version_num = '0000'", name)
    assert "cannot upgrade" in finding(cli).message


def test_doctor_fails_a_read_only_session(cli, postgres, name):
    connect(cli)
    postgres.execute(f"ALTER DATABASE {name} SET default_transaction_read_only = on")
    found = finding(cli)
    assert found.level is Level.FAIL
    assert "read-only" in found.message


def test_a_latin1_database_is_refused_at_the_start(cli, postgres):
    cli.configure(database={"url": postgres.new_database("ENCODING LATIN1 TEMPLATE template0")})
    found = finding(cli)
    assert found.level is Level.FAIL
    assert "LATIN1" in found.message
    with pytest.raises(StoreError, match=r"LATIN1.*--encoding UTF8"):
        connect(cli)


def test_a_database_with_no_encoding_holds_any_url(cli, postgres):
    cli.configure(database={"url": postgres.new_database("ENCODING SQL_ASCII TEMPLATE template0")})
    assert finding(cli).level is Level.OK
    cli.log.write_text(LOG.replace("/b", "/東京"))
    cli.run("train")
    assert [rule["descendant"] for rule in cli.json("rules")] == ["http://origin.test/東京"]


@pytest.mark.parametrize("theirs", ["ae1027a6acf", REVISION, None], ids=repr)
def test_another_applications_alembic_version_is_left_to_it(either_database, theirs):
    cli = either_database
    cli.sql("CREATE TABLE alembic_version (version_num VARCHAR(32) PRIMARY KEY)")
    if theirs:
        cli.sql(f"INSERT INTO alembic_version VALUES ('{theirs}')")
    assert "no tables yet" in finding(cli).message
    assert connect(cli) == connect(cli)
    assert finding(cli).level is not Level.FAIL
    assert cli.sql("SELECT * FROM alembic_version") == ([(theirs,)] if theirs else [])


def test_another_applications_table_under_our_name_is_named_and_a_schema_cures_it(cli, name):
    cli.sql("CREATE TABLE access_log (line TEXT)")
    found = finding(cli)
    assert found.level is Level.FAIL
    assert "tables named access_log" in found.message
    with pytest.raises(StoreError, match="tables named access_log"):
        connect(cli)
    cli.sql("CREATE SCHEMA prefetchd")  # the role's own comes first in the search path
    assert finding(cli).level is Level.OK
    assert connect(cli).next_id == 1
