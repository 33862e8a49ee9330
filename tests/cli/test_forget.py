from tests.support.files import all_text
from tests.support.logs import T0, line, visits

A, B, PRIVATE = (f"http://example.com/{name}" for name in ("a", "b", "private"))
KEY = {"client_key": "sixteen letters or more"}


def history(cli):
    habit = "".join(
        line(T0 + 7200 * n + step, url, "2001:db8::7", user="pat.example")
        for n in range(1, 7)
        for step, url in enumerate([A, PRIVATE])
    )
    cli.log.write_text(visits([A, B]) + habit + line(T0 + 99_000, PRIVATE, "2001:db8::7", tag="TCP_MISS/503"))
    cli.run("train")


def our_files(cli):
    return all_text(path for path in cli.directory.rglob("*") if path != cli.log)


def test_a_forgotten_client_leaves_no_trace_and_does_not_come_back(either_database):
    cli = either_database
    history(cli)
    assert PRIVATE in cli.run("query", "--json").stdout
    with cli.log.open("a") as log:
        log.write(line(T0 + 99_001, PRIVATE, "2001:db8::7"))
    assert cli.json("forget", "2001:DB8:0::7") == {"deleted": 14}
    assert PRIVATE not in cli.run("rules", "--all").stdout
    assert not any(text in our_files(cli) for text in (PRIVATE.encode(), b"pat.example", b"2001:db8::7"))
    assert cli.json("train")["tables"]["access_log"] == 12
    assert "is a subnet" in cli.run("forget", "192.0.2.0/24", code=2).stderr
    assert "Nothing is stored" in cli.run("forget", "pat.example").stdout


def test_hashed_clients_give_the_same_rules_and_can_be_forgotten_by_name(cli):
    cli.configure(privacy=KEY)
    history(cli)
    assert not any(name in our_files(cli) for name in (b"pat.example", b"2001:db8", b"192.0.2."))
    assert cli.sql("SELECT descendant, frequency FROM ass_rule ORDER BY 1") == [(B, 6), (PRIVATE, 6)]
    assert cli.json("forget", "pat.example") == {"deleted": 12}
    assert cli.json("forget", "192.0.2.1") == {"deleted": 2}
