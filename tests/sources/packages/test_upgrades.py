from tests.support.documents import FACTS, START, Proxy, deb, history, suite

PAGE = "http://site.test/docs/page.html"
OLD, NEW = (f"http://cdn.test/app.{digest}.js" for digest in ("3f2a9c1b", "07de55e0"))


def test_the_first_upgrader_finds_what_many_machines_have_and_is_newer():
    today = suite(
        "stable", deb("2", "common"), deb("2", "rare"), deb("1", "same"), deb("1", "ahead"), deb("1")
    )
    taken = [deb("1", "common"), deb("1", "rare"), deb("1", "same"), deb("2", "ahead")]
    rules = history(*([url] for url in taken), facts={deb("1", "rare"): FACTS._replace(clients=2)})
    proxy = Proxy(rules, today)
    for url in today:
        proxy.ask(url)
    assert [(each.url, each.source) for each in proxy.sent] == [(deb("2", "common"), "upgrades")]


def test_a_prefetched_page_brings_its_renamed_script_and_nothing_that_nobody_took():
    page = f'<script src="{NEW}"></script><script src="/new.07de55e0.js"></script><img src="/a.png">'
    proxy = Proxy(history([START, PAGE, OLD]), {PAGE: page})
    proxy.ask(START)
    proxy.finish()
    assert proxy.fetched == [PAGE, NEW]


def test_pages_are_not_read_on_a_site_with_no_versioned_files():
    proxy = Proxy(history([START, PAGE], [OLD]))
    proxy.ask(START)
    proxy.finish()
    assert (proxy.fetched, proxy.reads) == ([PAGE], [])


def test_pictures_that_only_look_like_versions_of_one_another_are_still_fetched():
    proxy = Proxy(history([START, OLD], [PAGE, NEW]))
    proxy.ask(START)
    assert OLD in proxy.fetched
