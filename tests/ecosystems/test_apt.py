import bz2
import gzip
import itertools
import lzma
import random
import subprocess

import pytest
import zstandard

from prefetchd.ecosystems.apt.lists import read_packages, read_release
from prefetchd.ecosystems.apt.versions import version_order
from tests.support.documents import BY_NAME, listing

ARCHIVE = "http://mirror.test/debian"
INDEX = f"{ARCHIVE}/dists/stable/main/binary-amd64/by-hash/SHA256/{'a' * 64}"
PACKAGES = b"""Package: libstdc++6
Version: 12.2~rc1-1+b1
Description: one
 Filename: not/a/field.deb
Filename: pool/main/g/gcc/libstdc++6_12.2~rc1-1+b1_amd64.deb

Package: other
Version: 1
Filename: pool/main/o/other/other_1_amd64.deb


filename:pool/main/g/gcc/libstdc++6_12.2-1_amd64.deb
package: libstdc++6
version: 12.2-1"""
OLD = f"{ARCHIVE}/pool/main/g/gcc/libstdc%2b%2b6_12.2%7erc1-1%2bb1_amd64.deb"
NEW = f"{ARCHIVE}/pool/main/g/gcc/libstdc%2b%2b6_12.2-1_amd64.deb"


@pytest.mark.parametrize("pack", [bytes, gzip.compress, lzma.compress, bz2.compress, zstandard.compress])
def test_only_wanted_packages_are_kept_newest_first_in_apts_spelling(pack):
    found = listing(BY_NAME["apt"], INDEX, pack(PACKAGES), OLD)
    assert [[link.url for link in links] for links in found.releases.values()] == [[NEW, OLD]]
    assert found.roots == (f"{ARCHIVE}/",)


@pytest.mark.parametrize("size", [1, 7, 100])
def test_a_list_may_be_cut_anywhere(size):
    text = PACKAGES.replace(b"\n", b"\r\n")
    pieces = [text[start : start + size] for start in range(0, len(text), size)]
    assert [link.url for link in read_packages(pieces, INDEX, {"libstdc++6"})] == [NEW, OLD]


@pytest.mark.parametrize(
    ("index", "path", "url"),
    [
        ("/repo/./Packages.gz", "./a_1_all.deb", "/repo/./a_1_all.deb"),
        ("/repo/./Packages", "a_1_all.deb", "/repo/a_1_all.deb"),
        ("/repo/x/amd64/Packages.xz", "x/amd64/a_1_all.deb", "/repo/x/amd64/a_1_all.deb"),
        (f"/repo/by-hash/SHA256/{'a' * 64}", "all/a_1_all.deb", "/repo/all/a_1_all.deb"),
        (f"/repo/./by-hash/SHA256/{'a' * 64}", "pool/a_1%3a1_all.deb", "/repo/pool/a_1%253a1_all.deb"),
    ],
)
def test_a_flat_repository_has_its_files_under_the_url_in_sources_list(index, path, url):
    stanza = f"Package: a\nVersion: 1\nFilename: {path}\n".encode()
    assert read_packages([stanza], f"http://m.test{index}", {"a"})[0].url == f"http://m.test{url}"


def test_a_release_names_the_lists_by_hash_with_xz_first():
    release = f"""-----BEGIN PGP SIGNED MESSAGE-----
Hash: SHA256

Suite: backports
NotAutomatic: yes
MD5Sum:
 {"0" * 32} 9 main/binary-amd64/Packages.xz
SHA256:
 {"1" * 64}   900 main/binary-amd64/Packages
 {"2" * 64}\t90\tmain/binary-amd64/Packages.gz
 {"3" * 64}    70 main/binary-amd64/Packages.xz
 {"4" * 64}    10 main/binary-amd64/Release
 {"5" * 64}    10 main/binary-amd64/Packages.diff/Index
-----BEGIN PGP SIGNATURE-----"""
    links, _, explicit_only = read_release(release.encode(), f"{ARCHIVE}/dists/stable/InRelease")
    lists = [link.url for link in links if not link.explicit_only]
    assert lists == [INDEX.replace("a" * 64, digit * 64) for digit in "321"]
    assert explicit_only


def test_versions_sort_as_dpkg_sorts_them():
    dice, pieces = random.Random(1), ["0", "1", "10", "02", ".", "~", "+", "a", "Z", "rc"]

    def part():
        return dice.choice("012") + "".join(dice.choices(pieces, k=dice.randrange(4)))

    versions = [
        dice.choice(["", "", "0:", "1:"]) + part() + dice.choice(["", f"-{part()}"]) for _ in range(150)
    ]
    versions += ["1", "1-0", "1-0~", "1-1-1", "1~", "1~~", "1.", "1.0", "1.0~"]
    for lower, higher in itertools.pairwise(sorted(versions, key=version_order)):
        relation = "eq" if version_order(lower) == version_order(higher) else "lt"
        assert subprocess.call(["dpkg", "--compare-versions", lower, relation, higher]) == 0, (lower, higher)
