"""The dependency walk: from a requirement to its index, the chosen release, and that release's requirements.

It does no I/O, and never backtracks: a wrong guess costs one fetch. Its driver fetches and reads:

    walk = Walk(ecosystem, platform)
    walk.add(requirement)
    while lookups := walk.take_lookups():
        for lookup in lookups:  # in any order, or all at once
            walk.answer(lookup, ecosystem.answer(lookup, pieces_of(lookup.url)))  # None if it cannot be read
    urls = [step.url for step in walk.steps()]
"""

from collections import Counter, deque
from collections.abc import Iterator
from dataclasses import dataclass, field
from heapq import heappop, heappush
from typing import Any, NamedTuple

from prefetchd.ecosystems.base import (
    Ecosystem,
    Foresight,
    Lookup,
    Platform,
    Release,
    Requirement,
    Resolution,
    Resolving,
)

DEEPEST = 64  # requirements below one another
MOST_REQUIREMENTS = 20_000  # that one walk resolves, counting each new attempt
_SMALL = 1000  # bytes of a checksum with its headers


class Step(NamedTuple):
    """A URL that the client will ask for."""

    url: str
    package: str
    after: str  # the document that names it; empty for a root's first
    is_index: bool = False
    is_large: bool = False  # a package's own file, or what comes with it
    size: int = 0  # bytes, if known
    is_only_way: bool = False  # it is a package's first, and no document but `after` leads to that package


@dataclass(slots=True, eq=False)
class _Node:
    requirement: Requirement
    depth: int
    resolving: Resolving | None = None
    lookups: list[Lookup] = field(default_factory=list)
    resolution: Resolution | None = None
    is_done: bool = False
    foreseen: list[Foresight] = field(default_factory=list)  # until it is done; the latest is needed first

    def requires(self) -> Iterator[tuple[Requirement, str]]:
        """Each with the document that names it."""
        groups = [self.resolution] if self.resolution else self.foreseen[::-1]
        return ((each, group.named_by) for group in groups for each in group.requires)


