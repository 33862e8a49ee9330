import pytest

from prefetchd.documents.page import read_page


def test_a_page_names_what_a_browser_loads_and_not_what_it_links_to():
    page = b"""<base target=_top><base href="/v2/"><base href="/ignored/">
    <link rel="Alternate StyleSheet" href="a.css?v=1&amp;x=2"><link rel="canonical" href="no.html">
    <script src="//cdn.test/b.js#top" src="second.js">document.write('<img src="no.png">')</script>
    <script nomodule src="no.js"></script><a href="no.js">x</a><!-- <img src="no.png"> -->
    <img src=" c.png " srcset="c.png 1x, d.png 2x"><img src="data:image/png;base64,00"><img src="http://[">"""
    assert list(read_page(page, "http://site.test/docs/page.html")) == [
        "http://site.test/v2/a.css?v=1&x=2",
        "http://cdn.test/b.js",
        "http://site.test/v2/c.png",
        "http://site.test/v2/d.png",
    ]


def names(page):
    return [link.removeprefix("http://site.test/") for link in read_page(page, "http://site.test/")]


def test_a_comma_within_a_url_does_not_split_a_srcset():
    page = b'<source srcset="w_1,h_2/a.png 1x,b.png\n2x , c.png, data:image/png;base64,00 3x,d.png">'
    assert names(page) == ["w_1,h_2/a.png", "b.png", "c.png", "d.png"]


def test_preloads_and_posters_are_loaded():
    page = b"""<link rel=modulepreload href=a.js><link rel=preload as=image imagesrcset="b.png 1x">
    <link rel=prefetch href=c.js><video poster=d.png></video>"""
    assert names(page) == ["a.js", "b.png", "c.js", "d.png"]


@pytest.mark.parametrize("bases", [b'<base href=""><base href="/no/">', b'<base href="data:,">'])
def test_an_empty_or_forbidden_base_leaves_the_page_as_the_base(bases):
    assert names(bases + b"<img src=a.png>") == ["a.png"]
