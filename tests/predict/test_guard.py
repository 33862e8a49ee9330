import pytest

from prefetchd.config import Settings
from prefetchd.model import UrlFacts, Variant
from prefetchd.predict.guard import EXPLANATIONS, Guard, Refusal
from tests.support.predicting import A, B, budget, request, urls

POPULAR = UrlFacts(clients=9, from_cache=True)
NEVER_A_HIT = UrlFacts(clients=9)
SITE = "http://example.com"
TOKEN, SHA256 = "Zk3x9Qw7LmT2vB8nRy5c", "9f86d081" * 8

REFUSED = {
    Refusal.STRIPPED_QUERY: ["/search?"],
    Refusal.MANAGER: ["/squid-internal-mgr/menu", "/Squid%2Dinternal-mgr/info"],
    Refusal.ACTION: f"""
        /logout /user/sign_out /LogOff.aspx /%6cogout /doLogout /ajax_logout /django-logout /a/logout.html
        /post/7/delete /deleteUser /deleteaccount /delete /delete-my-account /deletePhoto /7/delete-photo
        /delete-photo/7 /delete-photo?id=7 /photo-delete.php /account/delete.html /7/remove.html /login.html
        /blog/destroy /{TOKEN}/cancel-booking /confirm-email /wp-login.php /oauth2/callback /access_token
        /unsubscribe/abc /cart /cart/add/7 /addtocart.php /add-to-cart-now-7 /checkout /token/abc
        /logout/1.gif /x?action=delete /a.png?access_token=1 /a.png?do=logout /x;jsessionid=1
        /x?X-Amz-Signature=1 /x?sig=1 /reboot.cgi /cgi-bin/restart.cgi /reboot /factory_reset /reset/{TOKEN}
        /invite/accept/{TOKEN} /password-reset/x /door/open/{TOKEN} /door/open/{SHA256} /door/open/8f3a9c
        /join/{TOKEN}?x=1 /remove/backup-1.2.zip /token/abc/pool/main/a/a_1_all.deb /remove/backup.zip
        /logout/simple/a/ /simple/a/?token=1 http://logout.example.com/
        http://Sign-Out.sso.example.com/a.gif http://unsubscribe.example.com/u/7
        http://registry.example.com/logout
        /claim/123e4567-e89b-12d3-a456-426614174000
    """.split(),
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


def refusal(url, facts=POPULAR, *, vouched=False, public=False, **sections):
    url = SITE + url if url[0] == "/" else url
    return Guard(Settings().changed(**sections)).refusal(url, facts, vouched=vouched, public=public)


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
        "/" + "a" * (8190 - len(SITE)),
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


NAMES = f"""
    /js-tokens /js-tokens/-/js-tokens-4.0.0.tgz /js-tokens/4.0.0 /registry-auth-token /oauth-sign
    /lodash.remove /unist-util-remove /@inquirer%2fconfirm /@actions/checkout/-/checkout-4.1.0.tgz
    /destroy/-/destroy-1.2.0.tgz /simple/flask-login/ /simple/oauth2client/ /simple/token/
    /root/pypi/+simple/django-logout/ /pypi/verify/json
    /packages/ab/cd/{SHA256[4:]}/Flask_Login-0.6.3-py3-none-any.whl /packages/oauth-1.0.1.tar.gz
    /packages/delete_user-1.0-py3-none-any.whl.metadata /debian/pool/main/r/reboot/libx_1%2bb1_amd64.deb
    /maven/net/oauth/core/signpost-1.2.jar /3/library/token.html /docs/16/sql-delete.html
    /docs/git-checkout.html /std/fs/fn.remove_file.html /project/flask-login/ /blog/flask-login-tutorial
    /css/reset.css /preset / /js/delete-button.js?v=3 /films/how-to-reboot/7.ts /open/source
    http://checkout.example.com/v3.js http://logout.example/ http://registry.example.com/destroy
    /repository/npm-proxy/delete-empty
    /npm/destroy /golang.org/x/oauth2/@v/list /go/github.com/a/checkout/v2/@v/v2.1.0.zip /oa/ut/oauth2
    /example.org/x/token/@latest /m2/com/shop/checkout/api/1.0/api-1.0.pom.sha1
    /io/x/token/maven-metadata.xml /api/v1/crates/logout/1.0.0/download /p2/shop/cart.json
""".split()


def test_packages_and_pages_may_be_named_after_any_action():
    assert [url for url in NAMES if refusal(url, NEVER_A_HIT, guard={"block_queries": False})] == []


@pytest.mark.parametrize(
    "url",
    [
        "/destroy",
        "/oauth",
        "/@x/confirm",
        "/delete-empty",
        "/docs/git-checkout",
        "/cpp/remove.html",
        "/shop/cart.html",
    ],
)
def test_where_the_text_cannot_tell_the_evidence_does(url):
    for variant in (Variant(), Variant("gzip, deflate", "application/json")):
        assert refusal(url, NEVER_A_HIT._replace(variant=variant), vouched=True) is Refusal.ACTION
    assert refusal(url, POPULAR) is None
    for variant in (
        Variant("gzip,deflate", "application/json"),
        Variant("", "application/vnd.npm.install-v1+json"),
    ):
        assert refusal(url, NEVER_A_HIT._replace(variant=variant)) is None


@pytest.mark.parametrize(
    "url",
    [
        f"/s/{TOKEN}",
        f"/dl/{SHA256[:32]}/a.pdf",
        "/l/123e4567-e89b-12d3-a456-426614174000",
        "/l/eyJhbGci.eyJzdWIi.c2ln",
    ],
)
def test_a_url_that_may_hold_a_token_needs_twice_the_clients(url):
    assert refusal(url, UrlFacts(clients=3)) is Refusal.FEW_CLIENTS
    assert refusal(url, UrlFacts(clients=4)) is refusal(url, UrlFacts(clients=1, from_cache=True)) is None
    assert refusal(url, UrlFacts(clients=2), guard={"block_actions": False}) is None


def test_a_content_hash_is_no_token():
    urls = f"""
        /dists/x/by-hash/MD5Sum/{SHA256[:32]} /v2/a/blobs/sha256:{SHA256} /x/{SHA256} /x/{SHA256[:40]}
        /app.{SHA256[:20]}.js /{TOKEN}/app.js /{TOKEN}/a-1.0.tgz /repodata/{SHA256}-primary.xml.gz
        /news/2024-the-year-in-review-part-2
    """.split()
    assert [url for url in urls if refusal(url, UrlFacts(clients=2))] == []


def test_a_public_package_needs_one_client_and_may_have_any_name():
    lone = UrlFacts(clients=1)
    for url in ("/group/proxy/destroy", "/logout", "/a/@shop/checkout", "/a/-/a-1.0.0.tgz", "/whl/token/"):
        assert refusal(url, lone)
        assert refusal(url, lone, public=True) is None


def test_a_public_package_meets_every_other_check():
    lone = UrlFacts(clients=1)
    for url in ("/logout/simple/a/", "/remove/a-1.2.tgz", "/delete/com/a/b/1/b-1.jar", "/a?token=1"):
        assert refusal(url, lone, public=True) is Refusal.ACTION
    assert refusal(f"/{TOKEN}/simple/a/", lone, public=True) is Refusal.FEW_CLIENTS
    assert refusal("/a", lone, public=True, guard={"deny": ["/a"]}) is Refusal.DENY_PATTERN
    assert refusal("/a", lone._replace(size=1 << 40), public=True) is Refusal.TOO_BIG


def test_vouching_stands_in_for_clients_and_for_nothing_else():
    assert refusal("/mine", UrlFacts(), vouched=True) is None
    assert refusal("/list?page=2", UrlFacts(), vouched=True) is Refusal.QUERY
    assert refusal("/logout", UrlFacts(), vouched=True) is Refusal.ACTION
    assert refusal("/film.mp4", POPULAR._replace(in_parts=True), vouched=True) is Refusal.IN_PARTS


def test_the_limits_on_size_and_fetch_time_are_inclusive():
    limits = {"prefetch": {"max_size": "1000B"}, "mining": {"min_fetch_time": "50ms"}}
    assert refusal("/a", POPULAR._replace(size=1000, origin_ms=50), **limits) is None
    assert refusal("/a", POPULAR._replace(size=1001), **limits) is Refusal.TOO_BIG
    assert refusal("/a", POPULAR._replace(origin_ms=49), **limits) is Refusal.FAST_ORIGIN


@pytest.mark.parametrize(
    ("visitors", "url", "proposed"),
    [
        ([("192.0.2.1", "pat"), ("192.0.2.1", None)], B, False),
        ([("192.0.2.1", None), ("192.0.2.1", "pat")], B, False),
        ([("192.0.2.1", "pat"), ("192.0.2.2", "pat"), ("192.0.2.2", None)], B, False),
        ([("192.0.2.1", "pat"), ("192.0.2.1", "sam")], B, True),
        ([("192.0.2.1", "pat"), ("192.0.2.2", None)], B, True),
        ([(f"192.0.2.{n}", None) for n in range(3)], f"{B}/{TOKEN}", False),
        ([(f"192.0.2.{n}", None) for n in range(4)], f"{B}/{TOKEN}", True),
    ],
)
def test_live_counts_take_a_person_with_and_without_a_name_for_one(visitors, url, proposed):
    predictor = budget()
    for visit, (address, user) in enumerate(visitors * 6):
        for step, each in enumerate([A, url]):
            predictor.observe(request(visit * 1000 + 2 * step, each, address, user=user), act=False)
    assert (url in urls(predictor.observe(request(100_000, A, "192.0.2.99")))) is proposed
