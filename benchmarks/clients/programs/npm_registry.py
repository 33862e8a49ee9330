"""A registry of real packages, with the headers of npm's: its CDN sets a cookie on everything."""

import base64
import hashlib
import io
import json
import tarfile
import tempfile
from pathlib import Path
from typing import ClassVar

from benchmarks.clients.programs.program import StockedProgram, a_third
from benchmarks.clients.shelf import run, shelved

REGISTRY = "https://npm.origin.test"
_INDEX_LIFETIME = 300
_COOKIE = {"Set-Cookie": "_cfuvid=made-up; path=/; domain=.origin.test; HttpOnly; Secure; SameSite=None"}
_DOCUMENT_HEADERS = _COOKIE | {"Vary": "accept-encoding, accept"}
_TARBALL_HEADERS = _COOKIE | {"Cache-Control": "public, must-revalidate, max-age=31557600"}
QUIET = ("--ignore-scripts", "--no-audit", "--no-fund", "--no-update-notifier")
_DEPENDENCIES = ("dependencies", "optionalDependencies", "peerDependencies")
_ABBREVIATED = (
    "name",
    "version",
    "dist",
    "bin",
    "engines",
    "os",
    "cpu",
    "peerDependenciesMeta",
    *_DEPENDENCIES,
)


class NpmRegistry(StockedProgram):
    jobs: ClassVar = {
        "server": "express@4 jsonwebtoken@9 loose-envify@1 @koa/cors@5",
        "lint": "eslint@8 loose-envify@1",
        "test": "mocha@10 supertest@6",
    }

    def material(self):
        def download(folder):
            wanted = set()
            with tempfile.TemporaryDirectory() as scratch:
                options = [*QUIET, "--cache", f"{scratch}/cache"]
                for job, packages in self.jobs.items():
                    project = Path(scratch, job)
                    run("npm", "install", *options, "--prefix", project, *packages.split())
                    locked = json.loads((project / "package-lock.json").read_text())["packages"]
                    wanted |= {
                        f"{package.get('name') or path.rpartition('node_modules/')[2]}@{package['version']}"
                        for path, package in locked.items()
                        if path
                    }
                run("npm", "pack", *options, "--prefer-offline", *sorted(wanted), cwd=folder)

        return shelved("npm-packages", self.jobs, download)

    def publish(self, catalog, material, released):
        bodies = {path.name: path.read_bytes() for path in sorted(material.glob("*.tgz"))}
        manifests = {filename: _manifest(body) for filename, body in bodies.items()}
        ranges = {
            pair for each in manifests.values() for key in _DEPENDENCIES for pair in each.get(key, {}).items()
        }
        pinned = {name for name, wanted in ranges if wanted[:1].isdigit() or wanted.startswith("^0.0.")}
        unbounded = {
            name for name, wanted in ranges if wanted == "*" or (">" in wanted and "<" not in wanted)
        }
        free = [filename for filename, manifest in manifests.items() if manifest["name"] not in pinned]
        newer = a_third(bodies, free) if released else ()
        packages = {}
        for filename, manifest in manifests.items():
            name, body = manifest["name"], bodies[filename]
            major, minor, patch = map(int, manifest["version"].split("."))
            if filename in newer:
                manifest = manifest | {"version": f"{major}.{minor}.{patch + 1}"}
                body = _repacked(body, manifest)
            # No client should take these, so their files need not be repacked.
            others = [
                "0.0.0",
                f"{major}.{minor + 1}.0-beta.1",
                *[f"{major + 20}.0.0"] * (name not in unbounded),
            ]
            for version in (*others, manifest["version"]):
                packages.setdefault(name, {})[version] = _add(catalog, manifest | {"version": version}, body)
        for name, versions in packages.items():
            _add_document(catalog, name, versions)


def _is_manifest(member):
    return member.name.partition("/")[2] == "package.json"


def _manifest(tarball):
    with tarfile.open(fileobj=io.BytesIO(tarball)) as archive:
        return json.load(archive.extractfile(next(filter(_is_manifest, archive))))


def _repacked(tarball, manifest):
    packed = io.BytesIO()
    with tarfile.open(fileobj=io.BytesIO(tarball)) as old, tarfile.open(fileobj=packed, mode="w:gz") as new:
        for member in filter(tarfile.TarInfo.isfile, old):
            body = json.dumps(manifest).encode() if _is_manifest(member) else old.extractfile(member).read()
            member.size = len(body)
            new.addfile(member, io.BytesIO(body))
    return packed.getvalue()


def _add(catalog, manifest, body):
    """Publish a tarball. Returns its entry in the package's document."""
    name = manifest["name"]
    url = f"{REGISTRY}/{name}/-/{name.rpartition('/')[2]}-{manifest['version']}.tgz"
    catalog.add(url, body, headers=_TARBALL_HEADERS)
    integrity = f"sha512-{base64.b64encode(hashlib.sha512(body).digest()).decode()}"
    return manifest | {
        "dist": {"tarball": url, "integrity": integrity, "shasum": hashlib.sha1(body).hexdigest()}
    }


def _add_document(catalog, name, versions):
    order = sorted(versions, key=lambda version: [*map(int, version.partition("-")[0].split("."))])
    tags = {"next" if "-" in version else "latest": version for version in order}
    full = {"name": name, "dist-tags": tags, "versions": {version: versions[version] for version in order}}
    brief = {v: {key: versions[v][key] for key in _ABBREVIATED if key in versions[v]} for v in order}
    bodies = {
        "application/json": json.dumps(full).encode(),
        "application/vnd.npm.install-v1+json": json.dumps(full | {"versions": brief}).encode(),
    }
    catalog.add_index(f"{REGISTRY}/{name}", bodies, _INDEX_LIFETIME, _DOCUMENT_HEADERS)
