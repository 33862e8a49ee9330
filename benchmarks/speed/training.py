"""Counting, training and simulating."""

import os
import sys
from collections.abc import Callable, Generator, Iterator
from itertools import chain

import numpy as np

from benchmarks.speed import peers
from benchmarks.speed.common import Bench, Row, Run, best_of, peer, timed
from prefetchd.config import Settings
from prefetchd.mining.arrays import distinct, joined
from prefetchd.mining.pairs import any_partners, count_pairs, later_partners, typical_leads
from prefetchd.mining.tally import Counting
from tests.support.postgres import Postgres
from tests.support.processes import Cli

_RULES = "SELECT antecedent, descendant, frequency FROM pre_rule"


def counting(bench: Bench) -> Iterator[Row]:
    yield from _ordered_counting(bench)
    yield from _unordered_counting(bench)


def _ordered_counting(bench: Bench) -> Iterator[Row]:
    """With the default settings, from the same sorted arrays. pyFIM knows no order."""
    requests, defaults = peers.read_requests(bench.offices()), Counting.of(Settings())

    def in_prefetchd() -> tuple[np.ndarray, np.ndarray]:
        numbers, items = requests["txn"], requests["item"]
        frequent = np.bincount(distinct(items << 32 | numbers) >> 32) >= peers.SUPPORT
        items = np.where(frequent[items], items, -1)
        partners = later_partners(numbers, items, requests["start"], defaults.lead_ms, defaults.ahead)
        pairs = joined(list(count_pairs(partners, peers.SUPPORT)))
        return pairs, typical_leads(pairs)

    ours, (pairs, leads) = best_of(3, in_prefetchd)
    in_sql, columns = best_of(3, lambda: peers.ordered_in_duckdb(requests))
    assert all(map(np.array_equal, (pairs["first"], pairs["second"], pairs["count"]), columns.values()))
    assert np.allclose(leads, columns["lead"], rtol=0, atol=1e-6)
    work = f"Counting {len(pairs):,} ordered pairs, with leads"
    yield work, f"{ours:.2f} s", f"DuckDB: {in_sql:.2f} s", f"{in_sql / ours:.1f}x as fast"


def _unordered_counting(bench: Bench) -> Iterator[Row]:
    """All three start from the same lists of integers."""
    import duckdb
    import fim

    codes: dict[str, int] = {}
    lists = [
        [codes.setdefault(url, len(codes)) for url in t] for t in peers.read_transactions(bench.offices())
    ]

    def flat() -> dict:
        numbers = np.repeat(np.arange(len(lists)), [len(t) for t in lists])
        return {"txn": numbers, "item": np.fromiter(chain.from_iterable(lists), np.int64, len(numbers))}

    def in_prefetchd() -> np.ndarray:
        numbers, items = flat().values()
        frequent = np.bincount(distinct(items << 32 | numbers) >> 32) >= peers.SUPPORT
        kept = frequent[items]
        return joined(list(count_pairs(any_partners(numbers[kept], items[kept]), peers.SUPPORT)))

    def in_duckdb() -> dict:
        connection = duckdb.connect()
        connection.register("log", flat())
        return connection.sql(f"""
            WITH d AS MATERIALIZED (SELECT DISTINCT txn::INT txn, item::INT item FROM log),
            f AS MATERIALIZED (
                FROM d WHERE item IN (SELECT item FROM d GROUP BY 1 HAVING count(*) >= {peers.SUPPORT}))
            SELECT a.item, b.item, count(*) n FROM f a JOIN f b ON a.txn = b.txn AND a.item < b.item
            GROUP BY ALL HAVING n >= {peers.SUPPORT}""").fetchnumpy()

    ours, pairs = best_of(3, in_prefetchd)
    in_c, found = best_of(3, lambda: fim.fpgrowth(lists, target="s", supp=-peers.SUPPORT, zmin=2, zmax=2))
    in_sql, columns = best_of(3, in_duckdb)
    answer = set(pairs[["first", "second", "count"]].tolist())
    assert answer == {(min(items), max(items), count) for items, count in found}
    assert answer == set(zip(*(column.tolist() for column in columns.values()), strict=True))
    work = f"Counting {len(answer):,} unordered pairs"
    yield work, f"{ours:.2f} s", f"pyFIM `fpgrowth`: {in_c:.2f} s", f"{in_c / ours:.1f}x as fast"
    yield "The same", "", f"DuckDB: {in_sql:.2f} s", f"{in_sql / ours:.1f}x as fast"


