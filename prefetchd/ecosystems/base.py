"""What an ecosystem must say, and the values that it says it in.

Versions, constraints and conditions are text that only their own ecosystem reads.
"""

from abc import ABC, abstractmethod
from collections.abc import Collection, Generator, Hashable, Iterable, Sequence
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple

from prefetchd.model import Variant

if TYPE_CHECKING:
    from prefetchd.ecosystems.locks import Lock, LockFile, Target


class Platform(NamedTuple):
    """The machine that installs."""

    runtime: str = ""  # the version of Python or Node.js, such as "3.12"; empty for the ecosystem's guess
    system: str = "linux"  # or "darwin" or "win32"
    machine: str = "x86_64"  # as `uname -m` says on Linux
    libc: str = "glibc"  # or "musl"
    system_version: str = ""  # of glibc or macOS, such as "2.36"; empty for a usual one
    skips_metadata: bool = False  # its client reads requirements from the package itself, as old pips do


class PackageFile(NamedTuple):
    """What the shape of a URL says of a package's file."""

    ecosystem: "Ecosystem"
    item: str  # the URL with a * for what a release changes, or the URL itself if no release follows it
    package: str
    version: str
    scope: str  # that of the indexes which would list it
    certain: bool = True  # false if files that are no packages have this shape too
    is_index: bool = False  # an index that has versions itself, as apt's lists by hash
    index_url: str = ""  # that of the package's index, unescaped, if the layout says


class Index(NamedTuple):
    """What the shape of a URL says of a document that may list packages."""

    ecosystem: "Ecosystem"
    scope: str  # which files it would list: those of one project, or of one host
    place: str  # the same for every URL of this index, under any compression or hash
    suite: str  # what a client subscribes to: a group of indexes, or else the place
    package: str = ""  # if it is the index of just one
    certain: bool = False  # nothing but an index has this shape
    lists_indexes: bool = False  # it names its suite's other indexes, and no packages
    is_immutable: bool = False  # its URL changes with its content
    explicit_only: bool = False  # clients install from it only on request


class Release(NamedTuple):
    """One file of one version, as an index lists it."""

    url: str
    version: str = ""
    series: str = ""  # shared by the files that succeed one another: one package, for one kind of machine
    runs_on: str = ""  # what it asks of the runtime
    explicit_only: bool = False  # taken only when asked for by name: yanked, a pre-release, held back
    details: Any = None  # whatever else its ecosystem needs to choose it, or to follow its requirements
    size: int = 0  # bytes, if the index says


class Listing(NamedTuple):
    releases: list[Release]  # the best first
    root: str = ""  # the URL under which its files lie, if that says more than their host
    explicit_only: bool = False  # as in Index


class Requirement(NamedTuple):
    name: str
    constraint: str = ""  # empty for any version
    url: str = ""  # of the file, where a lock file or a client has named it
    repository: str = ""  # the URL under which the indexes lie
    condition: str = ""  # on which platforms it holds; empty for all
    details: Hashable = None  # Python's extras, Maven's exclusions
    search: Any = None  # where it and its dependencies are looked for, if not in `repository` alone


class Lookup(NamedTuple):
    """A document that a walk needs, and what it asks of it. `Ecosystem.answer` gives the answer."""

    url: str
    requirement: Requirement | None = None
    platform: Platform = Platform()
    is_index: bool = False  # clients ask for indexes and for files with different headers
    is_large: bool = False  # it is the package itself
    may_be_absent: bool = False  # another index may have the package


class Resolution(NamedTuple):
    """What a client does about one requirement."""

    requirement: Requirement
    release: Release
    files: tuple[str, ...]  # that it downloads, besides the documents that were looked up
    requires: tuple[Requirement, ...]
    named_by: str = ""  # the URL of the document that gives those
    replaces: bool = False  # the package's earlier resolutions no longer hold
    on_request: tuple[Requirement, ...] = ()  # what it requires only with an option, such as an extra
    is_left_out: bool = False  # it is looked up with all that it requires, but installed on other machines


class Foresight(NamedTuple):
    """What a resolution will most likely lead to. It is walked while that waits for other documents."""

    requires: tuple[Requirement, ...]
    named_by: str


# Yields each document that it needs, and is sent the answer, or None if there is none.
Resolving = Generator[Lookup | Foresight, Any, Resolution | None]


