"""An ecosystem that has only the required methods works in the predictor."""

import re

from prefetchd.ecosystems.base import Ecosystem, Index, Listing, PackageFile, Release
from tests.support.documents import START, Proxy, history

SITE = "http://site.test"


class Least(Ecosystem):
    name, title, description, revision = "npm", "list", "", 1  # it borrows a config key
    endings = (".box",)

    def identify(self, url):
        return PackageFile(self, f"{SITE}/*.box", "box", re.search(r"\d+", url)[0], "box")

    def index_at(self, url):
        return Index(self, "box", url, url, certain=True) if url.endswith("/boxes") else None

    def parse(self, url, pieces, files):
        return Listing([Release(f"{SITE}/{each}.box", each) for each in b"".join(pieces).decode().split()])

    def version_key(self, version):
        return int(version)


def test_its_next_version_is_fetched(monkeypatch):
    ecosystems = (Least(),)
    for module in ("ecosystems", "sources.packages.scopes", "sources.packages.dependencies"):
        monkeypatch.setattr(f"prefetchd.{module}.ECOSYSTEMS", ecosystems)
    index = f"{SITE}/boxes"
    proxy = Proxy(history([START, index, f"{SITE}/1.box"]), {index: "2 1"})
    proxy.ask(START)
    proxy.finish()
    assert proxy.fetched == [index, f"{SITE}/2.box"]
    assert proxy.predictor.usual_variant(index).accept is None
