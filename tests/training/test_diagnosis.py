import pytest

from prefetchd.config import Settings
from prefetchd.logs.formats import Parser
from prefetchd.logs.survey import Survey
from prefetchd.training.diagnosis import SAMPLE, verdict
from tests.support.logs import T0, line, visits

A, B = "http://example.com/a", "http://example.com/b"
TUNNEL = line(T0, "example.com:443", method="CONNECT", tag="TCP_TUNNEL/200")


def pairs(count, client="192.0.2.{}", second=lambda n: B, pause=1, user="-"):
    return "".join(
        line(T0 + 9 * n + step * pause, url, client.format(n % 250), user=user)
        for n in range(count)
        for step, url in enumerate([A, second(n)])
    )


CAUSES = {
    "no client's request": "",
    "97% of lines are CONNECT tunnels": line(T0, A) * 6 + TUNNEL * 194,
    "strip_query_terms": visits([A + "?", B + "?"], 200),
    "squid.site": visits(["/a", "/b"]),
    "range is not logged": visits([A, B]).replace("/200", "/206"),
    "no successful GETs": visits([A, B]).replace("/200", "/404"),
    "cache already serves": pairs(600).replace("TCP_MISS", "TCP_HIT"),
    "asked for once": visits([f"{A}{n}" for n in range(99)], 1),
    "video segments": visits([f"{A}{n}.m4s" for n in range(99)], 1),
    "A single address, 172.17.0.1": pairs(600, "172.17.0.1"),
    "does not say who": pairs(600, "-"),
    'squid.client = "address"': pairs(600, user="everybody"),
    'squid.client = "forwarded"': pairs(600, "10.0.0.2 192.0.2.{}"),
    "guard.block_actions": pairs(200, second=lambda n: A + "/logout"),
    "mining.min_confidence = 0": pairs(200, second=lambda n: f"{B}{n % 10}"),
    'mining.max_lead = "off"': pairs(200, pause=90),
    'mining.history = "off"': visits([A, B]) + line(T0 + 40 * 86400, A),
    "mining.min_support = 2": visits([A, B], 3),
    "the log has only 1": visits([A, B, A], 1),
    "Lengthen transactions.gap": pairs(200, pause=2000),
    "No sequence of URLs repeats": pairs(200, second=lambda n: f"{B}{n}"),
    "Too little": visits([A, B]),
}


def judged(log):
    parser, survey = Parser(), Survey(sample=SAMPLE)
    survey.add(parser.parse(log.encode()))
    survey.finish(parser)
    return verdict(survey, Settings())


@pytest.mark.parametrize("cause", CAUSES)
def test_the_largest_cause_is_named(cause):
    promising, text = judged(CAUSES[cause])
    assert not promising
    assert cause in text


def test_a_new_version_each_time_is_promising_too():
    assert judged(pairs(600, second=lambda n: f"{A}/tool_1.{n}_amd64.deb"))[0]


def test_repeated_misses_with_rules_are_promising():
    promising, text = judged(pairs(600))
    assert promising
    assert "100% of 1,200 usable requests" in text


@pytest.mark.parametrize(
    ("cause", "cure"),
    [
        ("squid.site", {"site": "https://example.com/"}),
        ('squid.client = "address"', {"client": "address"}),
        ('squid.client = "forwarded"', {"client": "forwarded"}),
    ],
)
def test_each_command_names_the_cause_and_its_cure_works(cli, cause, cure):
    cli.log.write_text(CAUSES[cause])
    for command in ("inspect", "train", "simulate", "tune"):
        failing = command in ("simulate", "tune") and "site" in cure
        done = cli.run(command, cli.log, code=int(failing))
        assert cause in " ".join((done.stdout + done.stderr).replace("\n#", "").split()), command
    cli.configure(squid=cure)
    if "client" in cure:
        assert "new database" in cli.run("train", "--quiet").stderr
    cli.configure(database={"url": f"sqlite:///{cli.directory}/new.db"})
    assert cli.json("train")["tables"]["ass_rule_max"] == 1


def test_status_names_the_cause(cli):
    cli.log.write_text(TUNNEL * 20)
    cli.start()
    assert "ssl_bump" in cli.run("status").stderr


def test_a_replay_with_rules_but_no_gain_says_why(cli):
    cli.log.write_text(pairs(100))
    assert "--ttl" in cli.json("simulate", cli.log, "--ttl", "1h")["cause"]
    cli.log.write_text(pairs(100, pause=0.5).replace("    10 ", "   490 "))
    assert "came late" in cli.json("simulate", cli.log, "--ttl", "2s", "--strategy", "top")["cause"]


def test_jobs_that_nobody_has_run_are_no_reason_to_give_up(cli):
    urls = [f"https://npm.test/p{n}{file}" for n in range(50) for file in ("", f"/-/p{n}-1.0.0.tgz")]
    cli.log.write_text(visits(urls, 1))
    result = cli.json("inspect")
    assert (result["promising"], result["new_packages"]) == (True, 50)
    assert "a replay of the log cannot show" in cli.json("simulate", cli.log)["cause"]
