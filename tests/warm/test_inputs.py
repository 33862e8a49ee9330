"""Each format, read for one machine."""

import gzip
import io
import sys

import pytest
from hypothesis import given
from hypothesis import strategies as st

from fuzz.lock_checks import SEED_LOCKS, check_lock
from prefetchd.ecosystems.base import Platform
from prefetchd.ecosystems.locks import FROM_GIT, LOCAL, Target
from prefetchd.loading.redirects import sendable
from prefetchd.model import PrefetchdError
from prefetchd.warm.inputs import read_input
from tests.support.locks import FILES, NPM, PACKAGE_LOCK, PNPM_LOCK, PYPI, SAMPLES

LINUX, MAC = Platform("3.12"), Platform("3.12", "darwin", "aarch64")


@pytest.fixture
def read(tmp_path):
    def read(name, content=None, platform=LINUX, index=NPM, **target):
        content = SAMPLES[name] if content is None else content
        (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return read_input(str(tmp_path / name), Target(platform, index, **target)).lock

    return read


def names(lock):
    return sorted(sendable(url).rpartition("/")[2] for url in lock.files)


def pins(requirements):
    return [(each.name, each.constraint, each.repository) for each in requirements]


@pytest.mark.parametrize("name", list(SAMPLES)[:5])
def test_javascript_locks_give_this_machines_tarballs_and_skip_git_and_paths(read, name):
    lock = read(name)
    tarballs = [f"{NPM}/left/-/left-1.2.0.tgz", f"{NPM}/@tool/linux/-/linux-2.0.0.tgz"]
    assert list(map(sendable, lock.files)) == tarballs
    assert (lock.skipped, lock.pinned) == ([("fork", FROM_GIT), ("ours", LOCAL)], [])


@pytest.mark.parametrize("name", ["package-lock.json", "pnpm-lock.yaml", "berry-yarn.lock"])
def test_another_machine_gets_its_own_binaries(read, name):
    assert names(read(name, platform=MAC)) == ["left-1.2.0.tgz", "mac-2.0.0.tgz"]


@pytest.mark.parametrize("key", ["/a_b/1.2.0_peer@2.0.0", "/a_b@1.2.0(peer@2.0.0)", "a_b@1.2.0"])
def test_pnpms_keys_of_each_version(read, key):
    lock = read("pnpm-lock.yaml", PNPM_LOCK.replace("left@1.2.0", key))
    assert lock.files[0] == f"{NPM}/a_b/-/a_b-1.2.0.tgz"


def test_an_entry_with_no_url_is_looked_up_under_its_real_name(read):
    text = PACKAGE_LOCK.replace(f'"resolved": "{NPM}/left/-/left-1.2.0.tgz"', '"name": "right"')
    assert pins(read("package-lock.json", text).pinned) == [("right", "1.2.0", NPM)]


@pytest.mark.parametrize("name", ["uv.lock", "pylock.toml"])
def test_python_locks_give_the_best_wheel_of_each_package_that_is_installed(read, name):
    plain, lock = "plain-1.0-py3-none-any.whl", read(name)
    assert names(lock) == ["fast-2.0-cp312-cp312-manylinux_2_28_x86_64.whl", plain]
    assert lock.skipped == [("fork", FROM_GIT)]
    assert names(read(name, platform=MAC))[0] == "fast-2.0-cp312-cp312-macosx_11_0_arm64.whl"
    on_windows = names(read(name, platform=Platform("3.12", "win32")))
    assert on_windows == ["colour-1.0-py3-none-any.whl", "fast-2.0.tar.gz", plain]
    assert names(read(name, all_extras=True))[1:] == ["manual-1.0-py3-none-any.whl", plain]


def test_poetrys_packages_are_pinned_at_their_own_index(read):
    lock = read("poetry.lock", index=PYPI)
    private = "private", "==3.1", "https://other.origin.test/simple"
    assert pins(lock.pinned) == [("plain", "==1.0", PYPI), private]
    assert [each.entry for each in lock.skipped] == ["windows", "fork"]
    assert read("poetry.lock", all_extras=True).pinned[-1].name == "manual"


def test_a_requirements_file(read):
    lock = read("requirements.txt")
    assert pins(lock.roots) == [("direct", "", PYPI), ("plain", ">=1.0", PYPI), ("fast", "==2.0", PYPI)]
    assert lock.files == [f"{FILES}/direct-1.0-py3-none-any.whl"]
    assert lock.skipped == [("fork", FROM_GIT), ("line 9", LOCAL)]


def test_included_files_may_form_a_cycle_and_constraints_require_nothing(read, tmp_path):
    (tmp_path / "base.txt").write_text("two\n-r requirements.txt\n-c limits.txt\n")
    (tmp_path / "limits.txt").write_text("one<3\nthree==1\n")
    lock = read("requirements.txt", "one>1\n-rbase.txt\n")
    assert [each.name for each in lock.roots] == ["one", "two"]
    assert lock.constraints == {"one": ">1,<3", "two": "", "three": "==1"}


def test_equal_files_in_two_folders_each_include_their_own(read, tmp_path):
    for name in ("one", "two"):
        (tmp_path / name).mkdir()
        (tmp_path / name / "dev.txt").write_text("-r base.txt\n-r ../requirements.txt\n")
        (tmp_path / name / "base.txt").write_text(name)
    lock = read("requirements.txt", "-r one/dev.txt\n-r two/dev.txt\n")
    assert [each.name for each in lock.roots] == ["one", "two"]


@pytest.mark.parametrize("name", ["sitemap.xml", "urls.txt"])
def test_lists_of_pages(read, name):
    assert names(read(name)) == names(read(f"{name}.gz", gzip.compress(SAMPLES[name].encode()))) == ["a", "b"]


@pytest.mark.parametrize("name", SAMPLES)
def test_the_content_tells_the_format_however_windows_saved_it(read, name, monkeypatch):
    encoding = "utf-8-sig" if name.endswith(".xml") else "utf-16"
    data = SAMPLES[name].replace("\n", "\r\n").encode(encoding)
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(data)))
    assert read_input("-", Target(LINUX, NPM)).lock == read(name)


