from itertools import pairwise

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from prefetchd.hoard.basket_file import read_baskets
from prefetchd.hoard.basket_file.reading import Reading
from prefetchd.model import PrefetchdError

WORDS = [["figs", "red wine"], ["figs", "oats", "red wine"], ["red wine"], ["figs", "oats"]]
NUMBERS = [[4, 17], [4, 9, 17], [17], [4, 9]]
PATHS = [["/a.css", "/p/1,2.png"], ["/a.css", "/b.js", "/p/1,2.png"], ["/p/1,2.png"], ["/a.css", "/b.js"]]


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    path = tmp_path_factory.mktemp("baskets") / "file"

    def read(text, **options):
        path.write_bytes(text.encode())
        (offsets, items), labels = read_baskets(path, reading := Reading(**options))
        rows = [[labels[item] for item in items[a:b]] for a, b in pairwise(offsets)]
        return rows, " ".join(reading.notes)

    return read


def lines(baskets, mark, shape="{items}", item="{}", width=0, filler=""):
    rows = ([*map(item.format, row), *[filler] * (width - len(row))] for row in baskets)
    return "".join(shape.format(items=mark.join(row), n=n) + "\n" for n, row in enumerate(rows, 1))


def flags(yes, no, mark=",", shape="{items}"):
    return lines([[yes if name in row else no for name in WORDS[1]] for row in WORDS], mark, shape)


def item_rows(baskets, shape):
    return "".join(shape.format(n=n, item=item) + "\n" for n, row in enumerate(baskets, 1) for item in row)


