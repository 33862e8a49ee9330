"""`forget` leaves no trace, or fails and says so."""

import sqlite3
import time
from contextlib import closing
from unittest import mock

import pytest
import sqlalchemy as sa

from prefetchd.daemon.checkpoint import Checkpoint
from prefetchd.daemon.health import Health
from prefetchd.predict.rulebook import RuleBook
from prefetchd.sources import new_predictor
from prefetchd.state.directory import Kind, StateDir
from prefetchd.store import vacuum
from prefetchd.store.database import Database, StoreError
from prefetchd.store.privacy import Pseudonyms
from prefetchd.training.forget import forget
from prefetchd.training.ingest import Ingester
from prefetchd.training.train import train
from tests.support.files import all_text
from tests.support.logs import T0, line, visits

PAT, PRIVATE = "pat.example", "http://example.com/private"


@pytest.fixture(autouse=True)
def sqlite_that_zeroes_nothing():
    """Debian's zeroes deleted rows by itself, and would hide a missing scrub."""

    def configure(connection, _):
        connection.execute("PRAGMA secure_delete = OFF")

    sa.event.listen(sa.Engine, "connect", configure)
    yield
    sa.event.remove(sa.Engine, "connect", configure)


@pytest.fixture
def database(cli):
    habit = [line(T0 + 7200 * n, PRIVATE, user=PAT) for n in range(1, 300)]
    cli.log.write_text(visits(["http://example.com/a", "http://example.com/b"]) + "".join(habit))
    train(cli.settings, [])
    with Database(cli.settings) as database:
        yield database


def traces(cli):
    text = all_text(path for path in cli.directory.rglob("*") if not path.name.startswith("access.log"))
    return [each for each in (PAT, PRIVATE) if each.encode() in text]


def test_a_reader_that_keeps_the_old_pages_makes_it_fail_and_a_second_run_finishes(
    cli, database, monkeypatch
):
    monkeypatch.setattr(vacuum, "_READERS_WAIT_MS", 100)
    with closing(sqlite3.connect(database.path, isolation_level=None)) as reader:
        reader.execute("BEGIN")
        reader.execute("SELECT count(*) FROM access_log").fetchall()
        with pytest.raises(StoreError, match="run this command again"):
            forget(database, cli.settings, PAT)
        reader.execute("COMMIT")
        assert forget(database, cli.settings, PAT) == (0, [])
        assert traces(cli) == []


@pytest.mark.parametrize("step", ["StateDir.erase", "publish_rules", "erasure.begin_era", "vacuum.scrub"])
def test_a_second_run_finishes_whatever_step_failed(cli, database, step):
    StateDir(cli.settings).prepared(Kind.CHECKPOINT).with_name("learned-1-0").write_text(PRIVATE)
    with mock.patch(f"prefetchd.training.forget.{step}", side_effect=OSError), pytest.raises(OSError):
        forget(database, cli.settings, PAT)
    forget(database, cli.settings, PAT)
    assert traces(cli) == []
    assert database.state().erasures


def test_every_kind_of_file_that_is_made_from_requests_goes_with_its_drafts(cli, database):
    kept = ["own/127.0.0.1/300", "daemon-1/totals.json", "daemon-1/status.json"]
    gone = [
        "query/index1",
        "days/1.2.chunk1",
        "scratch/a/b",
        "hoard-lessons.json",
        ".hoard-lessons.json.draft",
    ]
    gone += ["daemon-1/learned-1-0", "daemon-2/.learned-1-0.draft"]
    for name in kept + gone:
        (path := cli.settings.state_dir / name).parent.mkdir(parents=True, exist_ok=True)
        path.write_text(PRIVATE)
    cli.sql("UPDATE store_state SET trained_at = NULL")  # or mining would tidy up too
    forget(database, cli.settings, PAT)
    assert [name for name in kept + gone if (cli.settings.state_dir / name).exists()] == kept


def test_lines_that_turn_up_later_stay_forgotten_but_new_requests_are_stored(cli, database):
    forget(database, cli.settings, PAT)
    forget(database, cli.settings, "192.0.2.77")  # of whom nothing is stored yet
    old = line(T0 + 50, PRIVATE, user=PAT) + line(T0 + 51, PRIVATE, "192.0.2.77")
    cli.log.with_name("access.log.9").write_text(old + line(T0 + 7200 * 300, PRIVATE, user=PAT))
    assert train(cli.settings, []).stored.requests == 1