def whole_train(bench: Bench) -> Iterator[Row]:
    """Each peer counts the same pairs as the `train` beside it, but publishes nothing."""
    log = bench.offices()

    def against(name: str, peer_name: str, work: str, **mining: object) -> Generator[Row, None, float]:
        def train() -> Run:
            (cli := bench.fresh_cli()).configure(mining=mining)
            return timed(cli.command("train", log))

        rounds = [(train(), timed(peer(peer_name, log))) for _ in range(3)]
        ours, bare = (min(runs) for runs in zip(*rounds, strict=True))
        figure, ratio = f"{ours.seconds:.1f} s, {ours.peak_mb:.0f} MB", ours.seconds / bare.seconds
        yield work, figure, f"`split` loop and {name}: {bare.seconds:.1f} s", f"{ratio:.2f}x its time"
        return ours.seconds

    yield from against("DuckDB", "split_and_duckdb", "Whole `train`, 2.8M lines")
    ours = yield from against("pyFIM", "split_and_fim", "With `ordered = false`", ordered=False)
    paper = timed(peer("self_join", log, bench.fresh_cli().directory / "paper.db")).seconds
    yield "The same", "", f"self-join in SQLite: {paper:.0f} s", f"{paper / ours:.1f}x as fast"


def retrain(bench: Bench) -> Iterator[Row]:
    month, day = _month_and_day(bench)
    for history, work in (
        ("30d", f"Retrain after one more day ({len(day):,} lines)"),
        ("27d", "And pruning a day"),
    ):
        rounds = [_retrain_and_full(bench.fresh_cli, history, month, day) for _ in range(3)]
        again, full = map(min, zip(*rounds, strict=True))
        yield work, f"{again:.1f} s", f"a full `train`: {full:.1f} s", f"{full / again:.1f}x as fast"


def on_postgresql(bench: Bench) -> Iterator[Row]:
    month, day = _month_and_day(bench)
    on_sqlite = _retrain_and_full(bench.fresh_cli, "27d", month, day)
    with Postgres() as server:

        def fresh_cli() -> Cli:
            cli = bench.fresh_cli()
            cli.configure(database={"url": server.new_database()})
            return cli

        ours = _retrain_and_full(fresh_cli, "27d", month, day)
    works = "Retrain and prune on PostgreSQL", "Whole `train` on PostgreSQL"
    for work, seconds, theirs in zip(works, ours, on_sqlite, strict=True):
        yield work, f"{seconds:.1f} s", f"on SQLite: {theirs:.1f} s", f"{seconds / theirs:.1f}x its time"


def _month_and_day(bench: Bench) -> tuple[list[str], list[str]]:
    """The last full day of the log, after all before it."""
    with bench.offices().open() as log:
        lines = log.readlines()
    # The offices' shifts thin out the log's last half day.
    end = float(lines[-1].split()[0]) - 43200
    month = [line for line in lines if float(line.split(None, 1)[0]) < end - 86400]
    return month, [line for line in lines[len(month) :] if float(line.split(None, 1)[0]) < end]


def _retrain_and_full(
    fresh_cli: Callable[[], Cli], history: str, month: list[str], day: list[str]
) -> tuple[float, float]:
    def train_after(cli: Cli, lines: list[str]) -> float:
        cli.configure(mining={"history": history})
        with cli.log.open("a") as log:
            log.writelines(lines)
        os.sync()
        return timed(cli.command("train"), cli.environ).seconds

    train_after(cli := fresh_cli(), month)
    again, rules = train_after(cli, day), sorted(cli.sql(_RULES))
    full = train_after(cli := fresh_cli(), month + day)
    assert sorted(cli.sql(_RULES)) == rules
    return again, full


def growth(bench: Bench) -> Iterator[Row]:
    logs = bench.offices(), bench.offices(280)
    small, large = (timed(bench.fresh_cli().command("train", log)) for log in logs)
    figure, ratio = f"{large.seconds:.0f} s, {large.peak_mb:.0f} MB", large.seconds / small.seconds
    yield "Whole `train`, 28M lines", figure, f"2.8M lines: {small.seconds:.1f} s", f"{ratio:.1f}x its time"


def simulate(bench: Bench) -> Iterator[Row]:
    train, test = (bench.traces / f"bu-feb.{half}.log.gz" for half in ("train", "test"))
    command = bench.fresh_cli().command("simulate", train, "--test", test, "--ttl", "3600s")
    ours = min(timed(command).seconds for _ in range(3))
    against = "no --referee given", ""
    if bench.referee:
        referee = min(
            timed([sys.executable, bench.referee, train, test, "--ttl", 3600]).seconds for _ in range(3)
        )
        against = f"the referee, scoring no decisions: {referee:.2f} s", f"{ours / referee:.1f}x its time"
    yield "`simulate` on bu-feb, all strategies", f"{ours:.1f} s", *against
