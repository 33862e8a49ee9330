"""The lock files of npm, pnpm and Yarn."""

import re
from collections.abc import Callable, Iterator
from typing import Any
from urllib.parse import unquote

from prefetchd.ecosystems.base import Requirement
from prefetchd.ecosystems.locks import FROM_GIT, LOCAL, Lock, LockFile, Skipped, Target, shown, typed
from prefetchd.ecosystems.npm import document
from prefetchd.ecosystems.npm.versions import version_order
from prefetchd.parsing.links import DEEPEST, BadDocument
from prefetchd.parsing.tables import json_value, yaml_documents

# name@version, or /name/version as pnpm wrote before version 6. What follows names peers or a patch.
_PNPM_KEY = re.compile(r"/?((?:@[^/@]+/)?[^/@]+)[@/]([^_(]+).*", re.DOTALL)
_DESCRIPTOR = re.compile(r"\"?((?:@[^/@]+/)?[^/@]+)@(.*)")
_YARN_FIELD = re.compile(r" {2}\"?(\w+)\"? ++\"?([^\"]*+)\"?")


def read_lock(file: LockFile, target: Target) -> Lock | None:
    text = file.text()
    read = _reader_for(file.name, text)
    return read(text, target) if read else None


def _reader_for(name: str, text: str) -> Callable[[str, Target], Lock] | None:
    if name.endswith(".json") or text.lstrip().startswith("{"):
        return _package_lock
    if re.search(r"(?m)^__metadata:", text):
        return _yarn_berry
    if name.endswith("yarn.lock") or re.search(r"(?m)^# yarn lockfile v1", text):
        return _yarn_classic
    if name.endswith("pnpm-lock.yaml") or re.search(r"(?m)^lockfileVersion:", text):
        return _pnpm
    return None


def _package_lock(text: str, target: Target) -> Lock:
    content, lock = typed(json_value(text), dict, "the file"), Lock(index_variant=document.BRIEF)
    if "lockfileVersion" not in content:
        raise BadDocument("it is JSON, but no package-lock.json: it has no lockfileVersion")
    entries = _flat_entries(content) if "packages" in content else _nested_entries(content, 0)
    for number, (name, entry) in enumerate(entries, 1):
        place = shown(name, number)
        entry = typed(entry, dict, place)
        version, source = (typed(entry.get(key), str, f"{key} of {place}") for key in ("version", "resolved"))
        if entry.get("inBundle") or entry.get("bundled") or not document.fits(entry, target.platform):
            continue
        if alias := version.startswith("npm:") and _DESCRIPTOR.fullmatch(version.removeprefix("npm:")):
            name, version = alias.groups()
        if source or not version_order(version):
            lock.add_source(place, source or version)
        else:  # npm looks the tarball up in the registry's document
            name = _checked(entry.get("name", name), place)
            lock.pinned.append(Requirement(name, version, repository=target.repository()))
    return lock


def _flat_entries(content: dict[str, Any]) -> Iterator[tuple[str, Any]]:
    """Other paths are the project's own folders."""
    for path, entry in typed(content["packages"], dict, "packages").items():
        if "node_modules/" in path:
            yield path.rpartition("node_modules/")[2], entry


def _nested_entries(parent: Any, depth: int) -> Iterator[tuple[str, Any]]:
    if depth > DEEPEST:
        raise BadDocument("it is nested too deeply")
    for name, entry in typed(parent.get("dependencies"), dict, "dependencies").items():
        yield name, entry
        yield from _nested_entries(entry or {}, depth + 1)


def _pnpm(text: str, target: Target) -> Lock:
    lock = Lock()
    # pnpm may put the packages that it needs itself in a document of their own.
    contents = [typed(content, dict, "the file") for content in yaml_documents(text)]
    if not any("lockfileVersion" in content for content in contents):
        raise BadDocument("it is no pnpm-lock.yaml: it has no lockfileVersion")
    packages = [each for c in contents for each in typed(c.get("packages") or None, dict, "packages").items()]
    for number, (key, entry) in enumerate(packages, 1):
        name, version = parts.groups() if (parts := _PNPM_KEY.fullmatch(key)) else ("", "")
        place = shown(name, number)
        entry = typed(entry, dict, place)
        resolution = typed(entry.get("resolution"), dict, f"resolution of {place}")
        if not document.fits(entry, target.platform):
            continue
        if "tarball" in resolution:
            lock.add_source(place, typed(resolution["tarball"], str, f"tarball of {place}"))
        elif "integrity" in resolution:
            lock.files.append(_tarball(entry.get("name", name), entry.get("version", version), place, target))
        else:
            lock.skipped.append(Skipped(place, FROM_GIT if "repo" in resolution else LOCAL))
    return lock


def _yarn_classic(text: str, _: Target) -> Lock:
    """It does not say which packages are for other machines, and Yarn downloads them all."""
    entries: list[tuple[str, dict[str, str]]] = []
    for number, line in enumerate(map(str.rstrip, text.split("\n")), 1):
        if not line or line.lstrip().startswith("#"):
            continue
        if not line[0].isspace() and line.endswith(":") and (descriptor := _DESCRIPTOR.match(line)):
            entries.append((descriptor[1], {}))
        elif not (entries and line.startswith("  ")):
            raise BadDocument(f"line {number} is not part of an entry of a yarn.lock")
        elif found := _YARN_FIELD.fullmatch(line):
            entries[-1][1][found[1]] = found[2]
    lock = Lock()
    for number, (name, fields) in enumerate(entries, 1):
        lock.add_source(shown(name, number), fields.get("resolved", ""))
    return lock


def _yarn_berry(text: str, target: Target) -> Lock:
    lock = Lock()
    entries = [each for content in yaml_documents(text) for each in typed(content, dict, "the file").items()]
    for number, entry in enumerate((entry for key, entry in entries if key != "__metadata"), 1):
        entry = typed(entry, dict, f"package {number:,}")
        parts = _DESCRIPTOR.fullmatch(
            typed(entry.get("resolution"), str, f"resolution of package {number:,}")
        )
        if not parts:
            raise BadDocument(f"package {number:,} has no resolution")
        name, source = parts.groups()
        place, machine = shown(name, number), dict[str, list[str]]()
        conditions = typed(entry.get("conditions"), str, f"conditions of {place}")
        for negation, key, value in re.findall(r"(!?)\b(os|cpu|libc)=(\w+)", conditions):
            machine.setdefault(key, []).append(negation + value)
        # A patch's original has an entry of its own, and "." is the project.
        is_no_download = source.startswith("patch:") or source == "workspace:."
        if is_no_download or not document.fits(machine, target.platform):
            continue
        version, _, archive = source.removeprefix("npm:").partition("::__archiveUrl=")
        if source.startswith("npm:") and not archive:
            lock.files.append(_tarball(name, version, place, target))
        else:
            lock.add_source(place, unquote(archive) or source)
    return lock


def _tarball(name: object, version: object, place: str, target: Target) -> str:
    """Where every registry keeps it."""
    name = _checked(name, place)
    if not (isinstance(version, str) and version_order(version)):
        raise BadDocument(f"{place} has no valid version")
    return f"{target.repository().rstrip('/')}/{name}/-/{name.rpartition('/')[2]}-{version}.tgz"


def _checked(name: object, place: str) -> str:
    if not (isinstance(name, str) and document.is_package_name(name)):
        raise BadDocument(f"{place} has no valid name")
    return name
