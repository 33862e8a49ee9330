"""A package's document in an npm registry, full or abbreviated."""

import json
import re
import zlib
from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

from prefetchd.ecosystems.base import Platform, Release, Requirement
from prefetchd.ecosystems.npm.versions import series_of, version_order
from prefetchd.model import Variant
from prefetchd.parsing.json import entries
from prefetchd.parsing.links import BadDocument, LinkCount, absolute

MOST_REQUIREMENTS = 2000  # of one version
# How npm asks for the abbreviated document.
BRIEF = Variant("gzip,deflate", "application/vnd.npm.install-v1+json; q=1.0, application/json; q=0.8, */*")
ONLY_LOOKED_UP = "optional peer"  # the condition of a requirement whose document npm reads, and no more

_NEEDS = (
    *("peerDependencies", "dependencies", "optionalDependencies", "peerDependenciesMeta"),
    *("bundleDependencies", "bundledDependencies", "os", "cpu", "libc"),
)
_FIELDS = frozenset({"dist", "deprecated", "engines"})
_NAME = re.compile(r"(?:@[\w-][\w.-]{0,100}/)?[\w-][\w.-]{0,213}", re.ASCII)
_ALIAS = re.compile(r"npm:(@?[^@]+)(?:@(.*))?")
_CPUS = {"x86_64": "x64", "aarch64": "arm64", "i686": "ia32", "armv7l": "arm", "ppc64le": "ppc64"}


class Details(NamedTuple):
    deprecated: bool
    tags: tuple[str, ...] = ()
    needs: bytes = b""  # packed, since thousands of versions may each have a hundred dependencies


def read_document(pieces: Iterable[bytes], url: str, *, with_needs: bool = False) -> list[Release]:
    """The highest version first."""
    count, tags, releases = LinkCount(), dict[str, tuple[str, ...]](), None
    fields = _FIELDS.union(_NEEDS) if with_needs else _FIELDS
    for section, key, value in entries(pieces, ("versions", "dist-tags"), fields):
        match section, key, value:
            case "versions", None, _:
                releases = list[Release]()
            case "dist-tags", str(), str():
                tags[value] = (*tags.get(value, ())[-16:], count.counted(key))
            case "versions", str(), {"dist": {"tarball": str(tarball)}} if releases is not None:
                if (link := count.counted(absolute(url, tarball))) and version_order(key):
                    releases.append(_release(link, key, value))
    if releases is None:
        raise BadDocument("it has no versions")
    releases.sort(key=lambda release: version_order(release.version), reverse=True)
    for place, release in enumerate(releases):
        if release.version in tags:
            releases[place] = release._replace(details=release.details._replace(tags=tags[release.version]))
    return releases


def requirements_of(release: Release, repository: str) -> tuple[Requirement, ...]:
    """What npm looks up next. What comes from git, a URL or the tarball itself is left out."""
    needs = _needs(release)
    peers, plain, optional, about_peers = (_mapping(needs.get(field)) for field in _NEEDS[:4])
    optional_peers = {name for name in peers if _mapping(about_peers.get(name)).get("optional")}
    unneeded = optional_peers.difference(plain, optional)
    bundled = needs.get("bundleDependencies") or needs.get("bundledDependencies")
    bundled = list(plain) if bundled is True else bundled if isinstance(bundled, list) else []
    wanted = sorted((peers | plain | optional).items())[:MOST_REQUIREMENTS]
    found = (parse_requirement(name, spec, repository) for name, spec in wanted if name not in bundled)
    return tuple(
        each._replace(condition=ONLY_LOOKED_UP) if each.name in unneeded else each for each in found if each
    )


def parse_requirement(name: str, spec: object, repository: str = "") -> Requirement | None:
    """From an entry of `dependencies`. None unless it comes from the registry."""
    if isinstance(spec, str) and (alias := _ALIAS.fullmatch(spec)):
        name, spec = alias[1], alias[2] or ""
    if not isinstance(spec, str) or ":" in spec or "/" in spec or not is_package_name(name):
        return None
    return Requirement(name, spec.strip(), repository=repository)


def is_package_name(name: str) -> bool:
    return _NAME.fullmatch(name) is not None


def installs_on(release: Release, platform: Platform) -> bool:
    return fits(_needs(release), platform)


def fits(needs: dict[str, Any], platform: Platform) -> bool:
    """By the `os`, `cpu` and `libc` of a manifest, or of an entry in a lock file."""
    machine = {
        "os": platform.system,
        "cpu": _CPUS.get(platform.machine, platform.machine),
        "libc": platform.libc,
    }
    return all(_allows(list(_words(needs.get(field))), value) for field, value in machine.items())


def machine_of(release: Release, platform: Platform) -> Platform:
    """The platform of a client that took this release, if it is for one kind of machine."""
    needs, machines = _needs(release), {cpu: machine for machine, cpu in _CPUS.items()}
    shown: dict[str, Any] = {}
    for field, name in (("os", "system"), ("cpu", "machine"), ("libc", "libc")):
        if len(words := list(_words(needs.get(field)))) == 1 and words[0].isalnum() and words[0] != "any":
            shown[name] = machines.get(words[0], words[0])
    return platform._replace(**shown)


def _release(url: str, version: str, manifest: dict[str, Any]) -> Release:
    engines = map(_mapping(manifest.get("engines")).get, ("node", "npm"))
    needs = {field: manifest[field] for field in _NEEDS if field in manifest}
    packed = zlib.compress(json.dumps(needs, default=str).encode(), 1) if needs else b""
    runs_on = "\n".join(
        " ".join(each[:256].split()) if isinstance(each, str) else "" for each in engines
    ).rstrip()
    details = Details(bool(manifest.get("deprecated")), needs=packed)
    return Release(url, version, series_of(version) or version, runs_on, details=details)


def _needs(release: Release) -> dict[str, Any]:
    packed = release.details and release.details.needs
    return json.loads(zlib.decompress(packed)) if packed else {}


def _mapping(value: object) -> dict[str, Any]:
    return value if isinstance(value, dict) else {}


def _words(value: object) -> Iterator[str]:
    return (word for word in (value if isinstance(value, list) else [value]) if isinstance(word, str))


def _allows(words: list[str], value: str) -> bool:
    named = [word for word in words if not word.startswith("!")]
    return f"!{value}" not in words and (not named or value in named or named == ["any"])
