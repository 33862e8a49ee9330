"""How soon the walk fetches, and how much it stakes, on a modelled link."""

import json

import pytest

from tests.ecosystems.test_walk import artifact, needs, pom
from tests.sources.test_dependencies import MAVEN, NPM, page, take, wheel
from tests.support.documents import Proxy
from tests.support.network import Client, Network

ROUND_TRIP = 0.15


def chain(levels, leaves=0):
    """Each level needs the next, and then some leaves. In depth-first order."""
    spine = [f"n{level}" for level in range(levels)]
    tree = {
        name: spine[level + 1 : level + 2] + [f"{name}x{leaf}" for leaf in range(leaves)]
        for level, name in enumerate(spine)
    }
    return tree | {leaf: [] for name in reversed(spine) for leaf in tree[name] if "x" in leaf}


def fan(width):
    leaves = [f"n{number:02}" for number in range(width)]
    return {"app": leaves} | {name: [] for name in leaves}


def maven_file(name, ending):
    return f"{MAVEN}/m2/g/{name}/1/{name}-1.{ending}"


def with_checksums(tree, ending):
    return [maven_file(name, ending + more) for name in tree for more in ("", ".sha1")]


def maven(tree):
    poms = {name: pom(name, needs(*(artifact(each, "1") for each in tree[name]))) for name in tree}
    return Network({}, documents={maven_file(name, "pom"): poms[name] for name in tree}).start_daemon()


def pip(tree, size):
    documents = {}
    for name, requires in tree.items():
        documents[page(name)] = json.dumps(
            {"files": [{"url": wheel(name), "core-metadata": True, "size": size}]}
        )
        documents[f"{wheel(name)}.metadata"] = "Name: x\n" + "".join(
            f"Requires-Dist: {n}\n" for n in requires
        )
    return Network(dict.fromkeys(map(wheel, tree), size), documents=documents).start_daemon()


def test_a_chain_of_poms_takes_one_round_trip_a_level_though_jars_are_taken_side_by_side():
    network, earlier = maven(tree := chain(20)), [f"old{number}" for number in range(40)]
    network.run(Client(with_checksums(earlier, "jar"), width=5, name="192.0.2.9"))
    client = network.run(Client(with_checksums(tree, "pom"), pause=0.005))
    assert client.seconds < 1.25 * ROUND_TRIP * len(tree)


def test_what_maven_needs_last_leaves_room_for_what_it_needs_next():
    tree = chain(14, leaves=2)
    client = maven(tree).run(Client(with_checksums(tree, "pom"), pause=0.005))
    assert client.seconds < 1.25 * ROUND_TRIP * 14 + 0.015 * len(client.urls) + 2 * ROUND_TRIP


@pytest.mark.parametrize("tree", [chain(20), fan(20)], ids=["deep", "wide"])
def test_a_job_that_is_cancelled_early_costs_no_file(tree):
    network = pip(tree, 100_000)
    network.run(Client(list(network.documents)[:16], pause=0.005))
    assert not set(network.sizes) & set(network.cache)


@pytest.mark.parametrize("tree", [chain(20), fan(10)], ids=["deep", "wide"])
def test_files_come_before_the_client_has_taken_any(tree):
    network = pip(tree, 100_000)
    network.run(Client(list(network.documents), pause=0.005))
    assert len(set(network.sizes) & set(network.cache)) >= 5


def tarball(name):
    return f"{NPM}/{name}/-/{name}-1.0.0.tgz"


def npm_has_read(tree):
    def document(name):
        manifest = {"dist": {"tarball": tarball(name)}, "dependencies": dict.fromkeys(tree[name], "1")}
        return json.dumps({"versions": {"1.0.0": manifest}})

    take(proxy := Proxy(origin={f"{NPM}/{name}": document(name) for name in tree}), *proxy.origin, pause=0.02)
    return proxy


def test_the_tarball_of_a_root_is_left_since_nothing_shows_which_version_was_asked_for():
    proxy = npm_has_read(tree := fan(10))
    take(proxy, tarball("n09"), pause=0.02)
    assert tarball("n04") in proxy.fetched
    assert tarball(next(iter(tree))) not in proxy.fetched


def test_tarballs_are_a_share_of_the_job_until_npm_has_shown_that_it_takes_our_versions():
    proxy = npm_has_read(tree := fan(40))
    guessed = sum(url.endswith(".tgz") for url in proxy.fetched)
    assert 0 < guessed < len(tree) / 4
    take(proxy, tarball("n39"))
    assert sum(url.endswith(".tgz") for url in proxy.fetched) > 2 * guessed


def take_by_levels(width):
    """A tree in which each package needs four more. Returns what was fetched twice, and the client's hits."""
    levels = [["n"]]
    for _ in range(3):
        levels.append([name + letter for name in levels[-1] for letter in "abcd"])
    tree = {name: [name + each for each in "abcd" if len(name) < 4] for level in levels for name in level}
    network, hits = pip(tree, 1000), 0
    for level in levels:
        for urls in (map(page, level), (f"{wheel(name)}.metadata" for name in level)):
            client = network.run(Client(list(urls), width=width), until_idle=False)
            hits += len(client.lines) - client.misses
    return network.races, hits


def test_a_client_that_asks_for_a_whole_level_at_once_is_not_raced():
    twice, _ = take_by_levels(width=100)
    assert twice <= 6


def test_a_client_with_a_few_connections_is_still_helped():
    _, hits = take_by_levels(width=3)
    assert hits > 50
