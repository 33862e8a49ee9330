"""A predictor that reads documents, with a dictionary in the place of Squid."""

import json
from itertools import combinations

from prefetchd.config import Settings
from prefetchd.documents.items import item_of
from prefetchd.documents.messages import DocumentRead, Read
from prefetchd.documents.readers import read
from prefetchd.ecosystems import ECOSYSTEMS
from prefetchd.model import Result, Rule, UrlFacts, Variant
from prefetchd.parsing.links import BadDocument
from prefetchd.predict.rulebook import RuleBook
from prefetchd.sources import new_predictor
from tests.support.logs import T0
from tests.support.predicting import outcome, request

BY_NAME = {ecosystem.name: ecosystem for ecosystem in ECOSYSTEMS}
START = "http://site.test/start"
ARCHIVE = "http://mirror.test/debian"
FACTS = UrlFacts(clients=6, size=1000, origin_ms=100, frequency=6)


def history(*runs, facts=()):
    """Rules as if six clients had taken each run of URLs, a second apart."""
    urls = [url for run in runs for url in run]

    def rules(name):
        pairs = (pair for run in runs for pair in combinations(enumerate(map(name, run)), 2))
        return [Rule(a, b, 6, 1.0, float(j - i)) for (i, a), (j, b) in pairs]

    known = dict.fromkeys(urls, FACTS) | dict(facts)
    book = RuleBook(known.items(), rules(str))
    newest = {item_of(url): url for url in urls if item_of(url) != url}
    book.add_items(newest, [(item, known[url]) for item, url in newest.items()], rules(item_of))
    return book


def listing(kind, url, body, *taken):
    """What a document says of the files that clients took."""
    return read(Read(url, kind, Variant(), {item_of(each): each for each in taken}), [body])


def npm_document(*tarballs):
    versions = {url.rpartition("-")[2].removesuffix(".tgz"): {"dist": {"tarball": url}} for url in tarballs}
    return json.dumps({"versions": versions})


def packages(*debs):
    def stanza(url):
        name, version, _ = url.rpartition("/")[2].split("_")
        return f"Package: {name}\nVersion: {version}\nFilename: pool/{url.partition('/pool/')[2]}\n"

    return "\n".join(map(stanza, debs))


def deb(version, name="tool", archive=ARCHIVE):
    return f"{archive}/pool/main/{name}_{version}_all.deb"


def suite(name, *debs, archive=ARCHIVE, checksum="b", fields=""):
    """Its Release file and its list, with their bodies."""
    folder = f"{archive}/dists/{name}"
    release = f"{fields}SHA256:\n {checksum * 64} 9 main/binary-all/Packages.xz\n"
    listed = f"{folder}/main/binary-all/by-hash/SHA256/{checksum * 64}"
    return {f"{folder}/InRelease": release, listed: packages(*debs)}


def playlist(*segments, live=False):
    return "#EXTM3U\n" + "".join(f"#EXTINF:2,\n{name}\n" for name in segments) + "#EXT-X-ENDLIST" * (not live)


class Proxy:
    """`origin` has the documents. One is in `cache` once a client or a prefetch has brought it."""

    def __init__(self, rules=None, origin=(), **sections):
        settings = Settings().changed(prefetch={"strategy": "budget"}).changed(**sections)
        self.predictor = new_predictor(settings, RuleBook() if rules is None else rules, reads_documents=True)
        self.origin, self.cache = dict(origin), {}
        self.sent, self.pending, self.reads = [], [], []
        self.now = 0.0

    @property
    def fetched(self):
        return [prefetch.url for prefetch in self.sent]

    @property
    def locator(self):
        return self.predictor._strategies["budget"][0].locator

    def ask(self, url, client="192.0.2.1", *, pause=0.0, elapsed=100, kept=True, **more):
        self.now += pause + elapsed / 1000
        if kept:
            self.cache[url] = self.origin.get(url, "")
        self._carry_out(self.predictor.observe(request(self.now, url, client, elapsed=elapsed, **more)))

    def finish(self, result=Result.FETCHED):
        """End all prefetches, and those that they lead to."""
        while self.pending:
            prefetch = self.pending.pop(0)
            self.cache[prefetch.url] = self.origin.get(prefetch.url, "")
            self._carry_out(self.predictor.settle(outcome(prefetch, result, took=0.1)))

    def _carry_out(self, prefetches):
        self.sent += prefetches
        self.pending += prefetches
        for command in self.predictor.take_reads():
            self.reads.append(command)
            found, content = command.url in self.cache, None
            try:
                if found and command.format:
                    body = self.cache[command.url]
                    content = read(command, [body if isinstance(body, bytes) else body.encode()])
            except BadDocument:
                pass
            self._carry_out(
                self.predictor.document_read(DocumentRead(command, T0 + self.now, found, content))
            )
