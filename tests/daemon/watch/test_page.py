from tests.support.browser import opened

MARKUP = "/<script>alert(1)</script><img/src=x>\"'&amp;{{7*7}}"


def test_the_page_says_whether_it_helps_and_at_what_cost(helped, lab, port):
    with opened(port.url) as page:
        assert page.locator(".banner").inner_text().startswith("It is helping. Prefetches turned 25.0%")
        tiles = page.locator(".tiles").inner_text()
        assert "about 25.0% without" in tiles
        assert "0 late, 1 wasted" in tiles
        assert page.locator("#recent .tag").all_inner_texts() == ["uncacheable", "used"]
        assert lab.url("/b") in page.locator("#rules").inner_text()
        page.get_by_role("link", name="month").click()
        fates = page.locator("figure", has_text="What became of prefetches")
        assert sum(bar.bounding_box()["height"] > 20 for bar in fates.locator(".bar rect").all()) == 2


def test_a_url_that_holds_markup_stays_text_and_fits_a_phone(lab, port):
    path = MARKUP + "w" * 200
    lab.teach(["/a", path])
    lab.cli.start()
    lab.visit("/a")
    port.wait_for("outcomes_total:fetched", 1)
    with opened(port.url, viewport={"width": 390, "height": 800}) as page:
        for table in ("#rules", "#recent"):
            assert page.locator(f"{table} .url").all_inner_texts() == [lab.url("/a"), lab.url(path)]
        assert page.locator("img").count() == 0
        assert page.evaluate("document.documentElement.scrollWidth") <= 390
