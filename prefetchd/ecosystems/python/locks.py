"""uv.lock, poetry.lock and pylock.toml, each cut down to what one machine installs."""

import re
from collections.abc import Callable, Iterable, Iterator
from typing import Any

from prefetchd.ecosystems.base import Requirement
from prefetchd.ecosystems.locks import FROM_GIT, LOCAL, Lock, LockFile, Skipped, Target, shown, typed
from prefetchd.ecosystems.python import platforms
from prefetchd.ecosystems.python.names import file_name, project_name
from prefetchd.ecosystems.python.requirements import parse_requirement
from prefetchd.ecosystems.python.requirements_file import read_requirements
from prefetchd.model import Variant
from prefetchd.parsing.links import BadDocument
from prefetchd.parsing.tables import toml_table

Table = dict[str, Any]

_NO_FILE = "it has no file for this Python and platform"
_POETRY = Variant("gzip, deflate", "application/vnd.pypi.simple.v1+json, */*;q=0.1")
_IN_A_SET = re.compile(r"""["']([\w.-]+)["']\s+(not\s+)?in\s+(extras|dependency_groups)""")
_TRUTHS = {True: "os_name != ''", False: "os_name == ''"}
_LONGEST_MARKER, _MOST_VERSIONS, _MOST_EXTRAS = 20_000, 100, 100


def read_lock(file: LockFile, target: Target) -> Lock | None:
    text = file.text()
    read = _reader_for(file.name, text)
    if lock := read(toml_table(text), target) if read else read_requirements(file, target):
        # pip reads no metadata file of a package whose hash it checks.
        lock.platform = target.platform._replace(skips_metadata=lock.is_complete)
    return lock


def _reader_for(name: str, text: str) -> Callable[[Table, Target], Lock] | None:
    if re.fullmatch(r"pylock\.(.*\.)?toml", name) or re.search(r"(?m)^\[\[packages\]\]|^created-by ?=", text):
        return _pylock
    if name.endswith("poetry.lock") or re.search(r"(?m)^content-hash ?=", text):
        return _poetry
    if name.endswith("uv.lock") or re.search(r"(?m)^\[\[package\]\]", text):
        return _uv
    return None


def _uv(content: Table, target: Target) -> Lock:
    if content.get("version") != 1:
        raise BadDocument("it is no uv.lock of version 1")
    lock = Lock()
    for place, package in _synced(content, target):
        source = typed(package.get("source"), dict, f"source of {place}")
        if "git" in source:
            lock.skipped.append(Skipped(place, FROM_GIT))
        elif "url" in source:
            lock.add_source(place, typed(source["url"], str, f"url of {place}"))
        elif "registry" in source:
            _add_best_file(lock, place, package, target)
        elif "." not in source.values():
            lock.skipped.append(Skipped(place, LOCAL))
    return lock


def _synced(content: Table, target: Target) -> Iterator[tuple[str, Table]]:
    """The packages that the project's own lead to on this platform, as `uv sync` finds them."""
    packages = list(_packages(content, "package"))
    by_name: dict[str, list[int]] = {}
    for number, (place, package) in enumerate(packages):
        by_name.setdefault(package["name"], []).append(number)
        if len(by_name[package["name"]]) > _MOST_VERSIONS:
            raise BadDocument(f"{place} has more than {_MOST_VERSIONS} versions")

    def led_to(edges: object, place: str) -> Iterator[tuple[int, str]]:
        for edge in typed(edges, list, f"a list of dependencies of {place}"):
            edge = typed(edge, dict, f"a dependency of {place}")
            if not _holds(edge.get("marker"), place, target):
                continue
            extras = [
                typed(each, str, f"an extra in {place}") for each in typed(edge.get("extra"), list, place)
            ]
            for number in by_name.get(typed(edge.get("name"), str, f"a dependency's name in {place}"), ()):
                found = packages[number][1]
                if all(edge[key] == found.get(key) for key in ("version", "source") if key in edge):
                    yield from ((number, extra) for extra in ("", *extras))

    def table(number: int, key: str) -> Table:
        return typed(packages[number][1].get(key), dict, f"{key} of {packages[number][0]}")

    manifest = typed(content.get("manifest"), dict, "manifest")
    members = set(map(str, typed(manifest.get("members"), list, "members")))
    roots = [
        n
        for n, (_, each) in enumerate(packages)
        if each["name"] in members or "." in table(n, "source").values()
    ]
    # A script's lock has no project.
    waiting = [(number, "") for number in roots or range(len(packages))]
    for number in roots:
        if target.all_extras:
            waiting += [(number, extra) for extra in table(number, "optional-dependencies")]
        for group, edges in table(number, "dev-dependencies").items():
            if target.all_extras or group == "dev":
                waiting += led_to(edges, packages[number][0])
    seen = set()
    while waiting:
        number, extra = step = waiting.pop()
        if step not in seen:
            seen.add(step)
            place, package = packages[number]
            optional = table(number, "optional-dependencies")
            waiting += led_to(optional.get(extra) if extra else package.get("dependencies"), place)
    return (each for number, each in enumerate(packages) if (number, "") in seen)


