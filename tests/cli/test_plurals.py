import re

from tests.support.logs import T0, line

ONE_THINGS = re.compile(
    r"(?<![\d.,])\b1 (?:(?:new|frequent|best|usable|earlier) )?(?!is\b|was\b)[a-zA-Z]{2,}s\b"
)


def test_one_of_a_thing_is_singular(cli):
    cli.configure(mining={"min_support": 1, "min_pair_support": 1}, prefetch={"min_clients": 1})
    a, b = "http://a.test/a", "http://a.test/b"
    said = ""
    for text in (line(T0, a), line(T0 + 1, b)):
        with cli.log.open("a") as log:
            log.write(text)
        done = cli.run("train")
        said += done.stdout + done.stderr
    assert "1 new line;" in said and "1 best rule." in said

    (later := cli.directory / "later.log").write_text(line(T0 + 9000, a) + "torn\n")
    for command in (
        ["inspect", later],
        ["simulate", cli.log, "--test", later, "--html", "page.html"],
        ["query", "--min-support", 1, "--limit", 1, "--explain"],
        ["rules", "--limit", 1],
        ["rules", b],
        ["hoard", "--dry-run", "--budget", 1],
    ):
        done = cli.run(*command)
        said += done.stdout + done.stderr
    said += " ".join((cli.directory / "page.html").read_text().split())
    assert not ONE_THINGS.findall(said)
