import os
import subprocess
import sys

import pytest

from tests.systems.machine import CHECKOUT, debian_root


@pytest.mark.timeout(3600)
@pytest.mark.parametrize(("suite", "version"), [("bookworm", 5), ("trixie", 6), ("forky", 7)])
def test_the_squid_facing_tests_pass(suite, version):
    # That Squid sees this machine's /tmp and nothing else of it.
    environ = os.environ | {"PATH": f"{debian_root(suite)}.bin:{os.environ['PATH']}", "TMPDIR": "/tmp"}
    assert f"Version {version}." in subprocess.check_output(["squid", "-v"], env=environ, text=True)
    command = [sys.executable, "-m", "pytest", "-q", "--tb=short", "-p", "tests.systems.squid_facing"]
    assert subprocess.run(command, cwd=CHECKOUT, env=environ).returncode == 0
