import csv
import io
import shutil
import sqlite3
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

import pytest

from prefetchd.query.question import parse_end, parse_where
from tests.query.histories import DAY, GROUPS, HOUR, MONDAY, chunk_files, store, visit
from tests.support.logs import T0, line

VISITS = [
    seen
    for day in range(4)
    for number, address in enumerate(["192.0.2.1", "192.0.2.2", "10.0.10.1", "10.0.9.1"])
    for seen in visit(MONDAY + day * DAY + number * HOUR, "abc"[: 2 + number % 2], address)
]
BY_DAY_AND_SUBNET = "query", "--group-by", "day,subnet", "--min-support", "0.01", "--max-size", "3", "--json"


def labels(cli, dimension, *flags):
    return [
        found["group"][dimension] for found in cli.json("query", "--group-by", dimension, *flags)["groups"]
    ]


def test_json_is_the_same_bytes_cold_warm_damaged_and_uncached(either_database):
    cli = either_database
    store(cli.settings, VISITS)
    state = cli.sql("SELECT * FROM store_state"), cli.sql("SELECT * FROM access_log ORDER BY id")
    uncached = cli.run(*BY_DAY_AND_SUBNET, "--no-cache").stdout
    assert '"descendant": "http://a.test/c"' in uncached and not chunk_files(cli.settings)
    with ThreadPoolExecutor() as pool:
        assert set(pool.map(lambda _: cli.run(*BY_DAY_AND_SUBNET).stdout, range(3))) == {uncached}
    warm = cli.run(*BY_DAY_AND_SUBNET, "--explain")
    assert warm.stdout == uncached and "0 mined.\nFacts: 0 transactions read" in warm.stderr
    for path in filter(lambda path: path.is_file(), cli.settings.state_dir.rglob("*")):
        path.write_bytes(b"\xff" * path.stat().st_size)
    assert cli.run(*BY_DAY_AND_SUBNET).stdout == uncached
    assert state == (cli.sql("SELECT * FROM store_state"), cli.sql("SELECT * FROM access_log ORDER BY id"))


def test_another_database_with_the_same_lines_gives_the_same_bytes(cli):
    store(cli.settings, VISITS)
    first = cli.run(*BY_DAY_AND_SUBNET).stdout
    shutil.rmtree(cli.settings.state_dir)
    cli.configure(database={"url": f"sqlite:///{cli.directory}/other.db"}, query={"policy": "wcr"})
    store(cli.settings, VISITS[::-1])
    assert cli.run(*BY_DAY_AND_SUBNET).stdout == first
    assert labels(cli, "subnet") == ["10.0.9.0/24", "10.0.10.0/24", "192.0.2.0/24"]


@pytest.mark.parametrize("ahead", [2 * HOUR, 400 * DAY])
def test_a_line_dated_in_the_future_does_not_move_the_window(cli, ahead):
    store(cli.settings, VISITS + visit(int(time.time()) + ahead, "z"))
    assert labels(cli, "day", "--last", "1d")[:2] == ["2024-01-31", "2024-02-01"]


def test_windows_count_back_from_the_newest_request_and_a_date_includes_its_day(cli):
    store(cli.settings, VISITS)
    assert labels(cli, "day", "--last", "1d") == ["2024-01-31", "2024-02-01"]
    assert labels(cli, "day", "--last", "1d", "--to", "2024-01-30") == ["2024-01-30"]
    hours = labels(cli, "hour", "--from", "2024-01-30T03:00+02:00", "--to", "2024-01-30T03:00")
    assert hours == ["2024-01-30T01", "2024-01-30T02"]
    assert "runs from 2024-01-29 00:00" in cli.run("query", "--from", "2030-01-01").stderr


def test_hashed_clients_are_selected_by_their_real_names(cli):
    cli.configure(privacy={"client_key": "a long random secret"}, query={"groups": GROUPS | {"v6": ["::/0"]}})
    store(cli.settings, VISITS)
    [subnet] = labels(cli, "subnet", "--where", "address=192.0.2.2")
    assert subnet.startswith("anon-") and labels(cli, "group", "--where", f"subnet={subnet}") == ["lab"]
    assert labels(cli, "subnet", "--where", "subnet=192.0.2.0/24") == [subnet]
    assert "cannot be matched to ::/0" in cli.run("query", "--group-by", "group").stderr


def test_text_from_logs_stays_text_in_spreadsheets_and_terminals(cli):
    store(cli.settings, visit(MONDAY, ["a;=1+1", 'b,"\x1b[2J'], user="=cmd|x"))
    flags = "query", "--group-by", "client", "--min-support", "1"
    row = next(csv.DictReader(io.StringIO(cli.run(*flags, "--csv").stdout)))
    assert (row["client"], row["antecedents"]) == ("'=cmd|x", 'http://a.test/b,"\\x1b[2J')
    assert row["descendant"] == "http://a.test/a;'=1+1"
    table = cli.run(*flags, "--limit", "1").stdout
    assert table.count(" -> ") == 1 and "\x1b" not in table


def test_dense_data_meets_the_cap_with_advice(cli):
    store(cli.settings, visit(MONDAY, range(400)))
    done = cli.run("query", "--min-support", "0.01", "--max-size", "4", code=1)
    assert "More than 5,000,000 itemsets" in done.stderr and not done.stdout


def test_mistakes_are_refused_with_what_is_valid(cli):
    assert "prefetchd train" in cli.run("query", code=1).stderr
    cli.configure(query={"groups": GROUPS})
    store(cli.settings, VISITS)
    for flags, message in {
        "--group-by subnets": "(did you mean subnet?); valid: hour, day",
        "--where node=gw9": "valid: local",
        "--where group=labs": "valid: lab, staff",
        "--where subnet=10.0.0.0/8": "valid: 10.0.10.0/24, 10.0.9.0/24, 192.0.2.0/24",
        "--min-confidence nan": "between 0 and 1",
        "--from 2024-02-02 --to 2024-02-01": "before --to",
        "--last 30": "such as 30d",
    }.items():
        assert message in cli.run("query", *flags.split(), code=2).stderr


def test_selections_take_lists_and_ranges_that_wrap():
    assert parse_where(["weekday=Sat-mon,hour-of-day=23-1", "client=cn=ann"]) == {
        "weekday": {5, 6, 0},
        "hour_of_day": {23, 0, 1},
        "client": {"cn=ann"},
    }
    assert parse_end("2024-W05") == parse_end("2024-02-04") == (MONDAY + 7 * DAY) * 1000


@pytest.mark.parametrize("text", ["day", "weekday=funday", "hour_of_day=24", "month=2024-13", "node=", "x=1"])
def test_a_malformed_selection_is_refused(text):
    with pytest.raises(ValueError, match=r"valid: |dimensions: |write one as|needs a value"):
        parse_where([text])


def test_a_client_is_found_under_its_older_spellings_too(cli):
    logins = (line(T0 + 9000 * n, "http://a.example/", f"192.0.2.{n}", user=r"CORP\\sam") for n in (1, 2))
    cli.log.write_text("".join(logins))
    cli.run("train")
    with closing(sqlite3.connect(cli.settings.database.sqlite_path)) as database, database:
        older = "ip_address = '192.0.2.2:40000', user_name = 'CORP\\\\sam'"
        database.execute(f"UPDATE access_log SET {older} WHERE ip_address = '192.0.2.2'")
    everything = cli.json("query", "--min-support", "1")
    for where in (r"client=CORP\sam", "address=192.0.2.1,192.0.2.2"):
        assert cli.json("query", "--min-support", "1", "--where", where)["groups"] == everything["groups"]
