"""What must hold for any file that `warm` is given. The fuzzer and the property test share this."""

from prefetchd.ecosystems.base import Platform
from prefetchd.ecosystems.locks import LockFile, Target
from prefetchd.loading.redirects import sendable
from prefetchd.model import WEB_SCHEMES, host_of
from prefetchd.parsing.links import BadDocument
from prefetchd.warm.inputs import parse
from tests.support.locks import SAMPLES

_NAMES = [*SAMPLES, ""]
# The first byte chooses the file's name, and whether extras count.
SEED_LOCKS = [bytes([number]) + text.encode() for number, text in enumerate(SAMPLES.values())]


def check_lock(data: bytes) -> None:
    choice = data[0] if data else 0
    file = LockFile(_NAMES[choice % 128 % len(_NAMES)], data[1:], lambda *_: file)
    try:
        _, lock, sitemaps = parse(file, Target(Platform("3.12"), "https://a.test/", choice > 127))
    except BadDocument:
        return
    for url in filter(None, map(sendable, lock.files + sitemaps)):
        assert url.startswith(WEB_SCHEMES) and url.isascii() and url.isprintable()
        assert "@" not in host_of(url) and "#" not in url and " " not in url
    assert not any("://" in entry for entry, _ in lock.skipped)
