import gzip
import tomllib

from tests.support.journeys import never_again, page_then_picture, visitors


def test_the_output_loads_as_a_config_and_gains_what_the_old_settings_did_not(cli):
    cli.log.write_text(visitors(page_then_picture, 200))
    cli.configure(mining={"min_support": 500})
    assert cli.json("simulate", cli.log, "--strategy", "top")["strategies"]["top"]["hit_ratio"] == 0

    output, found = cli.run("tune", cli.log).stdout, cli.json("tune", cli.log)

    assert found["verdict"] == "change"
    assert tomllib.loads(output) == found["config"]
    assert not (cli.directory / "prefetchd.db").exists()
    cli.config.write_text(output)
    strategy = found["config"]["prefetch"]["strategy"]
    assert cli.json("simulate", cli.log)["strategies"][strategy]["hit_ratio"] == 0.5


def test_rotated_files_in_any_order_and_copies_of_them_read_as_one_log(cli):
    oldest, older, newest = (visitors(page_then_picture, 50, first) for first in (0, 50, 100))
    (cli.directory / "whole.log").write_text(oldest + older + newest)
    (cli.directory / "access.log.2.gz").write_bytes(gzip.compress(oldest.encode()))
    for name, text in {
        "access.log.1": older,
        "copy.log": older,
        "access.log": newest,
        "empty.log": "",
    }.items():
        (cli.directory / name).write_text(text)

    found = cli.json("tune", "access.log.1", "access.log", "empty.log", "access.log.2.gz", "copy.log")

    assert found == cli.json("tune", "whole.log")
    assert found["requests"] == {"learn": 150, "pick": 75, "confirm": 75}


def test_of_a_long_log_only_the_newest_lines_are_used_and_it_says_so(cli):
    cli.log.write_text(visitors(page_then_picture, 2000) + visitors(never_again, 500, first=2000))
    done = cli.run("tune", cli.log, "--max-lines", 1000)
    assert "newest 1,000 GETs" in done.stderr
    assert "Nothing gains on this log" in done.stdout


def test_a_short_log_is_refused_with_what_it_lacks(cli):
    cli.log.write_text(visitors(page_then_picture, 20))
    done = cli.run("tune", cli.log, code=1)
    assert "too short" in done.stderr
    assert "it has 40" in done.stderr
    assert done.stdout == ""
