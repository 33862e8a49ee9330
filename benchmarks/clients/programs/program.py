"""What the benchmark needs of a client."""

import inspect
import json
import random
import sys
from abc import ABC, abstractmethod
from contextlib import nullcontext
from typing import ClassVar

from benchmarks.clients.catalog import Catalog
from benchmarks.clients.shelf import digest, key_of, run, shelved


class Program(ABC):
    name: str
    jobs: ClassVar[dict]  # by name; the history holds these
    results: str  # a pattern for the files that hold what the client received

    @abstractmethod
    def catalog(self, released=False):
        """What the origin published yesterday, or does once new versions are `released`."""

    @abstractmethod
    def commands(self, job, home):
        """Prepare the folder `home`, which holds only Squid's ca.crt. Return the commands to run in it."""

    def environment(self, home):
        return {}

    def on_air(self, origin):
        """A context for whatever the origin must do while the client runs."""
        return nullcontext()

    def written_visit(self, job):
        """The lines of a past visit, where they are so plain that none need be recorded."""
        return

    def waited(self, home, seconds):
        """How much of a run of `seconds` was waiting."""
        return seconds

    def figures(self, home):
        return {}

    def received(self, home):
        files = sorted(path for path in home.glob(self.results) if path.is_file())
        assert files, f"{self.name} left no {self.results}"
        hashes = [(str(path.relative_to(home)), digest(path.read_bytes())) for path in files]
        return digest(repr(hashes).encode())

    def __repr__(self):
        """A key for what is kept between runs."""
        return f"{type(self).__name__}({vars(self)}, {key_of(inspect.getsource(type(self)))})"


class MadeUpProgram(Program):
    """Its catalog is quick to make, and knows no releases."""

    @abstractmethod
    def fill(self, catalog):
        pass

    def catalog(self, released=False):
        self.fill(catalog := Catalog())
        return catalog.resources


class StockedProgram(Program):
    """Its catalog is made from material that is slow to get, and both are kept between runs."""

    has_releases = True

    @abstractmethod
    def material(self):
        """The folder of what was downloaded or generated."""

    @abstractmethod
    def publish(self, catalog, material, released):
        pass

    def catalog(self, released=False):
        material = self.material()

        def make(folder):
            for name, is_released in (("yesterday", False), ("today", True)):
                catalog = Catalog()
                self.publish(catalog, material, is_released and self.has_releases)
                catalog.save(folder / f"{name}.json")

        source = inspect.getsource(inspect.getmodule(self.publish))
        folder = shelved(f"{self.name}-site", (material.name, source, self), make)
        return json.loads((folder / ("today.json" if released else "yesterday.json")).read_text())


def python_tool(requirement):
    """The folder in which this program from PyPI is installed."""

    def install(folder):
        run(sys.executable, "-m", "pip", "install", "--target", folder, requirement)

    return shelved("tool", (requirement, sys.version_info[:2]), install)


def a_third(names, eligible):
    """Those that get a new version: a third of `names`, drawn from the ones that nothing pins."""
    return set(random.Random(1).sample(sorted(eligible), min(len(eligible), round(len(names) / 3))))
