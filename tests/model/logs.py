"""Squid's side of the model: traffic, its clock, and every way in which its log is rotated or copied."""

import gzip
import itertools
import time
from typing import NamedTuple

from prefetchd.state.journal import key_of
from tests.support.logs import line

HOUR, DAY = 3600, 86400


class Person(NamedTuple):
    address: str
    user: str

    @property
    def private_url(self):
        return f"http://example.com/private/{self.user}"


class Line(NamedTuple):
    number: int  # logged as the size, so each row says which line it came from
    time: float
    person: Person
    stray: bool
    file: int = 0  # counts the rotations


class Logs:
    def __init__(self, path, chance, journal):
        self.path, self._chance, self._journal = path, chance, journal
        self._numbers = itertools.count(1000)
        self.bystander = self.newcomer()
        self.people = [self.newcomer() for _ in range(3)]
        self.lines = []  # the users' whole lines
        self._texts, self._logged, self._rotations = [], {}, 0
        self._digits = chance.choice([0, 3])  # of the log's clock
        self._now = self._latest = round(time.time()) - 25 * DAY
        self._file, self._rest, self._copy = path.open("a"), None, None

    def newcomer(self):
        number = next(self._numbers)
        return Person(f"2001:db8::{number}:f", f"user{number}.example")

    def traffic(self):
        self._tick(self._chance.choice([0, self._chance.uniform(1, 1200)]))
        for person in (self.bystander, *self._chance.sample(self.people, self._chance.randrange(4))):
            for url in (f"http://example.com/?page={self._chance.randrange(2)}", person.private_url):
                self._tick(self._chance.choice([0, 0.001, 0.4]))
                text, logged = self._line(person, url)
                for _ in range(self._chance.choice([1] * 9 + [2])):
                    self._put(text, logged)
            if self._chance.random() < 0.2:
                self._tick(0.001)
                sent = self._now - self._chance.uniform(0.005, 0.015)
                self._journal.append("127.0.0.1", sent, key_of("GET", "http://example.com/"), 0)
                self._put(line(self._now, "http://example.com/", "127.0.0.1", size=next(self._numbers)))

    def half_a_line(self):
        self._tick(1)
        text, logged = self._line(self.bystander, "http://example.com/half")
        cut = self._chance.randrange(1, text.index("HIER"))
        self._put(text[:cut])
        self._rest = text[cut:], logged

    def clock_steps_forward(self):
        self._tick(self._chance.uniform(HOUR, 3 * HOUR))
        self.traffic()

    def clock_steps_back(self):
        self._now = round(self._latest - self._chance.uniform(1, HOUR), self._digits)
        self.traffic()

    def line_from_the_future(self):
        at = round(time.time() + self._chance.choice([2 * HOUR, 20 * HOUR, 50 * DAY]), 3)
        logged = Line(next(self._numbers), at, self.bystander, stray=True)
        self._put(line(at, "http://example.com/stray", self.bystander.address, size=logged.number), logged)

    def rename(self):
        """Squid goes on writing to the renamed file."""
        self._finish_copy()
        if self.path.exists():
            self.path.rename(self._rotated_name())

    def reopen(self):
        self._put("")
        self._file.close()
        self._file = self.path.open("a")
        self._rotations += 1

    def rotate_by_numbers(self):
        self._finish_copy()
        numbered = [path for path in self.path.parent.glob("access.log.*") if path.suffix[1:].isdigit()]
        for number in sorted((int(path.suffix[1:]) for path in numbered), reverse=True):
            self.path.with_suffix(f".log.{number}").rename(self.path.with_suffix(f".log.{number + 1}"))
        if self.path.exists():
            self.path.rename(self.path.with_suffix(".log.0"))
        self.reopen()

    def copy_half(self):
        """copytruncate, some way into its copy."""
        if self.path.exists():
            self._copy = self._copy or self._rotated_name()
            data, done = self.path.read_bytes(), self._copy.stat().st_size if self._copy.exists() else 0
            with self._copy.open("ab") as file:
                file.write(data[done : self._chance.randint(done, len(data))])

    def copytruncate(self):
        self.copy_half()
        self._finish_copy()

    def compress_half(self):
        """gzip, cut short. Its original stays."""
        for path in self._plain_files()[:1]:
            packed = gzip.compress(path.read_bytes())
            self._rotated_name(".gz").write_bytes(packed[: int(self._chance.random() * len(packed))])

    def compress(self):
        self._finish_copy()
        self.reopen()
        for path in self._plain_files():
            self._rotated_name(".gz").write_bytes(gzip.compress(path.read_bytes()))
            path.unlink()

    def slice(self):
        """Of any file: a stretch, or what grep would give. It lies where it is taken for a rotated file."""
        if not (paths := self._plain_files() + [self.path] * self.path.exists()):
            return
        lines = [text for text in self._chance.choice(paths).open() if text.endswith("\n")]
        if self._chance.random() < 0.7:
            lines = self._stretch(lines)
        else:
            address = self._chance.choice([self.bystander, *self.people]).address
            lines = [text for text in lines if address in text]
        self._rotated_name().write_text("".join(lines))

    def slice_across_files(self):
        """Returns its path, which is not that of a rotated file."""
        whole = [text for text in "".join(self._texts).splitlines(keepends=True) if text.endswith("\n")]
        (path := self.path.with_name("slice")).write_text("".join(self._stretch(whole)))
        return path

    def close(self):
        self._file.close()

    def _stretch(self, lines):
        """Mostly of the last few, since reading has stopped or the log was rotated somewhere among them."""
        back = self._chance.randint(1, self._chance.choice([8, 16, len(lines) + 1]))
        return lines[-back:][: self._chance.randint(1, self._chance.choice([8, 30]))]

    def _finish_copy(self):
        if self._copy:
            self._put("")
            with self._copy.open("ab") as file:
                file.write(self.path.read_bytes()[file.tell() :])
            self.path.write_bytes(b"")
            self._copy = None
            self._rotations += 1

    def _plain_files(self):
        return sorted(set(self.path.parent.glob("access.log[.-]*[0-9]")) - {self._copy})

    def _tick(self, seconds):
        self._now = round(self._now + seconds, self._digits)
        self._latest = max(self._latest, self._now)

    def _line(self, person, url):
        """The same request in the same instant gives an identical line."""
        new = Line(next(self._numbers), self._now, person, stray=False)
        logged = self._logged.setdefault((self._now, person, url), new)
        return line(self._now, url, person.address, user=person.user, size=logged.number), logged

    def _put(self, text, logged=None):
        if self._rest:
            (rest, half), self._rest = self._rest, None
            self._put(rest, half)
        self._file.write(text)
        self._file.flush()
        self._texts.append(text)
        if logged:
            self.lines.append(logged._replace(file=self._rotations))

    def _rotated_name(self, suffix=""):
        return self.path.with_name(f"access.log-{next(self._numbers)}{suffix}")
