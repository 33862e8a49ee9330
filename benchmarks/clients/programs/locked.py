"""Jobs that install from a lock file, which `prefetchd warm` can be given beforehand."""

import json
import shutil
import sys

from benchmarks.clients.history import left_behind
from benchmarks.clients.programs.python_clients import UV, Pip, Uv
from benchmarks.clients.programs.python_index import INDEX


class UvLock(Uv):
    """Only writes the lock file. The index has what this machine needs, and nothing for others."""

    name = "uv-lock"
    results = "uv.lock"

    def commands(self, job, home):
        python = "{}.{}".format(*sys.version_info)
        (home / "pyproject.toml").write_text(
            f'[project]\nname = "job"\nversion = "1"\nrequires-python = "=={python}.*"\n'
            f"dependencies = {json.dumps(self.jobs[job].split())}\n"
            "[tool.uv]\nenvironments = [\"sys_platform == 'linux' and implementation_name == 'cpython'\"]\n"
        )
        return [[UV, "lock", "--no-cache", "--default-index", INDEX]]

    def environment(self, home):
        return super().environment(home) | {"UV_NO_CONFIG": "0"}


class UvSync(UvLock):
    name = "uv-sync"
    results = ".venv/lib/*/site-packages/*.dist-info/METADATA"

    def warm_arguments(self, job):
        return [left_behind(UvLock(), job, "uv.lock")]

    def commands(self, job, home):
        super().commands(job, home)
        shutil.copy(*self.warm_arguments(job), home)
        return [[UV, "sync", "--locked", "--no-cache", "--no-progress", "--default-index", INDEX]]


class PipRequirements(Pip):
    """The file names only the top of the tree, with no versions."""

    name = "pip-r"
    results = "site/*.dist-info/METADATA"

    def warm_arguments(self, job):
        return [left_behind(self, job, "requirements.txt"), "--index", INDEX]

    def commands(self, job, home):
        (home / "requirements.txt").write_text("".join(f"{name}\n" for name in self.jobs[job].split()))
        options = f"--disable-pip-version-check --no-cache-dir --no-compile --target site -i {INDEX}"
        return [[sys.executable, "-m", "pip", "install", *options.split(), "-r", "requirements.txt"]]