def _pylock(content: Table, target: Target) -> Lock:
    if not str(content.get("lock-version")).startswith("1."):
        raise BadDocument("it is no pylock.toml of version 1")
    lock, groups = Lock(), typed(content.get("default-groups"), list, "default-groups")

    def decided(test: re.Match[str]) -> str:
        is_in = target.all_extras or (test[3] == "dependency_groups" and test[1] in groups)
        return _TRUTHS[is_in != bool(test[2])]

    for place, package in _packages(content, "packages"):
        if not _holds(_IN_A_SET.sub(decided, typed(package.get("marker"), str, place)), place, target):
            continue
        if "vcs" in package or "directory" in package:
            lock.skipped.append(Skipped(place, FROM_GIT if "vcs" in package else LOCAL))
        elif "archive" in package:
            lock.add_source(place, _url_of(package["archive"], place))
        else:
            _add_best_file(lock, place, package, target)
    return lock


def _poetry(content: Table, target: Target) -> Lock:
    """It names files, but only the index says where they are."""
    if "metadata" not in content:
        raise BadDocument("it is no poetry.lock: it has no [metadata]")
    lock = Lock(index_variant=_POETRY)
    for place, package in _packages(content, "package"):
        markers = package.get("markers")
        markers = list(markers.values()) if isinstance(markers, dict) else [markers]
        if package.get("optional") and not target.all_extras:
            continue
        extras = [""]
        if target.all_extras:
            extras += platforms.extras_in(" ".join(map(str, markers)))[:_MOST_EXTRAS]
        if not any(_holds(marker, place, target, extra) for marker in markers for extra in extras):
            continue
        source = typed(package.get("source"), dict, f"source of {place}")
        kind, url = source.get("type", "legacy"), typed(source.get("url"), str, f"url of {place}")
        files = [typed(each, dict, f"a file of {place}") for each in typed(package.get("files"), list, place)]
        if kind == "url":
            lock.add_source(place, url)
        elif kind != "legacy":
            lock.skipped.append(Skipped(place, FROM_GIT if kind == "git" else LOCAL))
        elif files and not _best((typed(each.get("file"), str, place) for each in files), target):
            lock.skipped.append(Skipped(place, _NO_FILE))
        else:
            lock.pinned.append(_pinned(package, place)._replace(repository=target.repository(url)))
    return lock


def _pinned(package: Table, place: str) -> Requirement:
    try:
        requirement = parse_requirement(f"{package['name']}=={package.get('version')}")
    except ValueError:
        raise BadDocument(f"{place} has no valid name and version") from None
    return Requirement(project_name(requirement.name), requirement.constraint)


def _packages(content: Table, key: str) -> Iterator[tuple[str, Table]]:
    """Each with what to call it."""
    for number, package in enumerate(typed(content.get(key), list, key), 1):
        if not isinstance(typed(package, dict, f"package {number:,}").get("name"), str):
            raise BadDocument(f"package {number:,} has no name")
        yield shown(package["name"], number), package


def _holds(marker: object, place: str, target: Target, extra: str = "") -> bool:
    from packaging.markers import Marker  # slow to import

    if text := typed(marker, str, f"a marker of {place}"):
        try:
            Marker(text if len(text) <= _LONGEST_MARKER else "")
        except (ValueError, SyntaxError, RecursionError):
            raise BadDocument(f"a marker of {place} is malformed or too long") from None
    return platforms.holds(text, target.platform, extra)


def _add_best_file(lock: Lock, place: str, package: Table, target: Target) -> None:
    wheels = [_url_of(wheel, place) for wheel in typed(package.get("wheels"), list, f"wheels of {place}")]
    if source := _best(wheels, target) or _url_of(package.get("sdist"), place):
        lock.add_source(place, source)
    else:
        lock.skipped.append(Skipped(place, _NO_FILE))


def _best(urls: Iterable[str], target: Target) -> str:
    names = ((file_name(url.partition("#")[0]), url) for url in urls)
    ranked = ((platforms.preference(name, target.platform), url) for name, url in names if name)
    return min(((rank, url) for rank, url in ranked if rank is not None), default=(0, ""))[1]


def _url_of(file: object, place: str) -> str:
    """Or its path."""
    table = typed(file, dict, f"a file of {place}")
    return typed(table.get("url", table.get("path")), str, f"the url of a file of {place}")
