from prefetchd.documents.html import read_page


def test_a_page_names_what_a_browser_loads_and_not_what_it_links_to():
    page = b"""<base target=_top><base href="/v2/"><base href="/ignored/">
    <link rel="Alternate StyleSheet" href="a.css?v=1&amp;x=2"><link rel="canonical" href="no.html">
    <script src="//cdn.test/b.js#top" src="second.js">document.write('<img src="no.png">')</script>
    <script nomodule src="no.js"></script><a href="no.js">x</a><!-- <img src="no.png"> -->
    <img src=" c.png " srcset="c.png 1x, d.png 2x"><img src="data:image/png;base64,00"><img src="http://[">"""
    assert [link.url for link in read_page(page, "http://site.test/docs/page.html")] == [
        "http://site.test/v2/a.css?v=1&x=2",
        "http://cdn.test/b.js",
        "http://site.test/v2/c.png",
        "http://site.test/v2/d.png",
    ]
