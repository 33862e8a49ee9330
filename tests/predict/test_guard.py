import pytest

from prefetchd.config import Settings
from prefetchd.model import UrlFacts
from prefetchd.predict.guard import EXPLANATIONS, Guard, Refusal

POPULAR = UrlFacts(clients=9, from_cache=True)
SITE = "http://example.com"

REFUSED = {
    Refusal.STRIPPED_QUERY: ["/search?"],
    Refusal.MANAGER: ["/squid-internal-mgr/menu", "/Squid%2Dinternal-mgr/info"],
    Refusal.ACTION: [
        *(
            "/logout",
            "/user/sign_out",
            "/LogOff.aspx",
            "/%6cogout",
            "/doLogout",
            "/post/7/delete",
            "/deleteUser",
        ),
        *(
            "/unsubscribe/abc",
            "/cart",
            "/cart/add/7",
            "/addtocart.php",
            "/checkout",
            "/token/abc",
            "/logout/1.gif",
        ),
        *("/x?action=delete", "/a.png?access_token=1", "/x;jsessionid=1", "/x?X-Amz-Signature=1"),
    ],
    Refusal.UNSENDABLE: [
        *("/\ufffdFF", "/a b", "/a\r\nHost: x", "/" + "a" * 8192),
        *(
            "ftp://example.com/",
            "http://user@example.com/",
            "http://example.com\\@127.0.0.1/",
            "http://%31.test/",
        ),
    ],
    Refusal.LOCAL: [
        f"http://{host}/"
        for host in (
            *("127.0.0.1", "127.9.9.9:8080", "127.1", "2130706433", "0x7f000001", "0177.0.0.1", "0.0.0.0"),
            *(
                "localhost",
                "LOCALHOST.",
                "a.localhost",
                "169.254.0.9",
                "[::1]",
                "[::ffff:127.0.0.1]",
                "[fe80::1]",
            ),
        )
    ],
}


def refusal(url, facts=POPULAR, **sections):
    return Guard(Settings().changed(**sections)).refusal(SITE + url if url[0] == "/" else url, facts)


@pytest.mark.parametrize("reason", REFUSED)
def test_some_urls_are_refused_however_popular(reason):
    assert {url: refusal(url) for url in REFUSED[reason]} == dict.fromkeys(REFUSED[reason], reason)


def test_look_alikes_are_allowed():
    harmless = [
        "/cartoons/",
        "/descartes.html",
        "/img/cart.png",
        "/js/delete-button.js",
        "/catalog/outdoor",
        "/blog/offers",
    ]
    harmless += [
        "/%7Eu/[1]",
        "/é",
        "https://192.0.2.1:8443/",
        "http://127.example.com/",
        "http://[2001:db8::1]/",
    ]
    assert [url for url in harmless if refusal(url)] == []


def test_a_query_or_a_lone_client_needs_a_hit_from_squid():
    assert refusal("/list?page=2", UrlFacts(clients=9)) is Refusal.QUERY
    assert refusal("/mine", UrlFacts(clients=1)) is Refusal.FEW_CLIENTS
    assert refusal("/list?page=2", UrlFacts(clients=1, from_cache=True)) is None
    assert refusal("/mine", UrlFacts(clients=1), prefetch={"min_clients": 1}) is None


def test_the_operator_can_narrow_and_widen_it():
    lists = {"allow": [r"^http://example\.com/"], "deny": [r"\.iso$"]}
    assert refusal("/a.iso", guard=lists) is Refusal.DENY_PATTERN
    assert refusal("http://example.org/", guard=lists) is Refusal.NOT_ALLOWED
    assert refusal("/a", guard=lists) is None
    relaxed = {"block_actions": False, "block_queries": False, "block_local": False}
    assert refusal("http://127.0.0.1/logout?x=1", UrlFacts(clients=2), guard=relaxed) is None
    assert refusal("/squid-internal-mgr/menu", guard=relaxed) is Refusal.MANAGER


def test_each_refusal_has_an_explanation():
    assert set(EXPLANATIONS) == set(Refusal)
