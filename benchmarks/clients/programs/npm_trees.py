"""npm, on generated packages."""

import inspect
import io
import json
import sys
import tarfile

from benchmarks.clients.programs import trees
from benchmarks.clients.programs.npm_clients import Npm, npm
from benchmarks.clients.programs.trees import CURRENT, OLD
from benchmarks.clients.shelf import shelved


class TreeNpm(Npm):
    has_releases = False

    def __init__(self, tree):
        self.tree, self.jobs = tree, {repr(tree): f"{tree.root}@1"}

    def material(self):
        def generate(folder):
            for package in (*self.tree.needed, *self.tree.unneeded):
                for version in package.versions():
                    with tarfile.open(folder / f"{package.name}-{version}.tgz", "w:gz") as tarball:
                        for name, body in self._files(package, version).items():
                            member = tarfile.TarInfo(f"package/{name}")
                            member.size = len(body)
                            tarball.addfile(member, io.BytesIO(body))

        sources = inspect.getsource(trees), inspect.getsource(sys.modules[__name__])
        return shelved("npm-tree", (self.tree, sources), generate)

    def _files(self, package, version):
        for_tests, on_windows = self.tree.extras_of(package)
        kinds = {
            "dependencies": package.requires,
            "devDependencies": for_tests,
            "optionalDependencies": on_windows,
        }
        manifest = {"name": package.name, "version": version}
        manifest |= {kind: dict.fromkeys(names, "^1.0.0") for kind, names in kinds.items() if names}
        if package in self.tree.unneeded:
            manifest["os"] = ["win32"]
        return {"package.json": json.dumps(manifest).encode(), "data": package.payload(version)}


class PinnedNpm(TreeNpm):
    """With overrides that hold every package at its old version."""

    def commands(self, job, home):
        project = {
            "dependencies": {self.tree.root: OLD},
            "overrides": {p.name: OLD for p in self.tree.needed},
        }
        (home / "package.json").write_text(json.dumps({"name": "job"} | project))
        return [npm(home, "install")]


class HalfInstalledNpm(TreeNpm):
    def commands(self, job, home):
        commands = super().commands(job, home)
        installed = {package.name: f"^{CURRENT}" for package in self.tree.lower_half}
        (home / "package.json").write_text(json.dumps({"name": "job", "dependencies": installed}))
        for package in self.tree.lower_half:
            (folder := home / "node_modules" / package.name).mkdir(parents=True)
            for name, body in self._files(package, CURRENT).items():
                (folder / name).write_bytes(body)
        return commands


class NpmView(TreeNpm):
    """Somebody who only looks at a package."""

    results = "seen"

    def commands(self, job, home):
        return [["sh", "-c", '"$@" > seen', "sh", *npm(home, "view", self.tree.root, "dependencies")]]
