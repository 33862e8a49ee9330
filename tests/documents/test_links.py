import pytest

from prefetchd.parsing.links import absolute
from prefetchd.sandbox.site import visit
from tests.support.processes import wait_for

PAGE = "http://site.test/a/page"


@pytest.mark.parametrize(
    ("reference", "url"),
    [
        ("my film 1.ts", "http://site.test/a/my%20film%201.ts"),
        ("é.png?q=é", "http://site.test/a/%C3%A9.png?q=%C3%A9"),
        ("%7e%2B~+[1]|.js", "http://site.test/a/%7e%2B~+[1]|.js"),
        ("http://site.test:80/b", "http://site.test/b"),
        ("https://site.test:443/b:443", "https://site.test/b:443"),
        ("http://site.test:443/b", "http://site.test:443/b"),
        ("//Site.TEST:8080/B", "http://site.test:8080/B"),
        ("//site.test?a", "http://site.test/?a"),
        ("\ud800", ""),
        ("b//c/../d.ts", "http://site.test/a/b//d.ts"),
        ("../../b/.", "http://site.test/b/"),
        ("?x=1#y", "http://site.test/a/page?x=1"),
        ("https://cdn.test//a/./b", "https://cdn.test//a/b"),
    ],
)
def test_a_link_is_spelt_as_a_client_sends_it_and_squid_logs_it(reference, url):
    assert absolute(PAGE, reference) == url


def test_empty_folders_of_the_base_are_kept():
    assert absolute("http://site.test//a//b/list.m3u8", "../1.ts") == "http://site.test//a//1.ts"


def test_a_real_squid_logs_that_spelling(squid):
    link = "http://Not-Allowed.TEST:80/A"  # refused, and logged all the same
    visit(squid.port, link)
    wait_for(squid.access_log.read_text)
    assert squid.access_log.read_text().split()[6] == absolute(PAGE, link)
