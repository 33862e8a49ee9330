"""Package ecosystems, as pure functions. Each is one folder with a `base.Ecosystem`, and one line below."""

from collections.abc import Iterable, Iterator
from urllib.parse import unquote

from prefetchd.ecosystems.apt import Apt
from prefetchd.ecosystems.base import Ecosystem, Index, PackageFile
from prefetchd.ecosystems.maven import Maven
from prefetchd.ecosystems.npm import Npm
from prefetchd.ecosystems.python import Python

# Where two would claim a URL, the first has it.
ECOSYSTEMS: tuple[Ecosystem, ...] = (
    Apt(),
    Maven(),
    Npm(),
    Python(),
)

_LONGEST = 1024  # no package has a longer URL, and the patterns stay quick
_MOST_PACKAGES = 200_000


def identify(url: str) -> PackageFile | None:
    for ecosystem in ECOSYSTEMS:
        if ecosystem.may_identify(url) and _is_plain(url) and (file := ecosystem.identify(url)):
            return file
    return None


def possible_indexes(url: str) -> Iterator[Index]:
    if _is_plain(url):
        for ecosystem in ECOSYSTEMS:
            if index := ecosystem.index_at(url):
                yield index


def _is_plain(url: str) -> bool:
    has_path = url.count("/") >= 3 and url.rfind("/") >= len("https://")
    return has_path and len(url) <= _LONGEST and "?" not in url and "*" not in url


class PublicPackages:
    """Which URLs are a package's file or index: by their shape, or since the package's files are known."""

    def __init__(self, known_urls: Iterable[str] = ()) -> None:
        self._indexes: set[int] = set()  # hashes of URLs
        self._unread = iter(known_urls)  # most questions are answered by shape

    def add(self, file: PackageFile) -> None:
        if file.index_url and len(self._indexes) < _MOST_PACKAGES:
            self._indexes.add(hash(file.index_url))

    def __contains__(self, url: str) -> bool:
        if file := identify(url):
            return file.certain
        indexes = list(possible_indexes(url))
        if not indexes or any(index.certain for index in indexes):
            return bool(indexes)
        for known in filter(None, map(identify, self._unread)):
            self.add(known)
        return hash(unquote(url)) in self._indexes
