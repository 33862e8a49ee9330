"""curl, downloading a list of made-up files one after the other, with no pause."""

import random
from dataclasses import dataclass
from typing import ClassVar

from benchmarks.clients.lines import misses
from benchmarks.clients.programs.program import MadeUpProgram
from benchmarks.clients.shelf import digest


@dataclass(frozen=True, repr=False)
class Curl(MadeUpProgram):
    count: int
    mean_size: int
    seed: int
    spread: float = 0.8  # sizes lie within this share of the mean
    may_fail: bool = False  # it counts refusals and goes on

    name = "curl"
    jobs: ClassVar = dict.fromkeys(("tools", "models", "fonts"))
    results = "files/*"

    def sizes(self, job):
        """By URL. The names have no order that could be guessed."""
        chance = random.Random(f"{job} {self.seed}")
        return {
            f"http://downloads.origin.test/{job}/{chance.getrandbits(24):06x}.bin": round(
                self.mean_size * chance.uniform(1 - self.spread, 1 + self.spread)
            )
            for _ in range(self.count)
        }

    def fill(self, catalog):
        for job in self.jobs:
            for url, size in self.sizes(job).items():
                catalog.add(url, size)

    def written_visit(self, job):
        return misses(self.sizes(job), "application/octet-stream")

    def commands(self, job, home):
        options = "-sS --remote-name-all --create-dirs --output-dir files -D headers"
        options += "" if self.may_fail else " --fail --fail-early"
        return [["curl", *options.split(), *self.sizes(job)]]

    def received(self, home):
        return digest(b"") if self.may_fail else super().received(home)

    def figures(self, home):
        return {"refused": (home / "headers").read_text().count("HTTP/1.1 429")}
