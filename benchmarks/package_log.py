"""A made-up log of a CI farm: pip, npm and apt jobs, with ever-new versions and clients.

python -m benchmarks.package_log FILE [LINES]
"""

import random
import sys
from itertools import count, islice
from pathlib import Path

from tests.support.logs import T0, line

_JOBS, _PACKAGES = 30, 400  # of each ecosystem
_NEW_VERSION = 0.04  # the chance that a package has a new version by its next job
_INDEX_LIFETIME, _FILE_LIFETIME = 300, 6 * 3600  # files last until they are evicted


def _urls(ecosystem, name, version):
    """Its index, if it has one of its own, and its file."""
    if ecosystem == "pip":
        folder = f"http://files.origin.test/packages/{_folder(name, version)}"
        file = f"{folder}/{name}-1.{version}.0-py3-none-any.whl"
        return f"http://pypi.origin.test/simple/{name}/", file
    if ecosystem == "npm":
        return f"http://npm.origin.test/{name}", f"http://npm.origin.test/{name}/-/{name}-1.{version}.0.tgz"
    return None, f"http://apt.origin.test/debian/pool/main/p/{name}/{name}_1.{version}-1_amd64.deb"


def _folder(name, version):
    return f"{random.Random(f'{name} {version}').getrandbits(128):032x}"


def package_lines(seed=1):
    chance = random.Random(seed)
    names = [f"package{number}" for number in range(_PACKAGES)]
    popularity = [1 / (1 + rank) for rank in range(_PACKAGES)]
    jobs = [
        (ecosystem, list(dict.fromkeys(chance.choices(names, popularity, k=chance.randrange(20, 120)))))
        for ecosystem in ("pip", "npm", "apt")
        for _ in range(_JOBS)
    ]
    sizes = {name: int(chance.lognormvariate(11, 1.3)) for name in names}
    versions, fetched, now = {}, {}, float(T0)
    for number in count():
        ecosystem, packages = chance.choice(jobs)
        for name in packages:
            versions[ecosystem, name] = versions.get((ecosystem, name), 0) + (chance.random() < _NEW_VERSION)
        urls = [(*_urls(ecosystem, name, versions[ecosystem, name]), sizes[name]) for name in packages]
        asked = [(index, 4000, _INDEX_LIFETIME) for index, _, _ in urls if index]
        asked += [(file, size, _FILE_LIFETIME) for _, file, size in urls]
        client, now = f"10.{number >> 16}.{number >> 8 & 255}.{number & 255}", now + chance.uniform(20, 200)
        for url, size, lifetime in asked:
            is_hit = now < fetched.get(url, 0) + lifetime
            elapsed = 1 if is_hit else 150 + size // 4000
            now += elapsed / 1000 + 0.01
            fetched[url] = fetched[url] if is_hit else now
            yield line(
                now, url, client, elapsed=elapsed, tag="TCP_HIT/200" if is_hit else "TCP_MISS/200", size=size
            )


def write_package_log(path: Path, lines: int = 300_000) -> Path:
    if not path.exists():
        path.write_text("".join(islice(package_lines(), lines)))
    return path


if __name__ == "__main__":
    write_package_log(Path(sys.argv[1]), *map(int, sys.argv[2:]))