class Ecosystem(ABC):
    """Pure functions that trust nothing in their input. Those that read raise BadDocument."""

    name: ClassVar[str]  # its key in [documents]
    description: ClassVar[str]  # of that key
    title: ClassVar[str]  # what messages call its documents
    revision: ClassVar[int]  # raised when its items' names change; the day files' version follows from it
    endings: ClassVar[tuple[str, ...]]  # that the names of its files may have
    read_endings: ClassVar[tuple[str, ...]] = ()  # those of the files that `answer` reads
    index_types: ClassVar[tuple[str, ...]] = ()  # how the content type of an index under any name may end
    # How its clients ask, for a log that does not say. The first is the likeliest.
    index_variants: ClassVar[tuple[Variant, ...]] = (Variant(),)
    file_variant: ClassVar[Variant] = Variant()
    # An index lists many packages, several indexes share the archive, and machines upgrade to the newest.
    is_archive: ClassVar[bool] = False
    # The client looks up a package's dependencies as soon as it has chosen it, and not when its turn comes.
    looks_a_level_ahead: ClassVar[bool] = False
    downloads_at_once: ClassVar[int] = 1  # by its clients, unless their misses show otherwise
    removes_files: ClassVar[bool] = True  # a file that was released may be gone later
    # Each requirement is resolved by itself, and the one nearest the root wins. Otherwise those on one
    # package are resolved in turn, and may share a version.
    nearest_wins: ClassVar[bool] = False
    # Its client follows a dependency to the end before it looks at the next. Otherwise it looks up all of a
    # package's dependencies, and then turns to the package that `turn_of` puts first.
    depth_first: ClassVar[bool] = False
    downloads_backwards: ClassVar[bool] = False  # the package that was looked up last comes first

    def __str__(self) -> str:
        return self.title

    def may_identify(self, url: str) -> bool:
        """A first look, which spares most URLs the patterns of `identify`."""
        return url.endswith(self.endings)

    @abstractmethod
    def identify(self, url: str) -> PackageFile | None:
        """`url` has a path and no query."""

    @abstractmethod
    def index_at(self, url: str) -> Index | None:
        """The index that `url` would be. Unless that is `certain`, only its content can tell."""

    def may_list(self, url: str, file: str, accept: str) -> bool:
        """Whether the document at `url`, which clients read before they take `file`, may be its index.

        `accept` is their header for it, if the log has that.
        """
        return False

    @abstractmethod
    def parse(self, url: str, pieces: Iterable[bytes], files: Collection[str]) -> Listing:
        """An index. It may leave out what has nothing to do with these `files`, which clients took."""

    @abstractmethod
    def version_key(self, version: str) -> Any:
        """Sorts the versions of releases as the ecosystem's client does."""

    def successor(self, taken: str, releases: Sequence[Release], platform: Platform) -> Release | None:
        """What a client that last took the URL `taken` takes now, of one series with the best first."""
        return next((each for each in releases if each.url == taken or not each.explicit_only), None)

    def learn_platform(self, platform: Platform, taken: Release) -> Platform:
        """What we believe of a client once it has taken this file, of which only the URL may be known."""
        return platform

    def skips_metadata(self, url: str) -> bool | None:
        """As in Platform, judged by a file that a job takes. False is final, and None is no verdict."""
        return False

    def requirement_at(self, url: str) -> Requirement | None:
        """What a client that asks for `url` is looking for, if a dependency walk can start there."""
        return None

    def resolve(
        self, requirement: Requirement, platform: Platform, earlier: Sequence[Resolution]
    ) -> Resolving:
        """One step of a dependency walk. `earlier` holds the resolutions of the same package so far."""
        yield from ()
        return None

    def option_needing(self, resolution: Resolution, package: str, platform: Platform) -> Requirement | None:
        """Its requirement, with the option that would make a client ask for `package` next."""
        return None

    def turn_of(self, requirement: Requirement, depth: int) -> tuple[Any, ...]:
        """By name alone, as for npm, which hoists nearly all packages to the level of the roots."""
        return (requirement.name,)

    def answer(self, lookup: Lookup, pieces: Iterable[bytes]) -> Any:
        """Reads a document for `resolve`, and keeps only what that needs."""
        return None

    def beside(self, url: str) -> tuple[str, ...]:
        """What a client fetches with each file or document, such as its checksum."""
        return ()

    def read_lock(self, file: "LockFile", target: "Target") -> "Lock | None":
        """What a lock file or a project's file names. None if it is not of this ecosystem."""
        return None
