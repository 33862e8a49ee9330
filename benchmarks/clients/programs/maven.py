"""Maven, on a made-up repository in which versions come from a parent's properties and an imported BOM."""

import hashlib
import io
import zipfile

from benchmarks.clients.programs.program import MadeUpProgram
from benchmarks.clients.programs.trees import CURRENT, Package
from benchmarks.clients.shelf import run

REPOSITORY = "https://maven.origin.test/maven2"

_HEADERS = {"Cache-Control": ""}  # a repository need name no lifetime
# Maven 3.8 adds this to every build extension.
_ALWAYS = "org.codehaus.plexus", Package("plexus-utils", 150_000, []), "1.1"
_SETTINGS = f"""<settings>
<mirrors><mirror><id>origin</id><mirrorOf>*</mirrorOf><url>{REPOSITORY}</url></mirror></mirrors>
<proxies><proxy><protocol>https</protocol><host>127.0.0.1</host><port>PORT</port></proxy></proxies>
</settings>"""


class Maven(MadeUpProgram):
    """The job names its tree as a build extension, which Maven resolves with no plugin."""

    name = "maven"
    results = "repository/**/*.jar"

    def __init__(self, tree):
        self.tree, self.jobs = tree, {repr(tree): tree.root}
        self._group = f"test.origin.{tree.root}"

    def fill(self, catalog):
        group, packages = self._group, (*self.tree.needed, *self.tree.unneeded)
        managed = "".join(_dependency(group, package.name, "${tree.version}") for package in packages)
        _add_pom(catalog, group, "bom", "3", _PROPERTIES + _managed(managed), "pom")
        imported = _dependency(group, "bom", "3", "<type>pom</type><scope>import</scope>")
        _add_pom(catalog, group, "parent", "7", _PROPERTIES + _managed(imported), "pom")
        parent = f"<parent>{_coordinates(group, 'parent', '7')}</parent>"
        for package in packages:
            for version in package.versions():
                _add_pom(catalog, group, package.name, version, parent + self._dependencies(package))
                _add_jar(catalog, group, package, version)
        _add_pom(catalog, _ALWAYS[0], _ALWAYS[1].name, _ALWAYS[2], "")
        _add_jar(catalog, *_ALWAYS)

    def _dependencies(self, package):
        spellings = CURRENT, "${tree.version}", None  # the last is left to the BOM
        for_tests, optional = self.tree.extras_of(package)
        listed = [_dependency(self._group, name, spellings[ord(name[0]) % 3]) for name in package.requires]
        listed += [_dependency(self._group, name, None, "<scope>test</scope>") for name in for_tests]
        if package.name != self.tree.root:  # an extension's own optional dependencies are resolved
            listed += [_dependency(self._group, name, None, "<optional>true</optional>") for name in optional]
        return f"<dependencies>{''.join(listed)}</dependencies>"

    def environment(self, home):
        trust = "-Djavax.net.ssl.trustStore=cacerts -Djavax.net.ssl.trustStorePassword=changeit"
        return {"MAVEN_OPTS": f"-Xmx256m -XX:TieredStopAtLevel=1 {trust}"}

    def commands(self, job, home):
        run(
            *[
                "keytool",
                "-importcert",
                "-noprompt",
                "-keystore",
                "cacerts",
                "-storepass",
                "changeit",
                "-file",
                "ca.crt",
            ],
            cwd=home,
        )
        extension = f"<extension>{_coordinates(self._group, self.tree.root, CURRENT)}</extension>"
        build = f"<build><extensions>{extension}</extensions></build>"
        (home / "pom.xml").write_text(_pom("test.job", "job", "1", build, "pom"))
        (home / "settings.xml").write_text(_SETTINGS)
        options = f"-B -C -gs settings.xml -s settings.xml -Dmaven.repo.local={home}/repository"
        return [
            ["sh", "-c", "sed -i s/PORT/$PROXY_PORT/ settings.xml"],
            ["mvn", *options.split(), "validate"],
        ]


_PROPERTIES = f"<properties><tree.version>{CURRENT}</tree.version></properties>"


def _coordinates(group, name, version):
    text = f"<groupId>{group}</groupId><artifactId>{name}</artifactId>"
    return f"{text}<version>{version}</version>" if version else text


def _dependency(group, name, version, more=""):
    return f"<dependency>{_coordinates(group, name, version)}{more}</dependency>"


def _managed(dependencies):
    return f"<dependencyManagement><dependencies>{dependencies}</dependencies></dependencyManagement>"


def _pom(group, name, version, rest, packaging):
    return (
        '<project xmlns="http://maven.apache.org/POM/4.0.0"><modelVersion>4.0.0</modelVersion>'
        f"{_coordinates(group, name, version)}<packaging>{packaging}</packaging>{rest}</project>\n"
    )


def _add_pom(catalog, group, name, version, rest, packaging="jar"):
    body = _pom(group, name, version, rest, packaging).encode()
    _add(catalog, group, name, version, "pom", body, "text/xml")


def _add_jar(catalog, group, package, version):
    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w") as jar:
        jar.writestr(zipfile.ZipInfo("data"), package.payload(version))
    _add(catalog, group, package.name, version, "jar", packed.getvalue(), "application/java-archive")


def _add(catalog, group, name, version, extension, body, media_type):
    url = f"{REPOSITORY}/{group.replace('.', '/')}/{name}/{version}/{name}-{version}.{extension}"
    catalog.add(url, body, media_type, headers=_HEADERS)
    catalog.add(f"{url}.sha1", hashlib.sha1(body).hexdigest().encode(), "text/plain", headers=_HEADERS)
