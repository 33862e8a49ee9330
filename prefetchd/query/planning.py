"""From a question to the regions that answer it."""

import ipaddress
from collections.abc import Iterator
from contextlib import suppress
from typing import NamedTuple

import numpy as np
import sqlalchemy as sa

from prefetchd.columns import Array
from prefetchd.model import UsageError
from prefetchd.query.dimensions import (
    DIMENSIONS,
    FOREVER,
    HOUR_MS,
    NAMED,
    PERIODS,
    member_at,
    name_keys,
    start_of,
)
from prefetchd.query.facts import Facts
from prefetchd.query.question import Question, unknown_name
from prefetchd.query.regions import Filters, Region, among
from prefetchd.store.history import newest_start_ms
from prefetchd.store.privacy import Pseudonyms
from prefetchd.store.spellings import spellings_among

_CHUNKS_AROUND = 8


class Selection(NamedTuple):
    """A chunk, of whose groups the `picked` ones are asked for, in `periods` of its first dimension."""

    region: Region
    picked: Filters = ()
    periods: range | None = None

    def groups(self, members: Array) -> tuple[Array, Array]:
        """Masks of the groups asked for, and of those with their neighbours in time."""
        near = np.ones(len(members), bool)
        for dimension, keys in self.picked:
            near &= among(members[:, self.region.dimensions.index(dimension)], keys)
        if self.periods is None:
            return near, near
        return near & (members[:, 0] >= self.periods.start) & (members[:, 0] < self.periods.stop), near


def window_of(question: Question, connection: sa.Connection) -> tuple[int, int]:
    if question.last_ms is None:
        return question.start_ms, question.end_ms
    anchor = (newest_start_ms(connection) or 0) if question.end_ms == FOREVER else question.end_ms
    # On the hour, so that the window's first chunk stays the same while new lines come in.
    return max(0, (anchor - question.last_ms) // HOUR_MS * HOUR_MS), question.end_ms


def slice_of(question: Question, window: tuple[int, int], facts: Facts) -> Region:
    """Exactly what is asked, as one region."""
    start, end = window
    filters = []
    for dimension, values in sorted(question.where.items()):
        if dimension in NAMED:
            keys = sorted(_keys(dimension, sorted(map(str, values)), facts))
        else:
            keys = sorted(map(int, values))
        if dimension in PERIODS:
            start, end = max(start, start_of(dimension, keys[0])), min(end, start_of(dimension, keys[-1] + 1))
            if len(keys) == keys[-1] - keys[0] + 1:
                continue
        filters.append((dimension, tuple(keys)))
    # An edge that cuts nothing off is no edge, however it was written.
    start, end = 0 if start <= facts.first_ms else start, FOREVER if end > facts.last_ms else end
    return Region(tuple(sorted(question.group_by, key=DIMENSIONS.index)), tuple(filters), start, end)


def selections_of(asked: Region, facts: Facts, chunk_size: int) -> Iterator[Selection]:
    """The chunks that hold the groups of `asked`, each group in one."""
    # To select one subnet is to group by subnet and pick one group, so both questions share their chunks.
    single = [name for name, keys in asked.filters if len(keys) == 1]
    dimensions = tuple(sorted({*asked.dimensions, *single}, key=DIMENSIONS.index))
    picked = tuple(entry for entry in asked.filters if entry[0] in dimensions)
    level = asked._replace(dimensions=dimensions, filters=tuple(f for f in asked.filters if f not in picked))
    start, end = asked.start_ms, asked.end_ms
    if not dimensions or (period := dimensions[0]) not in PERIODS:
        yield Selection(level, picked)
        return
    if start >= end or start > facts.last_ms or end <= facts.first_ms:
        return
    first = member_at(period, max(start, facts.first_ms))
    last = member_at(period, min(end - 1, facts.last_ms))
    # A period that the window cuts is not the one that others ask for: it is a chunk of its own.
    if start > max(0, start_of(period, first)):
        yield Selection(level._replace(end_ms=min(end, start_of(period, first + 1))), picked)
        first += 1
    if first <= last and end < start_of(period, last + 1):
        yield Selection(level._replace(start_ms=start_of(period, last)), picked)
        last -= 1
    for number in range(first // chunk_size, last // chunk_size + 1) if first <= last else ():
        span = start_of(period, number * chunk_size), start_of(period, (number + 1) * chunk_size)
        yield Selection(Region(dimensions, level.filters, *span), picked, range(first, last + 1))


def selections_around(asked: Region, facts: Facts, chunk_size: int) -> list[Selection]:
    """The chunks that a window may move to, nearest first. Only a level of periods has any."""
    own = [selection.region for selection in selections_of(asked, facts, chunk_size)]
    if not own or not own[0].dimensions or (period := own[0].dimensions[0]) not in PERIODS:
        return []
    start, end = min(region.start_ms for region in own), max(region.end_ms for region in own)
    first, last = (member_at(period, ms) // chunk_size for ms in (start, min(end, facts.last_ms + 1) - 1))
    wider = asked._replace(
        start_ms=start_of(period, (first - _CHUNKS_AROUND) * chunk_size),
        end_ms=start_of(period, (last + 1 + _CHUNKS_AROUND) * chunk_size),
    )
    others = (each for each in selections_of(wider, facts, chunk_size) if each.region not in own)
    return sorted(others, key=lambda each: max(start - each.region.end_ms, each.region.start_ms - end))


def _keys(dimension: str, names: list[str], facts: Facts) -> set[int]:
    """The members that `names` mean. A history may hold a client both in the clear and hashed."""
    if dimension == "group":
        for name in names:
            if name not in facts.groups.names:
                valid = unknown_name("group", name, facts.groups.names)
                raise UsageError(f"--where: {valid}. Groups are named in the config, as query.groups.")
        return set(name_keys(names, facts.seed).tolist())
    stored = facts.stored_names(dimension)
    meant: set[str] = set()
    for name in names:
        if not (found := _spellings(dimension, name, stored, facts.pseudonyms)):
            hint = ". A subnet is a /24 or a /64; name other networks in query.groups."
            valid = unknown_name(dimension, name, sorted(stored))
            raise UsageError(f"--where: the history has {valid}{hint if dimension == 'subnet' else ''}")
        meant |= found
    return set(name_keys(meant, facts.seed).tolist())


def _spellings(dimension: str, name: str, stored: set[str], pseudonyms: Pseudonyms) -> set[str]:
    if dimension == "node":
        return stored & {name}
    if dimension == "subnet":
        with suppress(ValueError):  # IPv6 has many spellings
            name = str(ipaddress.ip_network(name)) if "/" in name else name
        return stored & {name, pseudonyms.subnet(name)}
    return set(spellings_among(stored, name, pseudonyms).same)
