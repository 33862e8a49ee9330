"""transactions.gap = "auto"."""

import random
import tomllib

import pytest

from prefetchd.config import Settings
from prefetchd.config.sample import sample_config
from prefetchd.logs.formats import Parser
from prefetchd.training.offline import gap_of, rules_from_requests
from tests.support.logs import T0, line, visits

AUTO = Settings().changed(transactions={"gap": "auto"})
NAT = "192.0.2.1"


def deb(number):
    return f"http://deb.test/debian/pool/main/p/p{number}/p{number}_1.0_all.deb"


def farm(jobs, every, *, step=0.3, size=40, thinks=0.0, shuffle=False, fetch=0.27):
    """One address. Halfway through, each job `thinks` for a while."""
    rng, lines = random.Random(1), []
    for job in range(jobs):
        numbers = rng.sample(range(size), size) if shuffle else range(size)
        for place, number in enumerate(numbers):
            time = T0 + job * every + place * step + thinks * (2 * place >= size)
            lines.append(line(time, deb(number), NAT, elapsed=round(fetch * 1000)))
    return "".join(lines)


def parsed(text):
    return sorted(Parser().parse(text.encode()), key=lambda request: request.time)


@pytest.mark.parametrize("every", [14, 20, 90, 400, 1500])
@pytest.mark.parametrize("shuffle", [False, True])
def test_the_gap_lies_between_the_steps_of_a_job_and_the_pause_after_it(every, shuffle):
    pause = every - 39 * 0.3
    assert max(0.3, pause / 4) <= gap_of(parsed(farm(7, every, shuffle=shuffle)), AUTO) < pause


def test_a_job_that_stops_to_build_stays_whole():
    assert 45 < gap_of(parsed(farm(7, 300, thinks=45)), AUTO) < 240


def test_people_and_pollers_keep_the_long_gap():
    people = visits([f"http://site.test/{page}" for page in "abcdef"], 50)
    poller = "".join(line(T0 + 20 * turn, "http://site.test/health", "192.0.2.200") for turn in range(5000))
    assert gap_of(parsed(people + poller), AUTO) == gap_of([], AUTO) == 1800


def test_requests_that_never_recur_do_not_drown_the_farm():
    crawl = "".join(line(T0 + 5 * page, f"http://site.test/{page}", "192.0.2.200") for page in range(9000))
    assert gap_of(parsed(farm(7, 90) + crawl), AUTO) == 60


def test_only_the_config_that_init_writes_looks_for_it():
    requests = parsed(farm(7, 90))
    assert len(rules_from_requests(requests, Settings())) == 0
    assert len(rules_from_requests(requests, Settings.model_validate(tomllib.loads(sample_config())))) > 100


def test_training_follows_the_history_and_query_follows_training(cli):
    cli.configure(transactions={"gap": "auto"})
    cli.log.write_text(farm(1, 90))
    assert cli.json("train")["gap"] == 1800
    cli.log.write_text(farm(7, 90))
    trained = cli.json("train")
    assert (trained["gap"], trained["transactions"]) == (60, 7)
    assert cli.sql("SELECT count(DISTINCT transaction_id) FROM access_log") == [(7,)]
    assert '"frequency": 7' in cli.run("query", "--json").stdout
    assert cli.json("train")["days_counted"] == 0


def test_inspect_advises_auto_to_a_farm_and_then_has_no_complaint(cli):
    cli.log.write_text(farm(30, 90))
    assert 'transactions.gap = "auto"' in cli.json("inspect")["verdict"]
    cli.configure(transactions={"gap": "auto"}, prefetch={"min_clients": 1})
    result = cli.json("inspect")
    assert (result["promising"], result["notes"]) == (True, [])


def test_tune_tries_the_gap(cli):
    cli.log.write_text(farm(24, 90))
    cli.configure(prefetch={"min_clients": 1, "concurrency": 32, "per_host": 8})
    result = cli.json("tune", cli.log, "--ttl", "60s")
    rules = {trial["config"]["transactions"]["gap"]: trial["rules"] for trial in result["experiments"]["gap"]}
    assert rules["30m"] == 0 < rules["auto"] == rules["1m"]