class Walk:
    def __init__(self, ecosystem: Ecosystem, platform: Platform = Platform()) -> None:
        self.ecosystem, self.platform = ecosystem, platform
        self.is_cut_short = False  # by one of the limits
        self._roots: dict[Requirement, None] = {}
        self._nodes: dict[Requirement, _Node] = {}
        self._resolved: dict[str, list[_Node]] = {}  # by package
        self._turns: dict[str, deque[_Node]] = {}  # by package; the first is being resolved
        self._ready: deque[tuple[_Node, Any]] = deque()  # each with the answer that it waited for
        self._answers: dict[Lookup, Any] = {}
        self._waiting: dict[Lookup, list[_Node]] = {}
        self._new_lookups: list[Lookup] = []
        self._attempts = 0

    def add(self, requirement: Requirement) -> None:
        self._roots[requirement] = None
        self._visit(requirement, 0)
        self._run()

    def take_lookups(self) -> list[Lookup]:
        """The documents that have become needed since the last call. Each needs one `answer`."""
        lookups, self._new_lookups = self._new_lookups, []
        return lookups

    def answer(self, lookup: Lookup, answer: Any) -> None:
        self._answers[lookup] = answer
        self._ready += ((node, answer) for node in self._waiting.pop(lookup, ()))
        self._run()

    def steps(self) -> list[Step]:
        """All that is known so far, in the client's order: the documents, and then the files."""
        looked_up, turns = self._in_order()
        documents: dict[str, Step] = {}
        dependents = Counter(
            each for node in turns for each in {c.requirement.name for c in self._children(node)}
        )
        for node, after in looked_up:
            package, size = node.requirement.name, node.resolution.release.size if node.resolution else 0
            is_only_way = dependents[package] == 1 and node.depth > 0
            for url, _, _, is_index, is_large, *_ in node.lookups:
                step = Step(url, package, after, is_index, is_large, size * is_large, is_only_way)
                documents.setdefault(url, step)
                documents |= {each: Step(each, package, url) for each in self.ecosystem.beside(url)}
                after, is_only_way = url, False
        installed = set(self._installed())
        files: dict[str, Step] = {}
        for node in (
            [node for node, _ in reversed(looked_up)] if self.ecosystem.downloads_backwards else turns
        ):
            if (resolution := node.resolution) and node in installed:
                file = Step("", node.requirement.name, resolution.named_by, is_large=True)
                if node.lookups and file.after not in documents:  # a source archive has only its index
                    file = file._replace(after=node.lookups[-1].url)
                for url in resolution.files:
                    files.setdefault(url, file._replace(url=url, size=resolution.release.size))
                    files |= {
                        each: file._replace(url=each, size=_SMALL) for each in self.ecosystem.beside(url)
                    }
        return [*documents.values(), *(step for url, step in files.items() if url not in documents)]

    def resolutions(self) -> list[Resolution]:
        """What the client would install."""
        return [node.resolution for node in self._installed() if node.resolution]

    def unresolved(self) -> list[Requirement]:
        """Those whose documents could not be read, or list no version that fits."""
        return [node.requirement for node in self._in_order()[1] if node.is_done and not node.resolution]

    def release_at(self, package: str, url: str) -> Release:
        """With all that its index said of it, if the walk has chosen it."""
        chosen = (node.resolution.release for node in self._resolved.get(package, ()) if node.resolution)
        return next((release for release in chosen if release.url == url), Release(url))

    def repository_of(self, package: str) -> str:
        """Empty unless the walk has come to this package."""
        nodes = [*self._resolved.get(package, ()), *self._turns.get(package, ())]
        return nodes[0].requirement.repository if nodes else ""

    def root_needing(self, package: str) -> Requirement | None:
        """A root with the option, such as an extra, that explains why a client asks for `package`."""
        resolutions = (node.resolution for root in self._roots if (node := self._nodes.get(root)))
        for resolution in filter(None, resolutions):
            if all(each.name != package for each in resolution.on_request):
                continue
            unseen = tuple(each for each in resolution.on_request if not self.repository_of(each.name))
            resolution = resolution._replace(on_request=unseen)
            if root := self.ecosystem.option_needing(resolution, package, self.platform):
                return root
        return None

    def _children(self, node: _Node) -> list[_Node]:
        return [child for child, _ in self._named_by(node)]

    def _installed(self) -> Iterator[_Node]:
        """Breadth first. Where the nearest version wins, nothing below a loser is installed."""
        queue, seen = deque(self._nodes[root] for root in self._roots if root in self._nodes), set[object]()
        while queue:
            node = queue.popleft()
            rival = (
                node.resolution.release.series if node.resolution and self.ecosystem.nearest_wins else node
            )
            if rival not in seen:
                seen.add(rival)
                yield node
                if node.resolution and not node.resolution.is_left_out:
                    queue += self._children(node)

    def _in_order(self) -> tuple[list[tuple[_Node, str]], list[_Node]]:
        """The nodes in the order of their lookups, each with what names it, and in that of their turns."""
        roots = [self._nodes[root] for root in self._roots if root in self._nodes]
        looked_up: dict[_Node, str] = {}
        turns: list[_Node] = []
        if self.ecosystem.depth_first:
            stack = [(root, "") for root in reversed(roots)]
            while stack:
                node, after = stack.pop()
                if node not in looked_up:
                    looked_up[node] = after
                    stack += reversed(self._named_by(node))
            return list(looked_up.items()), list(looked_up)
        looked_up = dict.fromkeys(roots, "")
        for node in self._by_turns(roots):
            turns.append(node)
            for child, after in self._named_by(node):
                looked_up.setdefault(child, after)
        return list(looked_up.items()), turns

    def _by_turns(self, roots: list[_Node]) -> Iterator[_Node]:
        """The nodes in the order in which the client looks up their dependencies."""
        waiting: list[tuple[tuple[Any, ...], int, _Node]] = []
        seen: set[_Node] = set()
        found, looks_ahead = roots, self.ecosystem.looks_a_level_ahead
        while True:
            for node in found:
                if node not in seen:
                    seen.add(node)
                    heappush(waiting, (self.ecosystem.turn_of(node.requirement, node.depth), len(seen), node))
                    if looks_ahead:
                        yield node
            if not waiting:
                return
            found = self._children(node := heappop(waiting)[2])
            if not looks_ahead:
                yield node

    def _named_by(self, node: _Node) -> list[tuple[_Node, str]]:
        """Its dependencies, each with the document that names it."""
        return [(child, document) for each, document in node.requires() if (child := self._nodes.get(each))]

    def _visit(self, requirement: Requirement, depth: int) -> None:
        if requirement not in self._nodes:
            self._start(_Node(requirement, depth))

    def _start(self, node: _Node) -> None:
        self._attempts += 1
        if node.depth > DEEPEST or self._attempts > MOST_REQUIREMENTS:
            self.is_cut_short = True
            return
        self._nodes[node.requirement] = node
        name = node.requirement.name
        turns = deque[_Node]() if self.ecosystem.nearest_wins else self._turns.setdefault(name, deque())
        if (
            turns
            and node.requirement.url
            and not node.depth
            and not self._ready
            and (guess := turns[0]).resolving
        ):
            # A named file settles the version, so the guess at it starts again, and need not be answered.
            self._waiting[guess.lookups[-1]].remove(guess)
            guess.resolving, guess.lookups = None, [each for each in guess.lookups if each.is_index]
            turns.appendleft(node)
        else:
            turns.append(node)
        if turns[0] is node:
            self._ready.append((node, None))

    def _run(self) -> None:
        while self._ready:
            node, answer = self._ready.popleft()
            if not node.resolving:
                earlier = [
                    each.resolution
                    for each in self._resolved.get(node.requirement.name, ())
                    if each.resolution
                ]
                node.resolving = self.ecosystem.resolve(node.requirement, self.platform, earlier)
            try:
                lookup = node.resolving.send(answer)
                while isinstance(lookup, Foresight) or lookup in self._answers:
                    lookup = node.resolving.send(self._answer_at_once(node, lookup))
            except StopIteration as end:
                self._finish(node, end.value)
                continue
            node.lookups.append(lookup)
            if lookup not in self._waiting:
                self._new_lookups.append(lookup)
            self._waiting.setdefault(lookup, []).append(node)

    def _answer_at_once(self, node: _Node, asked: Lookup | Foresight) -> Any:
        if isinstance(asked, Lookup):
            node.lookups.append(asked)
            return self._answers[asked]
        node.foreseen.append(asked)
        for requirement in asked.requires:
            self._visit(requirement, node.depth + 1)
        return None

    def _finish(self, node: _Node, resolution: Resolution | None) -> None:
        name = node.requirement.name
        node.resolution, node.resolving, node.is_done, node.foreseen = resolution, None, True, []
        if turns := self._turns.get(name):
            turns.popleft()
            self._ready += [(turns[0], None)] if turns else []
        if not resolution:
            return
        replaced = self._resolved.pop(name, []) if resolution.replaces else []
        self._resolved.setdefault(name, []).append(node)
        for old in replaced:
            old.resolution = None
            # The index is still asked for, though the old version's metadata is not.
            self._start(
                _Node(old.requirement, old.depth, lookups=[each for each in old.lookups if each.is_index])
            )
        for requirement in resolution.requires:
            self._visit(requirement, node.depth + 1)