PLAIN = {
    "tabs": (lines(WORDS, "\t"), WORDS),
    "pipes": (lines(WORDS, "|"), WORDS),
    "padded": (lines(WORDS, ";", width=5) + ";;;;\n", WORDS),
    "a last comma": (lines(WORDS, ", ", "{items},"), WORDS),
    "quotes and blanks": (lines(WORDS, " , ", item='"{}"'), WORDS),
    "quotes between spaces": (lines(WORDS, " ", item='"{}"'), WORDS),
    "Excel's hint": ("sep=:\r\n" + lines(WORDS, ":"), WORDS),
    "a line break in a cell": (lines(WORDS, ",", item='"{}"').replace(" ", "\r\n"), WORDS),
    "joined files": ("\ufeff" + lines(WORDS[:2], ",") + "\ufeff" + lines(WORDS[2:], ","), WORDS),
    "accents": ("th\xe9,b\nthe\u0301,b\n", [["b", "th\xe9"]] * 2),
    "Markdown": ("```csv\n" + lines(WORDS, ",") + "```\n", WORDS),
    "JSON": (str(WORDS).replace("'", '"'), WORDS),
    "Python's lists": (lines(WORDS, ", ", "[{items}]", "'{}'"), WORDS),
    "R's sets": (lines(WORDS, ",", "{{{items}}}"), WORDS),
    "mixed blanks": ("4 17\n4\t9 17\n17 \n4\t9\n", NUMBERS),
    "floats": ("4,17.0,\n4,9.0,17.0\n17,,\n4,9.0,\n", NUMBERS),
    "paths": (lines(PATHS, " "), PATHS),
    "paths and tabs": (lines(PATHS, "\t"), PATHS),
    "paths and commas": ("/a,/b\n/a\n", [["/a", "/b"], ["/a"]]),
    "decimal commas": ("1,5 l;oil 0,7\noil 0,7\n", [["1,5 l", "oil 0,7"], ["oil 0,7"]]),
    "tags": ("#a #b\n#a\nc #b\n", [["#a", "#b"], ["#a"], ["#b", "c"]]),
    "numbered items": ("i1,i2,i3\ni4,i5\ni6\n", [["i1", "i2", "i3"], ["i4", "i5"], ["i6"]]),
    "ARFF": (
        "% shop\n@RELATION r\n@attribute figs {t}\n@attribute 'red wine' {t}\n@attribute bill {low,high}\n"
        "@data\nt,?,low\n{1 t, 2 high}\n",
        [["bill=low", "figs"], ["bill=high", "red wine"]],
    ),
}
ASSUMED = {
    "SPMF comments": ("#a, b\n%c;d\n@e\n" + lines(NUMBERS, " ") + "# end\n", NUMBERS, "4 lines of comments"),
    "comments": ("#exported, May\n" + lines(WORDS, "\t") + "# the end\n", WORDS, "2 lines of comments"),
    "SPMF names": (
        "@CONVERTED_FROM_TEXT\n@ITEM=4=figs\n@ITEM=9=oats\n@ITEM=17=red wine\n" + lines(NUMBERS, " "),
        WORDS,
        "metadata",
    ),
    "sequences": (lines(NUMBERS, " -1 ", "{items} -1 -2"), NUMBERS, "sequences"),
    "timed sequences": (lines(NUMBERS, " -1 <3> ", "<0> {items} -1 -2"), NUMBERS, "sequences"),
    "utilities": (lines(NUMBERS, " ", "{items}:30:10 20"), NUMBERS, "utilities"),
    "time stamps": (lines(NUMBERS, " ", "{items}|100{n}"), NUMBERS, "time stamps"),
    "a stray comma": (
        "a b\na c,d b\na b e\nb e\n",
        [["a", "b"], ["a", "b", "c,d"], ["a", "b", "e"], ["b", "e"]],
        "space",
    ),
    "mostly single items": ("red wine\n" * 9 + lines(WORDS, ","), [["red wine"]] * 9 + WORDS, "comma"),
    "commas in names": (
        "ham, raw;figs\nfigs;ham, raw;oats\n",
        [["figs", "ham, raw"], ["figs", "ham, raw", "oats"]],
        "semicolon",
    ),
    "quoted lines": ("Products\n" + lines(WORDS, ",", '"{items}"'), WORDS, "in quotes"),
    "some quoted lines": (
        lines(WORDS, ",", '"{items}"').replace('"red wine"', "red wine"),
        WORDS,
        "in quotes",
    ),
    "nan": (lines(WORDS, ",", width=3, filler="NaN"), WORDS, "4 cells of 'NaN'"),
    "nan as food": ("nan,dal\nrice\n", [["dal", "nan"], ["rice"]], "'nan' for an item"),
    "case": ("Figs,figs\n", [["Figs", "figs"]], "only in case"),
    "numbered columns": ("0,1,2\n" + lines(WORDS, ",", width=3), WORDS, "header"),
    "named columns": ("item1,item2,item3\n" + lines(NUMBERS, ",", width=3), NUMBERS, "header"),
    "an index": (",0,1,2\n" + lines(WORDS, ",", "{n},{items}", width=3), WORDS, "an id"),
    "counts first": (
        "Item(s),Item 1,Item 2,Item 3\n" + lines(WORDS, ",", "2,{items}", width=3),
        WORDS,
        "an id",
    ),
    "ids first": (lines(WORDS, ",", "T{n}00,{items}"), WORDS, "an id"),
    "ids under a header": ("TID,Items\n" + lines(WORDS, ",", "{n},{items}"), WORDS, "an id"),
    "ids and a blank": (lines(WORDS, ",", "T{n}: {items}"), WORDS, "an id"),
    "ids and a tab": (lines(WORDS, ",", "{n}\t{items}"), WORDS, "an id"),
    "lists in a column": (
        "order,date,items\n" + lines(WORDS, ", ", '{n},May,"[{items}]"', "'{}'"),
        WORDS,
        "whole baskets",
    ),
    "one-hot": ("figs,oats,red wine\n" + flags(1, 0), WORDS, "one-hot"),
    "one-hot, indexed": (",figs,oats,red wine\n" + flags(True, False, ",", "{n},{items}"), WORDS, "one-hot"),
    "one-hot from R": (
        'figs oats "red wine"\n' + flags("TRUE", "FALSE", " ", '"{n}" {items}'),
        WORDS,
        "one-hot",
    ),
    "ticks, titled": (
        "May;;;\nTID;figs;oats;red wine\n" + flags("x", "", ";", "{n};{items}"),
        WORDS,
        "Left out the column TID",
    ),
    "quantities": ("figs\toats\tred wine\n" + flags(2, 0, "\t"), WORDS, "one-hot"),
    "from numpy": (flags("1.0e+00", "0.0e+00", " "), [[1, 3], [1, 2, 3], [3], [1, 2]], "one-hot"),
    "a spoilt cell": ("a,b,c\n1,0,#REF!\n0,1,1\n", [["a"], ["b"]], "column c, which holds '#REF!'"),
    "unknown columns": ("Order,Ware,kg\n1,a,2\n1,b,2\n", [["2", "a"], ["2", "b"]], "--columns ID,ITEM"),
    "a bare matrix": (flags(1, 0, " "), [[1, 3], [1, 2, 3], [3], [1, 2]], "one-hot"),
    "item rows": (
        "order_id,product_id,added\n" + item_rows(NUMBERS, "{n},{item},1"),
        NUMBERS,
        "product_id, grouped by order_id",
    ),
    "item rows, wide": (
        "InvoiceNo;StockCode;Description;Price;CustomerID\n" + item_rows(WORDS, "C{n};7;{item};2,55;1"),
        WORDS,
        "Description, grouped by InvoiceNo",
    ),
    "item rows by day": (
        "Member_number,Date,itemDescription\n" + item_rows(WORDS, "7,0{n}-01-2015,{item}"),
        WORDS,
        "and Date",
    ),
    "item rows, bare": (item_rows(WORDS, "{n}\t{item}"), WORDS, "column 2"),
    "item rows, shuffled": ("7,a\n8,b\n7,c\n", [["a", "c"], ["b"]], "column 2"),
    "names for ids": (
        "ann,a\nbo,b\nann,c\n",
        [["a", "ann"], ["b", "bo"], ["ann", "c"]],
        "--layout item-rows",
    ),
    "an item called basket": ("figs,basket\n1,0\n1,1\n", [["figs"], ["basket", "figs"]], "one-hot"),
    "flags behind ids": ("7,0,1,1\n8,1,0,0\n", [[0, 1, 7], [0, 1, 8]], "needs a header"),
    "item rows in German": ("Bon;Ware\n" + item_rows(WORDS, "{n};{item}"), WORDS, "Ware, grouped by Bon"),
}


