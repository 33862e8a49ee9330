import random
from collections import Counter
from dataclasses import replace

import pytest

from prefetchd.mining.support import parse_support
from prefetchd.query.dimensions import DIMENSIONS, FOREVER
from prefetchd.query.engine import QueryEngine
from prefetchd.query.question import Question, parse_where
from prefetchd.store import erasure, pruning
from prefetchd.store.database import Database
from prefetchd.training.train import publish_rules
from tests.query import histories
from tests.query.histories import DAY, GROUPS, HOUR, MONDAY, Seen, as_dict, as_text, chunk_files, members

ADDRESSES = ["192.0.2.1", "192.0.2.2", "198.51.100.1", "203.0.113.9"]


class World:
    def __init__(self, settings, database, seed, cache_sizes):
        self.cache_sizes = cache_sizes
        self.settings, self.database, self.random = settings, database, random.Random(seed)
        self.requests, self.used, self.asked, self.seen = [], set(), [], Counter()
        self.forgotten_until, self.pruned_before = {}, 0
        self.restart()

    def restart(self):
        self.engine = QueryEngine(self.database, self.settings)

    def append(self, visits=6):
        """Anywhere in time, and often about midnight: new lines join, extend and precede old transactions."""
        pick, new = self.random, []
        for _ in range(visits):
            time = (
                MONDAY + pick.randrange(-2, 9) * DAY + pick.choice([-900, -60, 9 * HOUR, pick.randrange(DAY)])
            )
            user = pick.choice([None, None, None, "ann", "bob"])
            address, node = pick.choice(ADDRESSES), pick.choice(["gw1", "gw2"])
            for _ in range(pick.randint(1, 7)):
                time += pick.choice([0, 1, 30, 600, 1800, 1801])
                while time in self.used:
                    time += 1
                self.used.add(time)
                new.append(Seen(time, f"http://a.test/{int(pick.triangular(0, 9, 0))}", address, user, node))
                address = pick.choice(ADDRESSES) if user else address
        # Lines as old as the pruned ones cannot be told from copies of them.
        new = [seen for seen in new if seen.start >= self.pruned_before]
        histories.store(self.settings, new)
        # A client's lines from before it was forgotten are never stored, whenever they turn up.
        until = self.forgotten_until.get
        self.requests += [
            seen for seen in new if seen.start > max(until(seen.address, 0), until(seen.user, 0))
        ]

    def forget(self):
        erasure.forget(self.database, [name := self.random.choice([*ADDRESSES, "bob"])])
        self.forgotten_until[name] = max(self.used)
        self.requests = [seen for seen in self.requests if name not in (seen.address, seen.user)]

    def prune(self):
        pruning.prune(self.database, kept := self.random.randrange(8 * DAY, 10 * DAY))
        cutoff = max(self.requests).start - kept
        self.requests = [seen for seen in self.requests if seen.start >= cutoff]
        self.pruned_before = max(self.pruned_before, cutoff)
        publish_rules(self.database, self.settings)

    def reconfigure(self):
        pick = self.random.choice
        self.settings = self.settings.changed(
            transactions={"gap": pick(["10m", "30m", "30m", "30h"]), "max_requests": pick([4, 2000])},
            query={"chunk_size": pick([1, 3, 4]), "cache_size": pick(self.cache_sizes)},
        )
        self.restart()

    def damage(self):
        files = [*self.settings.state_dir.glob("query/*1"), *self.settings.state_dir.glob("days/*.facts*")]
        path = self.random.choice(sorted(files) + chunk_files(self.settings))
        content = bytearray(path.read_bytes())
        content[self.random.randrange(len(content))] ^= 0x10
        path.write_bytes(content[: self.random.choice([None, None, len(content) // 2])])
        self.restart()

    def slide(self):
        """A few days by day or by hour, then the same a day later."""
        pick = self.random
        level = (pick.choice(["hour", "day", "day"]), *pick.sample(["subnet", "node"], pick.randrange(2)))
        first = MONDAY + pick.randrange(-2, 6) * DAY
        for start in (first, first + DAY):
            self.asked += [(Question(start * 1000, (start + 2 * DAY) * 1000, group_by=level), ())] * 4
            self.ask()

    def question(self):
        pick = self.random
        heads = [members(run[0]) for run in histories.transactions(self.requests, self.settings)]
        question, filtered = (
            pick.choice(self.asked[-4:]) if self.asked and pick.random() < 0.7 else (None, ())
        )
        if question is None:
            question = Question(group_by=tuple(pick.sample(DIMENSIONS, pick.choice([0, 1, 1, 2, 3]))))
            filtered = pick.sample(DIMENSIONS, pick.choice([0, 0, 1, 1, 2]))
        if pick.random() < 0.4:
            edges = [(MONDAY + pick.randrange(-3, 10) * DAY + pick.choice([0, 0, 5000])) * 1000 for _ in "ab"]
            start, end = pick.choice([0, min(edges)]), pick.choice([max(edges), FOREVER])
            question = replace(question, start_ms=start, end_ms=end)
        self.asked.append((question, filtered))
        where = {d: {pick.choice(heads)[d] or "lab" for _ in range(pick.randint(1, 2))} for d in filtered}
        return where, replace(
            question,
            where=parse_where([f"{d}={','.join(values)}" for d, values in where.items()]),
            support=parse_support(pick.choice([["1"], ["2"], ["4"], ["0.1"], ["30%"], ["0.05", "2"]])),
            min_confidence=pick.choice([0, 0.5, 0.6, 1]),
            max_size=pick.choice([2, 3, 3, 4]),
        )

    def ask(self):
        where, question = self.question()
        answer = self.engine.ask(question)
        expected = histories.from_scratch(self.requests, self.settings, question, where)
        assert as_dict(answer) == expected, question
        assert as_text(answer) == as_text(self.engine.ask(question, cached=False))
        assert (
            sum(path.stat().st_size for path in chunk_files(self.settings)) <= self.settings.query.cache_size
        )
        self.seen.update(
            rules=sum(len(rules) for _, rules in expected.values()),
            cached=sum(source.cached for source in answer.sources),
            deepened=sum(source.why.startswith("not guaranteed") for source in answer.sources),
            neighbours=sum(source.neighbours for source in answer.sources),
            ahead=len(answer.ahead),
            stale=answer.upkeep.stale,
            evicted=answer.upkeep.evicted,
            shrunk=answer.upkeep.shrunk,
        )


def live(settings, seed, steps, cache_sizes=(6000, 15_000, 60_000), slides=False):
    with Database(settings) as database:
        world = World(settings, database, seed, cache_sizes)
        world.append(80)
        changes = [world.append] * 4 + [
            world.forget,
            world.prune,
            world.reconfigure,
            world.damage,
            world.restart,
        ]
        for _ in range(steps):
            world.slide() if slides and world.random.random() < 0.2 else world.ask()
            if world.random.random() < 0.2:
                world.random.choice(changes)()
            if len(world.requests) < 150:
                world.append(40)
        return world.seen


@pytest.mark.parametrize(("seed", "policy"), list(enumerate(["wcr", "hbr", "gbr"])))
def test_every_answer_equals_mining_the_slice_from_scratch(either_database, policy, seed):
    settings = either_database.settings.changed(
        query={"groups": GROUPS, "policy": policy, "cache_size": 15_000}
    )
    seen = live(settings, seed + 3 * bool(settings.database.sqlite_path), 100)
    assert all(seen[event] for event in ("rules", "cached", "deepened", "stale", "evicted")), seen
    assert bool(seen["shrunk"]) == (policy != "wcr")


def test_what_a_roomy_cache_mines_for_later_is_as_exact(either_database):
    settings = either_database.settings.changed(query={"groups": GROUPS, "chunk_size": 1})
    seen = live(settings, 6 + bool(settings.database.sqlite_path), 70, ("4MB", "256MB"), slides=True)
    assert all(seen[event] for event in ("rules", "cached", "deepened", "stale", "neighbours", "ahead")), seen
