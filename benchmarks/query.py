"""The chunk cache against mining afresh: 200 queries with locality, by cache size, policy and chunk size.

python -m benchmarks.query TRACES [--work FOLDER] [--quick] [--offices N]
"""

import argparse
import random
import resource
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

from benchmarks import plots
from benchmarks.offices import write_offices
from prefetchd.config import Settings, load_settings
from prefetchd.mining.support import parse_support
from prefetchd.query.answer import Answer
from prefetchd.query.dimensions import member_at, start_of
from prefetchd.query.engine import QueryEngine
from prefetchd.query.question import Question
from prefetchd.store.database import Database
from prefetchd.training.train import train

STREAMS, QUERIES, WARM, PROXIMITY = 9, 200, 50, 0.8
LEVELS = [
    ("day",),
    ("week",),
    ("day", "group"),
    ("week", "group"),
    ("group",),
    ("weekday",),
    ("hour_of_day",),
]
WIDTHS = {"day": (3, 14), "week": (1, 4)}
CACHE_MB = [1, 2, 4, 8, 16, 64, 256]
CHUNK_SIZES = [1, 2, 4, 8, 16]
COMMANDS = [
    "",
    "--group-by week,group --min-support 0.02 --min-support 5",
    "--group-by week --last 30d --where group=office3",
]


