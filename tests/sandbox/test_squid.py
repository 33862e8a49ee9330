import socket
import sys

from prefetchd.sandbox import squid as sandbox

# Squid announces its port before it listens there. On a busy machine the pause can be long.
SLOW_SQUID = f"""\
#!{sys.executable}
import pathlib, socket, sys, time
config = pathlib.Path(sys.argv[sys.argv.index("-f") + 1])
listener = socket.socket()
listener.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
listener.bind(("127.0.0.1", int(config.read_text().split()[1].partition(":")[2])))
config.with_name("cache.log").write_text("Accepting")
time.sleep(0.3)
listener.listen()
time.sleep(60)
"""


def test_a_started_squid_takes_connections(tmp_path, monkeypatch):
    program = tmp_path / "squid"
    program.write_text(SLOW_SQUID)
    program.chmod(0o755)
    monkeypatch.setattr(sandbox, "find_squid", lambda: str(program))
    with sandbox.Squid() as squid, socket.socket() as client:
        assert client.connect_ex(("127.0.0.1", squid.port)) == 0
