import gzip

import pytest

BASKETS = "1 2 10\n2 10 10\n\n1 2\n7\n"
EXPECTED = [([1], 2), ([2], 3), ([10], 2), ([1, 2], 2), ([2, 10], 2)]


@pytest.fixture
def file(tmp_path):
    (path := tmp_path / "baskets.dat").write_text(BASKETS)
    return path


def itemsets(cli, *arguments):
    return [(entry["items"], entry["count"]) for entry in cli.json("itemsets", *arguments)]


@pytest.mark.parametrize("support", ["2", "0.5", "50%"])
def test_support_is_a_count_or_a_share(cli, file, support):
    assert itemsets(cli, file, "--min-support", support) == EXPECTED


@pytest.mark.parametrize(
    "content",
    [
        gzip.compress(BASKETS.encode()),
        BASKETS.replace("\n", "\r\n").replace(" ", "\t").encode("utf-16"),
        BASKETS.replace(" ", ", ").encode("utf-8-sig"),
    ],
    ids=["gzip", "windows", "csv"],
)
def test_files_are_read_as_people_save_them(cli, file, content):
    file.write_bytes(content)
    assert itemsets(cli, file, "--min-support", 2) == EXPECTED


def test_items_may_be_text_and_stay_text(cli, file):
    file.write_text('http://a/1,2 "\x1b[0m{} 007\n')
    found = itemsets(cli, file, "--min-support", 1, "--max-size", 1)
    assert found == [(['"\x1b[0m{}'], 1), (["007"], 1), (["http://a/1,2"], 1)]
    assert "\x1b" not in cli.run("itemsets", file, "--min-support", 1).stdout


def test_one_can_see_where_an_item_ends_and_what_was_assumed(cli, file):
    file.write_text("order,item\n1,red wine\n1,figs\n")
    done = cli.run("itemsets", file, "--min-support", 1)
    assert done.stdout.splitlines()[-1] == '1\tfigs "red wine"'
    assert "item, grouped by order" in done.stderr
    assert "3 itemsets are in at least 1 of 1 transaction." in done.stderr
    options = "--separator", "comma", "--layout", "baskets"
    assert itemsets(cli, file, "--min-support", 2, *options) == [(["1"], 2)]
    assert itemsets(cli, file, "--min-support", 2, "--columns", "item,order") == [([1], 2)]


def test_rules_may_have_several_items_in_the_head(cli, file):
    rules = cli.json("itemsets", file, "--min-support", 1, "--min-confidence", 1)
    assert {"head": [1, 10], "tail": 2, "count": 1, "confidence": 1.0} in rules
    assert len(rules) == 3


def test_an_empty_file_has_no_itemsets(cli):
    assert cli.run("itemsets", "-", "--min-support", 1, "--json", input="").stdout == "[]\n"


def test_dense_data_meets_the_cap(cli, file):
    file.write_text(" ".join(map(str, range(200))))
    done = cli.run("itemsets", file, "--min-support", 1, code=1)
    assert "more than 5,000,000 itemsets" in done.stderr
    assert not done.stdout


def test_bad_input_names_its_cause(cli, file):
    assert "must be a count" in cli.run("itemsets", file, "--min-support", "2.5", code=2).stderr
    file.write_bytes(b"1 2\ncaf\xe9\n")
    assert "line 2 is not UTF-8" in cli.run("itemsets", file, "--min-support", 1, code=1).stderr
    file.write_bytes(gzip.compress(BASKETS.encode() * 999)[:-12])
    assert "truncated" in cli.run("itemsets", file, "--min-support", 1, code=1).stderr
