"""One POM as it is written, before it has inherited anything, and a folder's maven-metadata.xml."""

from collections.abc import Iterator
from typing import NamedTuple
from xml.etree.ElementTree import Element

from prefetchd.parsing.links import MOST_LINKS, BadDocument
from prefetchd.parsing.xml import root_element

LARGEST_POM = 4 << 20
MOST_ENTRIES = 5000  # dependencies, managed versions, plugins or properties of one POM


class Artifact(NamedTuple):
    """A dependency, a parent or a plugin. What it does not say is empty."""

    group: str
    name: str
    version: str = ""
    type: str = ""
    classifier: str = ""
    scope: str = ""
    optional: str = ""
    exclusions: frozenset[str] = frozenset()  # each as group:name, where either may be *

    @property
    def key(self) -> str:
        return f"{self.group}:{self.name}:{self.type or 'jar'}:{self.classifier}"


class Pom(NamedTuple):
    artifact: Artifact  # its `type` is the packaging
    parent: Artifact | None
    properties: tuple[tuple[str, str], ...]
    dependencies: tuple[Artifact, ...]
    managed: tuple[Artifact, ...]
    plugins: tuple[Artifact, ...]  # with the build's extensions
    managed_plugins: tuple[Artifact, ...]
    relocation: Artifact | None
    modules: tuple[str, ...] = ()  # paths, as is the next
    parent_path: str = ""


def read_pom(data: bytes) -> Pom:
    if len(data) > LARGEST_POM:
        raise BadDocument(f"it is larger than {LARGEST_POM >> 20} MB")
    if (project := root_element(data)).tag != "project":
        raise BadDocument("it is not a POM")
    profiles = project.iterfind("profiles/profile")
    parts = [project, *(each for each in profiles if _text(each, "activation/activeByDefault") == "true")]

    def found(*paths: str) -> Iterator[Element]:
        elements = [element for part in parts for path in paths for element in part.iterfind(path)]
        if len(elements) > MOST_ENTRIES:
            raise BadDocument(f"it has more than {MOST_ENTRIES:,} entries at {paths[0]}")
        return iter(elements)

    parent = next(map(_artifact, found("parent")), None)
    own = _artifact(project)._replace(type=_text(project, "packaging") or "jar")
    if parent:
        own = own._replace(group=own.group or parent.group, version=own.version or parent.version)
    if not own.name:
        raise BadDocument("it has no artifactId")
    return Pom(
        own,
        parent,
        tuple((element.tag, _text(element, ".")) for element in found("properties/*")),
        tuple(map(_artifact, found("dependencies/dependency"))),
        tuple(map(_artifact, found("dependencyManagement/dependencies/dependency"))),
        tuple(map(_plugin, found("build/plugins/plugin", "build/extensions/extension"))),
        tuple(map(_plugin, found("build/pluginManagement/plugins/plugin"))),
        next(map(_artifact, found("distributionManagement/relocation")), None),
        tuple(_text(element, ".") for element in found("modules/module", "subprojects/subproject")),
        project.findtext("parent/relativePath", "..").strip() if parent else "",
    )


def read_versions(data: bytes) -> list[str]:
    if (metadata := root_element(data)).tag != "metadata":
        raise BadDocument("it is not a maven-metadata.xml")
    versions = [_text(element, ".") for element in metadata.iterfind("versioning/versions/version")]
    if len(versions) > MOST_LINKS:
        raise BadDocument(f"it has more than {MOST_LINKS:,} links")
    return versions


def _artifact(element: Element) -> Artifact:
    fields = ("groupId", "artifactId", "version", "type", "classifier", "scope", "optional")
    group, name, version, kind, classifier, scope, optional = (_text(element, field) for field in fields)
    excluded = element.iterfind("exclusions/exclusion")
    exclusions = frozenset(f"{_text(each, 'groupId')}:{_text(each, 'artifactId')}" for each in excluded)
    return Artifact(group, name, version, kind, classifier, scope, optional, exclusions)


def _plugin(element: Element) -> Artifact:
    plugin = _artifact(element)
    return plugin._replace(group=plugin.group or "org.apache.maven.plugins")


def _text(element: Element, path: str) -> str:
    return (element.findtext(path) or "").strip()[:1024]
