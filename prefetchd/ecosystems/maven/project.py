"""A project on the disk: its pom.xml, its modules, and the parents that lie beside them."""

from collections import deque

from prefetchd.ecosystems.base import Requirement
from prefetchd.ecosystems.locks import Lock, LockFile, Skipped, Target, shown
from prefetchd.ecosystems.maven.dependencies import Wanted
from prefetchd.ecosystems.maven.pom import MOST_ENTRIES, Pom, read_pom
from prefetchd.parsing.links import BadDocument

MOST_LOCAL_POMS = 2000


def read_project(file: LockFile, target: Target) -> Lock:
    """A requirement for each module, which a walk turns into its dependencies and plugins."""
    lock, modules = Lock(), {read_pom(file.data): file}
    waiting, paths_read, seen = deque(modules), 0, {file.data}
    while waiting:
        for number, path in enumerate((pom := waiting.popleft()).modules, 1):
            if (paths_read := paths_read + 1) > MOST_ENTRIES or len(modules) > MOST_LOCAL_POMS:
                raise BadDocument(f"it has more than {MOST_LOCAL_POMS:,} modules")
            place = shown(path.rstrip("/").rpartition("/")[2], number)
            try:
                module_file = _opened(modules[pom], path)
            except BadDocument:
                lock.skipped.append(Skipped(place, "the POM of this module is not at hand"))
                continue
            if module_file.data in seen:
                continue
            seen.add(module_file.data)
            try:
                module = read_pom(module_file.data)
            except BadDocument as error:
                raise BadDocument(f"module {place}: {error}") from None
            modules[module] = module_file
            waiting.append(module)
    local = frozenset(_with_parents(modules))
    for module in modules:
        group, name, version, *_ = module.artifact
        details = Wanted(project=module, local=local)
        lock.roots.append(Requirement(f"{group}:{name}", version, "", target.repository(), details=details))
    return lock


def _with_parents(modules: dict[Pom, LockFile]) -> set[Pom]:
    """A parent that is not where its child says is left to the repository, as Maven leaves it."""
    found, waiting = set(modules), list(modules.items())
    names = {pom.artifact[:2] for pom in modules}
    while waiting and len(found) < MOST_LOCAL_POMS:
        child, file = waiting.pop()
        if not (child.parent and child.parent_path) or child.parent[:2] in names:
            continue
        try:
            parent = read_pom((file := _opened(file, child.parent_path)).data)
        except BadDocument:
            continue
        if parent.artifact[:2] == child.parent[:2]:
            found.add(parent)
            names.add(parent.artifact[:2])
            waiting.append((parent, file))
    return found


def _opened(beside: LockFile, path: str) -> LockFile:
    path = path.replace("\\", "/")
    return beside.include(path if path.endswith(".xml") else f"{path}/pom.xml", (".xml",))
