"""What must hold for every ecosystem in the list. A new one needs only its module in `fixtures`."""

import platform
import random
import re
from contextlib import suppress
from importlib import import_module

import pytest

from prefetchd.config import Settings
from prefetchd.documents.items import item_of
from prefetchd.ecosystems import ECOSYSTEMS, PublicPackages, identify, possible_indexes
from prefetchd.ecosystems.base import Platform
from prefetchd.ecosystems.walk import Walk
from prefetchd.parsing.links import BadDocument
from prefetchd.sandbox.site import Reply, Site
from prefetchd.store.days import ROWS
from tests.support.documents import listing
from tests.support.runners import Runner

BASE = "http://repository.test"
HERE = Platform(machine=platform.machine())

pytestmark = pytest.mark.parametrize("ecosystem", ECOSYSTEMS, ids=lambda each: each.name)


@pytest.fixture
def fixture(ecosystem):
    return import_module(f"tests.ecosystems.fixtures.{ecosystem.name}")


def successor(ecosystem, fixture, base, body):
    taken = base + fixture.TAKEN
    releases = listing(ecosystem, base + fixture.INDEX, body, taken).releases.get(item_of(taken), ())
    return ecosystem.successor(taken, releases, HERE)


def walked(ecosystem, root, base, pages):
    walk = Walk(ecosystem, HERE)
    walk.add(root)
    while lookups := walk.take_lookups():
        for lookup in lookups:
            answer = None
            with suppress(BadDocument):
                answer = ecosystem.answer(lookup, [pages.get(lookup.url.removeprefix(base), b"")])
            walk.answer(lookup, answer)
    return [step.url.removeprefix(base) for step in walk.steps()]


def test_its_config_key_and_the_day_files_version_follow_from_the_list(ecosystem):
    assert Settings().documents.is_on(ecosystem.name)
    assert not Settings().changed(documents={ecosystem.name: False}).documents.is_on(ecosystem.name)
    assert f"{ecosystem.name}{ecosystem.revision}" in ROWS


def test_it_knows_its_files_and_their_index(ecosystem, fixture):
    old, new = identify(BASE + fixture.TAKEN), identify(BASE + fixture.SUCCESSOR)
    assert (old.ecosystem, old.item) == (ecosystem, new.item)
    assert ecosystem.version_key(old.version) < ecosystem.version_key(new.version)
    assert identify("http://mirror.test" + fixture.TAKEN).item != old.item
    assert (ecosystem, old.scope) in [index[:2] for index in possible_indexes(BASE + fixture.INDEX)]
    public = PublicPackages([BASE + fixture.TAKEN])
    assert BASE + fixture.INDEX in public
    assert BASE + fixture.SUCCESSOR in public


@pytest.mark.parametrize("path", ["/", "/inbox", "/a/report-2024.zip", "/dist/server-3.9.6.zip", "/a.sha1"])
def test_it_claims_nothing_else(ecosystem, path):
    index = ecosystem.index_at(BASE + path)
    assert not (ecosystem.may_identify(BASE + path) and ecosystem.identify(BASE + path))
    assert not (index and index.certain)


def test_it_finds_the_successor_of_a_file(ecosystem, fixture):
    body = fixture.pages(BASE)[fixture.INDEX]
    assert successor(ecosystem, fixture, BASE, body).url == BASE + fixture.SUCCESSOR


def test_damaged_documents_give_sound_urls_or_are_refused(ecosystem, fixture):
    dice, pages = random.Random(0), fixture.pages(BASE)

    def damaged(body):
        place = dice.randrange(len(body))
        return (
            body[:place]
            + dice.choice([b"", b"\xff", b"../", b"{", b"<"])
            + body[place + dice.choice([1, 9999]) :]
        )

    noticed = 0
    for _ in range(60):
        try:
            release = successor(ecosystem, fixture, BASE, damaged(pages[fixture.INDEX]))
        except BadDocument:
            release = None
        noticed += release is None or release.url != BASE + fixture.SUCCESSOR
        assert release is None or release.url.startswith(f"{BASE}/")
        if root := fixture.root(BASE):
            some = {path: damaged(body) if dice.random() < 0.2 else body for path, body in pages.items()}
            assert not any("/../" in path for path in walked(ecosystem, root, BASE, some))
    assert noticed


def test_it_names_what_the_real_client_asks_for(ecosystem, fixture, tmp_path):
    with Site(Reply(b"", 404, {})) as site:
        pages = fixture.pages(base := f"http://127.0.0.1:{site.port}")
        for path, body in pages.items():
            kind = "text/html" if body.startswith(b"<!DOCTYPE") else "application/octet-stream"
            site.pages[path] = Reply(body, headers={"Content-Type": kind})
        fixture.install(Runner(tmp_path), base)
    asked = {seen.path for seen in site.seen if not re.search(fixture.UNRELATED, seen.path)}
    if root := fixture.root(base):
        assert sorted(walked(ecosystem, root, base, pages)) == sorted(asked)
    else:
        assert {successor(ecosystem, fixture, base, pages[fixture.INDEX]).url.removeprefix(base)} == asked
