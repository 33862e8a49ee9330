"""What Maven downloads for a dependency: its POM, the parents and BOMs that complete that, and its file."""

import re
from collections.abc import Generator, Iterator
from typing import Any, NamedTuple

from prefetchd.ecosystems.base import Foresight, Lookup, Release, Requirement, Resolution, Resolving
from prefetchd.ecosystems.maven.pom import MOST_ENTRIES, Artifact, Pom
from prefetchd.ecosystems.maven.versions import in_range, is_range, version_order

MOST_POMS = 200  # parents and BOMs that one POM may lead to
MOST_ANCESTORS = 32  # of those, within one another

_BOM = "<imported>"  # as a type: only its POMs are wanted
_PROPERTY = re.compile(r"\$\{([^${}]+)\}")
_SAFE_PART = re.compile(r"\w[\w.+-]{0,199}", re.ASCII)
_CLASSIFIERS = {"test-jar": "tests", "ejb-client": "client", "java-source": "sources", "javadoc": "javadoc"}
_OWN_EXTENSIONS = frozenset({"pom", "war", "ear", "rar", "aar", "zip", "tar.gz", "exe", "so", "dll", "xml"})


class Wanted(NamedTuple):
    """The `details` of a requirement."""

    type: str = ""  # empty if only the POM's packaging can tell
    classifier: str = ""
    exclusions: frozenset[str] = frozenset()
    managed: frozenset[Artifact] = frozenset()  # by the project, which overrules every POM below it
    project: Pom | None = None  # a local pom.xml, which is not fetched
    local: frozenset[Pom] = frozenset()  # nor are its modules and the parents beside it
    plugin: str = ""  # that needs it; each has versions of its own


class _Model(NamedTuple):
    """A POM with all that it inherits and imports. The tables are by `Artifact.key`."""

    dependencies: dict[str, Artifact]
    managed: dict[str, Artifact]
    plugins: dict[str, Artifact]


def resolve(requirement: Requirement) -> Resolving:
    wanted = requirement.details if isinstance(requirement.details, Wanted) else Wanted()
    repository = requirement.repository.rstrip("/")
    group, name, *_ = *requirement.name.split(":"), ""
    if wanted.project:
        model = yield from _Repository(repository, wanted.local).model(wanted.project)
        return Resolution(requirement, Release(""), (), tuple(_of_project(model, wanted, repository)))
    if requirement.url:
        if not (pom := (yield Lookup(requirement.url))):
            return None
        artifact = Artifact(pom.artifact.group, name, requirement.constraint)
        if not (path := _path(artifact, "pom")) or not requirement.url.endswith(path):
            return None
        repository = requirement.url.removesuffix(path)
    else:
        artifact = Artifact(group, name, requirement.constraint)
    poms = _Repository(repository, wanted.local)
    artifact, pom = yield from poms.find(artifact)
    if pom and (moved := pom.relocation):
        target = Artifact(
            moved.group or artifact.group, moved.name or name, moved.version or artifact.version
        )
        artifact, pom = yield from poms.find(target)
    if not pom:
        return None
    if wanted.type == _BOM:
        yield from poms.model(pom)
        return None
    if pom.parent or pom.managed:
        yield Foresight(tuple(_foreseen(pom, wanted, repository)), repository + _path(artifact, "pom"))
    model = yield from poms.model(pom)
    kind = wanted.type or pom.artifact.type
    artifact = artifact._replace(classifier=wanted.classifier or _CLASSIFIERS.get(kind, ""))
    has_file = kind != "pom" and pom not in wanted.local
    file = _path(artifact, kind if kind in _OWN_EXTENSIONS else "jar") if has_file else ""
    requires = tuple(_of_dependency(model, wanted, repository))
    release = Release(repository + _path(artifact, "pom"), artifact.version, wanted.plugin + artifact.key)
    return Resolution(requirement, release, (repository + file,) if file else (), requires, release.url)


def _of_project(model: _Model, project: Wanted, repository: str) -> Iterator[Requirement]:
    above = Wanted(managed=frozenset(model.managed.values()), local=project.local)
    for each in model.dependencies.values():
        if each.scope != "system":
            yield _requirement(each, repository, above)
    for key, each in model.plugins.items():
        if each.version:
            yield _requirement(each, repository, Wanted(local=project.local, plugin=key))


def _of_dependency(model: _Model, wanted: Wanted, repository: str) -> Iterator[Requirement]:
    managed = {each.key: each for each in wanted.managed}
    for each in model.dependencies.values():
        patterns = {f"{group}:{name}" for group in (each.group, "*") for name in (each.name, "*")}
        if each.scope in ("", "compile", "runtime") and each.optional != "true":
            if rule := managed.get(each.key):
                exclusions = each.exclusions | rule.exclusions
                each = each._replace(version=rule.version or each.version, exclusions=exclusions)
            if patterns.isdisjoint(wanted.exclusions):
                yield _requirement(each, repository, wanted)


def _foreseen(pom: Pom, wanted: Wanted, repository: str) -> Iterator[Requirement]:
    """The dependencies whose versions the POM gives by itself. Parents and BOMs seldom change those."""
    properties = _properties([pom])
    filled = (_filled(each, properties, unknown="?") for each in pom.dependencies)
    certain = {each.key: each for each in filled if each.version and "?" not in "".join(each[:7])}
    return _of_dependency(_Model(certain, {}, {}), wanted, repository)


