import pytest

from prefetchd.config import Settings
from prefetchd.model import Outcome, Prefetch, Result, Withdrawal
from prefetchd.schedule.scheduler import Scheduler


class Bench:
    def __init__(self, **limits):
        self.now, self.sent, self.settled, self.hung_up = 0.0, [], [], []
        self.scheduler = Scheduler(
            Settings().changed(prefetch=limits).prefetch,
            lambda: self.now,
            lambda transfer: self.sent.append(transfer.prefetch),
            self.settled.append,
            lambda transfer, _: self.hung_up.append(transfer.prefetch),
        )

    def submit(self, name, delay=0.0):
        self.scheduler.submit(prefetch := Prefetch(f"http://{name}", "trigger", self.now, 1.0, delay))
        return prefetch

    def finish(self, prefetch):
        self.scheduler.finished(Outcome(prefetch, Result.FETCHED, self.now, self.now))

    def wait_until(self, now):
        self.now = now
        self.scheduler.poll()


@pytest.fixture
def bench():
    return Bench(per_host=1, concurrency=2)


def test_a_busy_host_holds_up_no_other_and_keeps_its_own_order(bench):
    first, second, third, other = map(bench.submit, ["a/1", "a/2", "a/3", "b/1"])
    assert bench.sent == [first, other]
    bench.finish(first)
    bench.finish(second)
    assert bench.sent == [first, other, second, third]


def test_a_withdrawn_prefetch_that_waits_is_dropped_and_the_next_takes_its_turn(bench):
    first, second, third = map(bench.submit, ["a/1", "a/2", "a/3"])
    bench.scheduler.carry_out([], [Withdrawal(second, 0)])
    bench.finish(first)
    assert bench.sent == [first, third]
    assert [(each.prefetch, each.result) for each in bench.settled[:1]] == [(second, Result.DROPPED)]


def test_a_withdrawn_prefetch_on_its_way_has_until_the_client_would_ask(bench):
    slow, quick = bench.submit("a/1"), bench.submit("b/1")
    for prefetch in (slow, quick):
        bench.scheduler.carry_out([], [Withdrawal(prefetch, 0.05)])
    assert (bench.hung_up, bench.scheduler.next_due) == ([], 0.05)
    bench.finish(quick)
    bench.wait_until(0.05)
    assert bench.hung_up == [slow]


def test_a_delayed_prefetch_leaves_by_the_given_clock(bench):
    later = bench.submit("a/1", delay=30)
    bench.wait_until(29)
    assert (bench.sent, bench.scheduler.next_due) == ([], 30)
    bench.wait_until(30)
    assert bench.sent == [later]


def test_outcomes_that_lead_to_more_commands_do_not_nest():
    """In a dry run every prefetch ends at once, and the driver answers each outcome with its commands."""
    settled = []

    def settle(outcome):
        settled.append(outcome)
        scheduler.carry_out([], [])

    scheduler = Scheduler(Settings().changed(prefetch={"dry_run": True}).prefetch, lambda: 0, print, settle)
    scheduler.carry_out([Prefetch(f"http://a/{number}", "", 0, 1) for number in range(900)], [])
    assert len(settled) == 900
