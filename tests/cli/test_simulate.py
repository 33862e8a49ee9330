import pytest

from tests.support.logs import T0, line, visits

A, B = "http://site.test/a", "http://site.test/b"


@pytest.fixture
def logs(cli):
    (cli.directory / "train.log").write_text(visits([A, B]))
    (cli.directory / "test.log").write_text(f"not a line\n\n{line(T0 + 9000, A)}{line(T0 + 9002, B)}")
    return "simulate", "train.log", "--test", "test.log"


@pytest.mark.parametrize("strategy", ["top", "budget"])
def test_decisions_carry_physical_line_numbers(cli, logs, strategy):
    result = cli.json(*logs, "--strategy", strategy, "--decisions", "decisions")
    assert (cli.directory / "decisions").read_text() == f"3\t{B}\n"
    assert {name: each["hit_ratio"] for name, each in result["strategies"].items()} == {
        "none": 0,
        strategy: 0.5,
    }


def test_the_table_shows_every_strategy_and_nothing_is_left_behind(cli, logs):
    before = set(cli.directory.iterdir())
    shown = cli.run(*logs).stdout
    assert ["Hit", "ratio", "0.0%", "50.0%", "50.0%", "100.0%"] in map(str.split, shown.splitlines())
    assert "300 s is assumed" in shown
    assert "playlists is left out" in shown
    assert ["Hits", "0", "1", "1"] in map(str.split, shown.splitlines())
    assert set(cli.directory.iterdir()) == before


def test_one_log_is_cut_in_half_and_its_own_hit_ratio_is_shown(cli):
    cli.log.write_text(
        "".join(line(T0 + n, A, tag="TCP_HIT/200" if n else "TCP_MISS/200") for n in range(10))
    )
    shown = cli.run("simulate", cli.log).stdout
    assert "replayed 5." in shown
    assert "% modelled, 100.0% logged" in shown


@pytest.mark.parametrize(
    "option",
    [("--ttl", "soon"), ("--ttl", "0"), ("--cache-size", "big"), ("--decisions", "test.log")],
    ids=" ".join,
)
def test_a_bad_option_is_named(cli, logs, option):
    assert option[0] in cli.run(*logs, *option, code=2).stderr


def test_a_log_with_nothing_to_score_says_so(cli):
    cli.log.write_text(line(T0, "site.test:443", method="CONNECT", tag="TCP_TUNNEL/200") * 4)
    assert "nothing to replay" in cli.run("simulate", cli.log, code=1).stderr