@pytest.mark.parametrize(
    ("name", "content", "cause"),
    [
        ("package-lock.json", '{\n"secret" 1}', "not JSON at line 2"),
        ("package-lock.json", '{"a":' * 100_000, "nested too deeply"),
        ("package.json", '{"name": "secret"}', "no lockfileVersion"),
        ("package-lock.json", '{"lockfileVersion": 3, "packages": {"node_modules/a": []}}', "a should be a"),
        ("pnpm-lock.yaml", PNPM_LOCK, "--index URL"),
        ("pnpm-lock.yaml", "a: b\nsecret: [}", "not YAML at line 2"),
        ("pnpm-lock.yaml", "- " * 100_000, "nested too deeply"),
        ("pnpm-lock.yaml", "a: &a [*a]", "aliases"),
        ("yarn.lock", "a@1:\n  version 1\n<<<<<<< secret\n", "line 3 is not part"),
        ("uv.lock", "version = 1\nsecret", "not TOML at "),
        ("uv.lock", "a." * 100_000 + "a = 1", "nested too deeply"),
        ("uv.lock", "version = 2", "of version 1"),
        ("pylock.toml", 'lock-version = "1.0"\n[[packages]]\nname = "a"\nmarker = "secret"', "marker of a"),
        ("requirements.txt", "a\n\nsecret = = 1\n", "line 3 is neither"),
        ("requirements.txt", "a\n", "--index URL"),
        ("requirements.txt", "-e .\n" * 50_001, "more than 50,000"),
        ("requirements.txt", "".join(f"a!={n}\n" for n in range(999)), "too many constraints on a"),
        ("uv.lock", "version = 1\n" + '[[package]]\nname = "a"\n' * 101, "a has more than 100 versions"),
        ("uv.lock", " " * 1_000_000, "of version 1"),
        ("yarn.lock", "a@1:\n  b" + " " * 1_000_000 + 'c""\nd', "line 3 is not part"),
        ("requirements.txt", "-r gone.txt\n", "line 1: there is no file gone.txt"),
        ("requirements.txt", "-r prefetchd.toml\n", "line 1: only a relative path"),
        ("requirements.txt", "-r https://secret@origin.test/a.txt\n", "line 1: only a relative path"),
        ("urls.txt", "http://origin.test/\nsecret\n", "line 2 is not an http"),
        ("urls.txt", "http://origin.test/\n" * 50_001, "more than 50,000"),
        ("urls.txt.gz", gzip.compress(b"#" * (33 << 20), 1), "too large"),
        ("sitemap.xml", '<!DOCTYPE a [<!ENTITY b "c">]><urlset/>', "entities"),
        ("sitemap.xml", "<html/>", "neither a sitemap nor"),
    ],
    ids=lambda value: value[:20] if isinstance(value, str) else "",
)
def test_an_error_names_the_file_and_the_place_and_quotes_nothing(read, name, content, cause):
    with pytest.raises(PrefetchdError) as raised:
        read(name, content, index="")
    message = str(raised.value).rpartition(f"/{name}: ")
    assert message[1]
    assert cause in message[2]
    assert "secret" not in message[2]


@given(st.sampled_from(SEED_LOCKS), st.integers(1, 2000), st.integers(0, 40), st.binary(max_size=4))
def test_a_damaged_file_is_read_or_refused(seed, start, length, patch):
    start = 1 + start % (len(seed) - 1)
    check_lock(seed[:start] + patch + seed[start + length :])
