import json

import pytest

from prefetchd.ecosystems.base import Lookup, Requirement
from prefetchd.ecosystems.python import index
from tests.support.documents import BY_NAME

INDEX = "http://index.test/simple/my-tool/"
FILES = "http://files.test/packages/3f/a2/9c1b9c1b"
HTML = f"""<!DOCTYPE html><html><body>
<a href="../../my_tool-1.9.tar.gz#sha256=00">x</a>
<A HREF='{FILES}/my_tool-1.10-py3-none-any.whl' data-requires-python="&gt;=3.9" data-core-metadata>x</A>
<a href="{FILES}/my_tool-1.11-py3-none-any.whl" data-yanked data-dist-info-metadata="sha256=00">x</a>
<a href="{FILES}/my_tool-2.0rc1-py3-none-any.whl">x</a>
<a href="my_tool-1.nonsense.tar.gz">x</a> <a href="file:///my_tool-9.0.tar.gz">x</a> <a name="end"></a>
<!-- <a href="my_tool-8.0.tar.gz">x</a> -->"""
JSON = {
    "meta": {"api-version": "1.1"},
    "files": [
        {"url": "../../my_tool-1.9.tar.gz", "yanked": False, "core-metadata": False, "requires-python": None},
        {"url": f"{FILES}/my_tool-1.10-py3-none-any.whl", "requires-python": ">=3.9", "core-metadata": {}},
        {"url": f"{FILES}/my_tool-1.11-py3-none-any.whl", "yanked": "broken", "dist-info-metadata": True},
        {"url": f"{FILES}/my_tool-2.0rc1-py3-none-any.whl"},
        {"url": 7},
        "nonsense",
    ],
}


def read_index(body, url):
    releases = BY_NAME["python"].parse(url, [body[:99], body[99:]], ()).releases
    return [listed(each.url, each.version, each.runs_on, each.explicit_only) for each in releases]


def listed(url, version, runs_on="", explicit_only=False):
    return url, version, runs_on, explicit_only


@pytest.mark.parametrize("body", [HTML, json.dumps(JSON)])
def test_both_forms_give_the_same_files_newest_first(body):
    assert read_index(body.encode(), INDEX) == [
        listed(f"{FILES}/my_tool-2.0rc1-py3-none-any.whl", "2.0rc1", explicit_only=True),
        listed(f"{FILES}/my_tool-1.11-py3-none-any.whl", "1.11", explicit_only=True),
        listed(f"{FILES}/my_tool-1.11-py3-none-any.whl.metadata", "1.11", explicit_only=True),
        listed(f"{FILES}/my_tool-1.10-py3-none-any.whl", "1.10", ">=3.9"),
        listed(f"{FILES}/my_tool-1.10-py3-none-any.whl.metadata", "1.10", ">=3.9"),
        listed("http://index.test/my_tool-1.9.tar.gz", "1.9"),
    ]


def test_a_plus_is_given_as_pip_spells_it_and_as_it_is_listed():
    links = read_index(f'<base href="{FILES}/"><a href="t-2.0+cpu-py3-none-any.whl">'.encode(), INDEX)
    assert [url for url, *_ in links] == [f"{FILES}/t-2.0{plus}cpu-py3-none-any.whl" for plus in ("%2B", "+")]


def test_of_a_huge_index_only_the_newest_files_and_the_wanted_ones_are_kept(monkeypatch):
    monkeypatch.setattr(index, "FILES_KEPT", 10)
    python, wheel = BY_NAME["python"], f"{FILES}/{{}}-1.{{}}-py3-none-any.whl".format
    page = [f'<a href="{wheel(name, number)}">'.encode() for number in range(200) for name in ("t", "other")]
    urls = [each.url for each in python.parse(INDEX, page, [wheel("t", 3)]).releases]
    assert (urls[0], urls[-1]) == (wheel("t", 199), wheel("t", 3))
    assert len(urls) <= 21
    assert python.answer(Lookup(INDEX, Requirement("t", "<1.50")), page).url == wheel("t", 49)
