"""What the benchmark needs of a client."""

import inspect
import json
import random
from abc import ABC, abstractmethod
from contextlib import nullcontext
from typing import ClassVar

from benchmarks.clients.catalog import Catalog
from benchmarks.clients.shelf import SHELF, digest, shelved


class Program(ABC):
    name: str
    jobs: ClassVar[dict]  # by name; the history holds these
    results: str  # a pattern for the files that hold what the client received

    @abstractmethod
    def material(self):
        """The folder of what was downloaded or generated."""

    @abstractmethod
    def publish(self, catalog, material, released):
        """Fill the catalog as it was yesterday, or as it is once new versions are `released`."""

    @abstractmethod
    def commands(self, job, home):
        """Prepare the empty folder `home`, and return the commands to run in it."""

    def environment(self, home):
        return {}

    def on_air(self, origin):
        """A context for whatever the origin must do while the client runs."""
        return nullcontext()

    def waited(self, home, seconds):
        """How much of a run of `seconds` was waiting."""
        return seconds

    def received(self, home):
        files = sorted(path for path in home.glob(self.results) if path.is_file())
        assert files, f"{self.name} left no {self.results}"
        hashes = [(str(path.relative_to(home)), digest(path.read_bytes())) for path in files]
        return digest(repr(hashes).encode())

    def source(self):
        return inspect.getsource(inspect.getmodule(self))

    def catalog(self, released=False):
        material = self.material()

        def make(folder):
            for name, is_released in (("yesterday", False), ("today", True)):
                catalog = Catalog(SHELF)
                self.publish(catalog, material, is_released)
                catalog.save(folder / f"{name}.json")

        folder = shelved(f"{self.name}-site", (material.name, self.source()), make)
        return json.loads((folder / ("today.json" if released else "yesterday.json")).read_text())


def a_third(names, eligible):
    """Those that get a new version: a third of `names`, drawn from the ones that nothing pins."""
    return set(random.Random(1).sample(sorted(eligible), min(len(eligible), round(len(names) / 3))))