@pytest.mark.parametrize(("text", "baskets"), PLAIN.values(), ids=PLAIN)
def test_a_plain_file_is_read_without_a_word(read, text, baskets):
    assert read(text) == (baskets, "")


@pytest.mark.parametrize(("text", "baskets", "note"), ASSUMED.values(), ids=ASSUMED)
def test_what_was_assumed_is_said(read, text, baskets, note):
    found, notes = read(text)
    assert found == baskets
    assert note in notes


@pytest.mark.parametrize(
    ("text", "layout"),
    [(item_rows(NUMBERS, "{n} {item}"), "item-rows"), (lines(NUMBERS, ", ", "{n}, {items}"), "id-first")],
)
def test_numbers_that_may_be_ids_stay_items_until_the_layout_is_named(read, text, layout):
    found, notes = read(text)
    assert 1 in found[0]
    assert f"--layout {layout}" in notes
    assert read(text, layout=layout)[0] == NUMBERS


def test_options_overrule_every_guess(read):
    assert read("a b,c\n", separator=" ") == ([["a", "b,c"]], "")
    assert read("a,b\n1,0\n", layout="baskets") == ([["a", "b"], ["0", "1"]], "")
    assert read("cap,ring\nflat,t\n", layout="attributes") == ([["cap=flat", "ring"]], "")
    for columns in (["Bon", "Ware"], ["3", "1"]):
        assert read("Ware,kg,Bon\n" + item_rows(WORDS, "{item},1,{n}"), columns=columns) == (WORDS, "")
    with pytest.raises(PrefetchdError, match="no column 'c'; the first row has a, b"):
        read("a,b\n1,2\n", columns=["a", "c"])


@given(
    st.lists(st.sets(st.integers(2, 30), min_size=1, max_size=5), max_size=8),
    st.sampled_from([" ", "\t", ",", ";"]),
    st.sampled_from(["{}", "i{}", "http://a.test/{}"]),
)
@settings(max_examples=200)
def test_no_guess_spoils_an_ordinary_file(read, baskets, mark, item):
    found, _ = read(lines(baskets, mark, item=item))
    assert [set(map(str, row)) for row in found] == [set(map(item.format, row)) for row in baskets]


PIECES = [
    *"\n\n\n,,;\t|  \"'[]{}#@:01xa",
    "-1",
    "nan",
    "id",
    "item",
    "T1",
    "@relation\n",
    "@data\n",
    "@attribute a",
]


@given(
    st.lists(st.sampled_from(PIECES), max_size=25).map("".join),
    st.sampled_from([None, None, "id-first", "item-rows", "one-hot", "attributes"]),
)
@settings(max_examples=300)
def test_any_text_is_read_or_refused_with_a_cause(read, text, layout):
    try:
        found, _ = read(text, layout=layout)
    except PrefetchdError as error:
        assert "CSV" in str(error) or "--layout" in str(error)
    else:
        assert all(item != "" for row in found for item in row)