def stream(first_ms: int, last_ms: int, proximity: float, seed: int, every: int) -> Iterator[Question]:
    """With the chance `proximity` a query keeps the level of the one before, and moves by a step at most."""
    pick = random.Random(seed)
    for number in range(QUERIES):
        if not number or pick.random() >= proximity:
            level = pick.choice(LEVELS)
            period = level[0] if level[0] in WIDTHS else "day"
            low, high = member_at(period, first_ms), member_at(period, last_ms) + 1
            width, offices = (
                min(pick.randint(*WIDTHS[period]), high - low),
                pick.choice([4, every // 2, every]),
            )
            start, office = pick.randint(low, high - width), pick.randint(0, every - offices)
        start = min(max(start + pick.randint(-1, 1), low), high - width)
        office = min(max(office + pick.randint(-1, 1), 0), every - offices)
        window = (start_of(period, start), start_of(period, start + width)) if level[0] in WIDTHS else ()
        names = frozenset(f"office{n}" for n in range(office, office + offices))
        support = pick.choice(["1%", "2%", "5%"])
        yield Question(
            *window,
            where={"group": names} if "group" in level else {},
            group_by=level,
            support=parse_support([support, "5"]),
            min_confidence=pick.choice([0.3, 0.5, 0.8]),
            # The offices are copies, so a day repeats each transaction, and its triples pass the cap.
            max_size=3 if support == "5%" and level != ("day",) else 2,
        )


def summary(answer: Answer) -> tuple[int, int]:
    """The number of rules and the sum of their counts: no time is reported for a wrong answer."""
    found = [
        (rules, bucket.counts.repeat(bucket.lengths))
        for part in answer.parts
        for bucket, rules in zip(part.chunk.buckets[1:], part.rules, strict=False)
    ]
    used = [counts[rules.nonzero()[0]] for rules, counts in found]
    return sum(map(len, used)), sum(int(counts.sum()) for counts in used)


def chunk_files(settings: Settings) -> list[Path]:
    return list(settings.state_dir.glob("days/*.chunk*"))


def empty_cache(settings: Settings) -> None:
    for path in [*chunk_files(settings), *settings.state_dir.glob("query/[ih]*")]:
        path.unlink()


class Bench:
    def __init__(self, database: Database, settings: Settings) -> None:
        self.database, self.settings = database, settings
        self.expected: dict[str, tuple[int, int]] = {}

    def run(
        self, questions: list[Question], cached: bool = True, checked: bool = True, **query: object
    ) -> list[float]:
        """Each query's CPU time in milliseconds, from an empty cache.

        Checking an answer is not timed, but it empties the processor's caches, which slows the next hit.
        """
        empty_cache(self.settings)
        engine, times = QueryEngine(self.database, self.settings.changed(query=query)), []
        for question in questions:
            began = time.process_time()
            answer = engine.ask(question, cached=cached)
            times.append((time.process_time() - began) * 1000)
            if checked:
                found = summary(answer)
                assert self.expected.setdefault(repr(question), found) == found, question
        return times


def headline(bench: Bench, streams: list[list[Question]]) -> None:
    names = (
        "Stream",
        "No cache, ms",
        "From cold, ms",
        "Last 50, ms",
        "Second pass, ms",
        "With work between, ms",
    )
    print(f"| {' | '.join(names)} |\n{'| ---: ' * len(names)}|")
    ratios = []
    for number, questions in enumerate(streams, 1):
        afresh = bench.run(questions, cached=False)
        cached, checked = bench.run(questions * 2, checked=False), bench.run(questions * 2)
        pairs = (
            (afresh, cached[:QUERIES]),
            (afresh[-WARM:], cached[QUERIES - WARM : QUERIES]),
            (afresh, cached[QUERIES:]),
            (afresh, checked[QUERIES:]),
        )
        ratios.append([sum(theirs) / sum(ours) for theirs, ours in pairs])
        cells = (
            f"{statistics.mean(ours):.2f} ({r:.1f}x)" for (_, ours), r in zip(pairs, ratios[-1], strict=True)
        )
        print(f"| {number} | {statistics.mean(afresh):.0f} | {' | '.join(cells)} |", flush=True)
    medians = (f"{statistics.median(column):.1f}x" for column in zip(*ratios, strict=True))
    print(f"| Median | | {' | '.join(medians)} |")
    size = sum(path.stat().st_size for path in chunk_files(bench.settings)) / 2**20
    print(f"\nThe chunks of the last stream take {size:.0f} MB.")


def sweeps(bench: Bench, near: list[Question], far: list[Question]) -> None:
    afresh = bench.run(near, cached=False)
    runs = {
        p.upper(): [bench.run(near, policy=p, cache_size=f"{mb}MB") for mb in CACHE_MB]
        for p in ("gbr", "hbr", "wcr")
    }
    runs["No cache"] = [afresh] * len(CACHE_MB)
    charts = [
        plots.Chart(
            title,
            "Cache size, MB",
            "Mean ms a query",
            CACHE_MB,
            {name: [statistics.mean(times[-count:]) for times in each] for name, each in runs.items()},
            log_x=True,
        )
        for title, count in (("200 queries from cold", QUERIES), ("The last 50", WARM))
    ]
    by_size = {
        name: [statistics.mean(bench.run(questions, chunk_size=size)) for size in CHUNK_SIZES]
        for name, questions in (("Proximity 0.8", near), ("Proximity 0.2", far))
    }
    charts.append(
        plots.Chart(
            "GBR from cold, by chunk size", "Periods a chunk", "Mean ms a query", CHUNK_SIZES, by_size
        )
    )
    plots.save(plots.IMAGES / "query-cache.svg", *charts)
    for chart in charts:
        print(f"\n{chart.title}\n\n{plots.markdown(chart)}")


def whole_commands(config: Path, settings: Settings) -> None:
    def seconds(*flags: str) -> float:
        before = resource.getrusage(resource.RUSAGE_CHILDREN)
        command = [sys.executable, "-m", "prefetchd", "-c", str(config), "query", "--json", *flags]
        subprocess.run(command, check=True, stdout=subprocess.DEVNULL)
        return sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]) - sum(before[:2])

    print(
        "\n| `prefetchd query --json` with | No cache, s | Cold, s | Warm, s |\n| --- | ---: | ---: | ---: |"
    )
    for flags in map(str.split, COMMANDS):
        rounds = []
        for _ in range(3):
            empty_cache(settings)
            rounds.append((seconds(*flags, "--no-cache"), seconds(*flags), seconds(*flags)))
        cells = " | ".join(f"{statistics.median(times):.2f}" for times in zip(*rounds, strict=True))
        print(f"| {f'`{chr(32).join(flags)}`' if flags else 'the defaults'} | {cells} |", flush=True)
    for path in [*settings.state_dir.glob("days/*.facts*"), *settings.state_dir.glob("query/catalog*")]:
        path.unlink()
    print(f"\nThe first query of all, which builds the fact table: {seconds():.1f} s")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "traces", type=Path, help="the folder with bu-feb.train.log.gz and bu-feb.test.log.gz"
    )
    parser.add_argument("--work", type=Path, help="keep the log and the database here between runs")
    parser.add_argument("--quick", action="store_true", help="only the first table")
    parser.add_argument("--offices", type=int, default=28, help="copies of the trace; default: %(default)s")
    arguments = parser.parse_args()
    offices = arguments.offices
    with tempfile.TemporaryDirectory() as scratch:
        work = (arguments.work or Path(scratch)).absolute()
        work.mkdir(parents=True, exist_ok=True)
        groups = "".join(f'office{n} = ["10.{n}.0.0/16"]\n' for n in range(offices))
        config = work / "prefetchd.toml"
        config.write_text(f'[database]\nurl = "sqlite:///{work}/prefetchd.db"\n[query.groups]\n{groups}')
        settings = load_settings(config, {})
        if not (work / "prefetchd.db").exists():
            train(settings, [write_offices(arguments.traces, work / "offices.log", offices)])
        with Database(settings) as database:
            extent = QueryEngine(database, settings).ask(Question(), cached=False).history
            streams = [list(stream(*extent, PROXIMITY, seed, offices)) for seed in range(1, STREAMS + 1)]
            headline(bench := Bench(database, settings), streams)
            if not arguments.quick:
                whole_commands(config, settings)
                sweeps(bench, streams[0], list(stream(*extent, 0.2, 1, offices)))


if __name__ == "__main__":
    main()
