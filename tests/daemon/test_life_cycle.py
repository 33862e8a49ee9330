"""What systemd and journald see of the daemon."""

import json
import os
import secrets
import signal
import socket
import tempfile
from datetime import datetime

import pytest


@pytest.fixture(params=["path", "abstract"])
def supervisor(request, cli):
    """The socket that systemd would listen on."""
    with tempfile.TemporaryDirectory() as folder, socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as channel:
        name = f"{folder}/notify" if request.param == "path" else f"@test-{secrets.token_hex(8)}"
        channel.bind(name.replace("@", "\0"))
        channel.settimeout(30)
        cli.environ |= {"NOTIFY_SOCKET": name, "WATCHDOG_USEC": "200000"}
        yield channel


def next_news(supervisor):
    while (message := supervisor.recv(1000).decode()) == "WATCHDOG=1":
        pass
    return message


def test_systemd_hears_of_the_start_each_reload_and_the_stop_and_its_watchdog_is_fed(cli, supervisor):
    daemon = cli.start(wait=False)
    assert next_news(supervisor) == "READY=1"
    assert "following" in daemon.output
    assert [supervisor.recv(1000) for _ in range(3)] == [b"WATCHDOG=1"] * 3
    for text in (cli.config.read_text(), "not TOML"):
        cli.config.write_text(text)
        daemon.process.send_signal(signal.SIGHUP)
        assert next_news(supervisor).startswith("RELOADING=1\nMONOTONIC_USEC=")
        assert next_news(supervisor) == "READY=1"
    daemon.process.terminate()
    assert next_news(supervisor) == "STOPPING=1"
    assert daemon.process.wait(30) == 0


def test_a_daemon_that_cannot_start_never_says_ready(cli, supervisor):
    cli.configure(squid={"log_format": "nonsense"})
    cli.run("run", code=2)
    supervisor.setblocking(False)
    with pytest.raises(BlockingIOError):
        supervisor.recv(1000)


def test_json_messages_are_one_object_a_line(cli):
    cli.configure(logging={"format": "json"}, squid={"access_log": str(cli.directory / 'a"\nb.log')})
    daemon = cli.start()
    daemon.stop()
    records = [json.loads(line) for line in daemon.output.splitlines()]
    assert {tuple(record) for record in records} == {("time", "level", "message")}
    assert all(datetime.fromisoformat(record["time"]).tzinfo for record in records)
    assert any('a"\nb.log' in record["message"] for record in records)
    assert (records[-1]["level"], records[-1]["message"]) == ("info", "stopped")


@pytest.mark.parametrize("to_journal", [True, False])
def test_journald_gets_a_priority_in_place_of_the_time_and_one_line_a_message(cli, to_journal):
    cli.configure(squid={"access_log": str(cli.directory / "a\n<0>b.log")})
    journal, stream = socket.socketpair()
    with journal, journal.makefile() as lines:
        journal.settimeout(30)
        with stream:
            status = os.fstat(stream.fileno())
            # A child of a service inherits the variable even when its output goes elsewhere.
            cli.environ["JOURNAL_STREAM"] = f"{status.st_dev}:{status.st_ino + (not to_journal)}"
            daemon = cli.start(wait=False, stderr=stream.fileno())
        following = next(line for line in lines if "following" in line)
        cli.config.write_text("not TOML")
        daemon.process.send_signal(signal.SIGHUP)
        error = next(line for line in lines if "not reloaded" in line)
    assert "a\\n<0>b.log" in following
    if to_journal:
        assert (following[:12], error[:6]) == ("<6>following", "<3>not")
    else:
        assert (following.split()[1], error.split()[1]) == ("info", "error")
