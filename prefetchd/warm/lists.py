"""Files that name URLs and no packages: sitemaps, and plain lists."""

from typing import NamedTuple

from prefetchd.ecosystems.locks import LockFile
from prefetchd.model import WEB_SCHEMES
from prefetchd.parsing.links import BadDocument
from prefetchd.parsing.xml import root_element


class Links(NamedTuple):
    pages: list[str]
    sitemaps: list[str]  # those that a sitemap index names


def read_sitemap(data: bytes) -> Links:
    root = root_element(data)
    if root.tag not in ("urlset", "sitemapindex"):
        raise BadDocument("it is XML, but neither a sitemap nor a pom.xml")
    urls = [(entry.findtext("loc") or "").strip() for entry in root if entry.tag in ("url", "sitemap")]
    for number, url in enumerate(urls, 1):
        _require_url(url, f"the loc of entry {number:,}")
    return Links(urls, []) if root.tag == "urlset" else Links([], urls)


def read_url_list(file: LockFile) -> Links:
    """One on each line. A comment begins with a # at the start of a line, or after a space."""
    urls = []
    for number, line in enumerate(file.text().split("\n"), 1):
        if (url := line.replace("\t", " ").partition(" #")[0].strip()) and not url.startswith("#"):
            _require_url(url, f"line {number}")
            urls.append(url)
    return Links(urls, [])


def _require_url(text: str, place: str) -> None:
    if not text.lower().startswith(WEB_SCHEMES):
        raise BadDocument(f"{place} is not an http:// or https:// URL")
