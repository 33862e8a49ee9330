"""npm's commands, on the npm registry."""

import shutil
from typing import ClassVar

from benchmarks.clients.history import left_behind
from benchmarks.clients.programs.npm_registry import QUIET, REGISTRY, NpmRegistry


class Npm(NpmRegistry):
    """With no lock file, so that it reads each package's document."""

    name = "npm"
    results = "node_modules/**/*"

    def environment(self, home):
        return {"NODE_EXTRA_CA_CERTS": str(home / "ca.crt"), "NODE_OPTIONS": "--max-old-space-size=1024"}

    def commands(self, job, home):
        (home / "package.json").write_text('{"name": "job", "private": true}')
        return [npm(home, "install", *self.jobs[job].split())]


class NpmCi(Npm):
    name = "npm-ci"

    def warm_arguments(self, job):
        return [left_behind(Npm(), job, "package-lock.json")]

    def commands(self, job, home):
        for name in ("package.json", "package-lock.json"):
            shutil.copy(left_behind(Npm(), job, name), home)
        return [npm(home, "ci")]


class ToolsNpm(Npm):
    """Real trees with scopes, peers, and a binary for each platform."""

    name = "npm-tools"
    jobs: ClassVar = {"bundle": "webpack@5", "web": "fastify@4", "build": "tsx@4 rimraf@5"}
    has_releases = False


def npm(home, *arguments):
    return ["npm", *arguments, *QUIET, "--registry", REGISTRY, "--globalconfig", home / "none"]