def _requirement(artifact: Artifact, repository: str, above: Wanted) -> Requirement:
    exclusions = above.exclusions | artifact.exclusions
    details = above._replace(
        type=artifact.type or "jar", classifier=artifact.classifier, exclusions=exclusions
    )
    return Requirement(f"{artifact.group}:{artifact.name}", artifact.version, "", repository, "", details)


class _Repository:
    """Looks up the POMs for one requirement, within the limits."""

    def __init__(self, url: str, local: frozenset[Pom]) -> None:
        self._url, self._local, self._poms_left = url, local, MOST_POMS

    def find(self, artifact: Artifact) -> Generator[Lookup, Any, tuple[Artifact, Pom | None]]:
        """The artifact with the version that its range leads to, and its POM."""
        self._poms_left -= 1
        for pom in self._local if self._poms_left >= 0 else ():
            # A project's version may be a property, such as ${revision}, that is set on the command line.
            version = pom.artifact.version
            if pom.artifact[:2] == artifact[:2] and (artifact.version in (version, "") or "${" in version):
                return artifact, pom
        if is_range(artifact.version) and (folder := _folder(artifact)):
            listed = yield Lookup(f"{self._url}{folder}/maven-metadata.xml", is_index=True)
            fitting = (each for each in listed or () if in_range(each, artifact.version))
            artifact = artifact._replace(version=max(fitting, key=version_order, default=""))
        path = _path(artifact, "pom") if self._poms_left >= 0 else ""
        return artifact, (yield Lookup(self._url + path)) if path else None

    def model(
        self, pom: Pom, importers: tuple[Artifact, ...] = ()
    ) -> Generator[Lookup | Foresight, Any, _Model]:
        lineage = [pom]
        while (parent := lineage[-1].parent) and len(lineage) < MOST_ANCESTORS:
            _, found = yield from self.find(parent)
            if not found or found in lineage:
                break
            lineage.append(found)
        properties = _properties(lineage)

        def merged(field: str) -> dict[str, Artifact]:
            """A child's entry overrules its parent's."""
            entries: dict[str, Artifact] = {}
            for ancestor in lineage:
                own = {(filled := _filled(each, properties)).key: filled for each in getattr(ancestor, field)}
                entries |= {key: each for key, each in own.items() if key not in entries}
            return entries

        managed = merged("managed")
        boms = [each for each in managed.values() if each.scope == "import"]
        if len(boms) > 1:  # Maven reads them in turn, but none depends on another
            later = (each._replace(type=_BOM) for each in boms[1:MOST_POMS])
            yield Foresight(
                tuple(_requirement(each, self._url, Wanted(local=self._local)) for each in later),
                self._url + _path(pom.artifact, "pom"),
            )
        for bom in boms:
            del managed[bom.key]
            if bom not in importers and len(importers) < MOST_ANCESTORS and len(managed) < 10 * MOST_ENTRIES:
                _, found = yield from self.find(bom._replace(classifier=""))
                if found:
                    managed = (yield from self.model(found, (*importers, bom))).managed | managed
        plugins = _completed(merged("plugins"), merged("managed_plugins"))
        return _Model(_completed(merged("dependencies"), managed), managed, plugins)


def _properties(lineage: list[Pom]) -> dict[str, str]:
    properties = {name: value for pom in reversed(lineage) for name, value in pom.properties}
    for prefix, artifact in (("", lineage[0].artifact), ("parent.", lineage[0].parent)):
        for field, value in zip(("groupId", "artifactId", "version"), artifact or (), strict=False):
            properties.setdefault(prefix + field, str(value))
            properties |= {f"{model}.{prefix}{field}": str(value) for model in ("project", "pom")}
    return properties


def _filled(artifact: Artifact, properties: dict[str, str], unknown: str = "") -> Artifact:
    def fill(text: str) -> str:
        for _ in range(8):  # a property may be made of others, or of itself
            if "${" not in text or len(text) > 256:
                break
            text = _PROPERTY.sub(lambda name: properties.get(name[1], unknown), text)
        return text

    group, name, version, kind, classifier, scope, optional = map(fill, artifact[:7])
    exclusions = frozenset(map(fill, artifact.exclusions))
    return Artifact(group, name, version, kind, classifier, scope, optional, exclusions)


def _completed(artifacts: dict[str, Artifact], managed: dict[str, Artifact]) -> dict[str, Artifact]:
    return {
        key: each._replace(
            version=each.version or rule.version,
            scope=each.scope or rule.scope,
            exclusions=each.exclusions or rule.exclusions,
        )
        for key, each in artifacts.items()
        for rule in [managed.get(key, each)]
    }


def _folder(artifact: Artifact) -> str:
    parts = [*artifact.group.split("."), artifact.name]
    return "/" + "/".join(parts) if all(map(_SAFE_PART.fullmatch, parts)) else ""


def _path(artifact: Artifact, extension: str) -> str:
    """Empty for a snapshot, whose files change, and for a name that could lead out of the repository."""
    folder, version = _folder(artifact), artifact.version
    classifier = f"-{artifact.classifier}" if artifact.classifier and extension != "pom" else ""
    if not (folder and _SAFE_PART.fullmatch(version + classifier)) or version.endswith("SNAPSHOT"):
        return ""
    return f"{folder}/{version}/{artifact.name}-{version}{classifier}.{extension}" if version else ""