def test_a_reader_that_began_before_does_not_store_the_forgotten_lines(cli, database):
    (late := cli.directory / "access.log-late").write_text(line(T0 + 50, PRIVATE, user=PAT))
    writing = database.writing

    def forget_first():
        database.writing = writing
        forget(database, cli.settings, PAT)
        return writing()

    database.writing = forget_first
    Ingester(database, cli.settings).store_path(late)
    assert traces(cli) == []


def test_a_log_that_cannot_be_read_now_does_not_bring_the_client_back(cli, database):
    cli.log.write_text(f"{T0 + 9_000_000}.000|192.0.2.9|TCP_MISS|200|GET|{PRIVATE}\n")
    assert "were not read" in forget(database, cli.settings, "192.0.2.9")[1][0]
    cli.configure(squid={"log_format": "%ts.%03tu|%>a|%Ss|%03>Hs|%rm|%ru"})
    stored = train(cli.settings, []).stored
    assert (stored.lines, stored.requests) == (1, 0)


def test_older_spellings_go_too_and_similar_names_are_named(cli):
    users = ["CORP\\\\sam", "CORP\\\\sam", "sam@EXAMPLE.LAN", "-", "-"]
    text = "".join(line(T0 + n, PRIVATE, f"192.0.2.{min(n, 3)}", user=user) for n, user in enumerate(users))
    cli.log.write_text(text)
    train(cli.settings, [])
    cli.sql("UPDATE access_log SET user_name = 'CORP%5csam' WHERE id = 1")
    cli.sql("UPDATE access_log SET ip_address = ip_address || ':' || (4000 + id) WHERE id > 3")
    with Database(cli.settings) as database:
        deleted, [warning] = forget(database, cli.settings, "CORP\\sam")
        assert deleted == 2 and "sam@EXAMPLE.LAN" in warning
        assert forget(database, cli.settings, "192.0.2.3:4004") == (2, [])
    cli.log.with_name("access.log.1").write_text(text.partition("\n")[2])
    assert train(cli.settings, []).rows["access_log"] == 1


def test_a_checkpoint_that_a_daemon_saves_meanwhile_goes_too(cli, database):
    learned = StateDir(cli.settings).prepared(Kind.CHECKPOINT).with_name("learned-1-0")
    with mock.patch("prefetchd.training.forget.publish_rules", lambda *_: learned.write_text(PRIVATE)):
        forget(database, cli.settings, PAT)
    assert not learned.exists()


async def test_a_daemon_that_has_not_yet_heard_of_it_keeps_no_checkpoint(cli, database):
    settings, era = cli.settings.changed(prefetch={"strategy": "budget"}), database.state().era
    (state := StateDir(settings)).prepared(Kind.CHECKPOINT)
    checkpoint = Checkpoint(state, database, new_predictor(settings, RuleBook()), {}, Health())
    checkpoint.restore(settings, era)
    await checkpoint.save(settings, era, last=True)
    assert PRIVATE.encode() in all_text(state.root.glob("*/learned-*"))
    forget(database, settings, PAT)
    await checkpoint.save(settings, era, last=True)
    assert traces(cli) == []


def test_a_line_dated_in_the_future_goes_and_stays_gone_after_a_second_run(cli, database):
    stray = line(time.time() + 9 * 86400, PRIVATE, user=PAT)
    cli.log.write_text(line(T0 + 9, "http://example.com/a") + stray)
    for _ in range(2):
        forget(database, cli.settings, PAT)
    cli.log.with_name("access.log.1").write_text(stray)
    train(cli.settings, [])
    assert traces(cli) == []


def test_a_client_can_be_forgotten_by_its_hash(cli):
    cli.configure(privacy={"client_key": "sixteen letters or more"})
    cli.log.write_text(text := visits([PRIVATE]))
    train(cli.settings, [])
    with Database(cli.settings) as database:
        assert forget(database, cli.settings, Pseudonyms(cli.settings).address("192.0.2.3"))[0] == 1
    cli.log.with_name("access.log.1").write_text(text.partition("\n")[2])
    assert train(cli.settings, []).stored.requests == 0
