import base64
import signal
import socket

import pytest

from prefetchd.sandbox.site import visit
from tests.support.processes import wait_for

TOKEN = "a-token-of-some-length"
PRIVATE = ("/", "/status.json", "/metrics")


def test_it_is_read_only_and_answers_only_to_its_own_names(cli, port):
    cli.configure(status={"hosts": ["GW1.example"]})
    cli.start()
    for host in ("localhost", f"localhost:{port.port}", "[::1]:80", "gw1.example.:9315"):
        assert port.get("/", Host=host).status == 200
    for host in ("evil.example", "localhost.evil.example", "evil.example@localhost", "192.0.2.1", "[", ""):
        assert {port.get(path, Host=host).status for path in (*PRIVATE, "/healthz")} == {403}
    assert port.get("/", "POST").status == 405
    assert port.get("/nothing").status == 404
    assert port.get("/?span=year").status == 400


def test_squids_users_cannot_read_it_through_squid(lab, port):
    lab.cli.configure(status={"hosts": ["origin.test"]})
    lab.cli.start()
    for path, status in (("/healthz", 200), ("/", 403), ("/status.json", 403)):
        assert visit(lab.squid.port, f"http://origin.test:{port.port}{path}").status == status


def test_a_token_guards_all_but_the_health_checks_and_no_secret_is_shown(cli, port):
    cli.log.touch()
    cli.configure(
        status={"token": TOKEN},
        squid={"proxy": "http://me:proxy-secret@127.0.0.1:1"},
        privacy={"client_key": "a-client-secret-of-some-length"},
    )
    daemon = cli.start()
    shown = ""
    for path in PRIVATE:
        assert port.get(path).status == 401
        for wrong in ("Bearer no", f"Bearer {TOKEN}x", "Basic !", "Bearer é", TOKEN):
            assert port.get(path, Authorization=wrong).status == 401
        for right in (f"Bearer {TOKEN}", f"Basic {base64.b64encode(f'me:{TOKEN}'.encode()).decode()}"):
            answer = port.get(path, Authorization=right)
            assert answer.status == 200
            shown += answer.text
    assert [port.get(path).status for path in ("/healthz", "/readyz")] == [200, 200]
    with socket.create_connection(("127.0.0.1", port.port)) as malformed:
        malformed.sendall(f"GET / HTTP/1.1\r\nAuthorization : Bearer {TOKEN}\r\n\r\n".encode())
        assert b" 400 " in malformed.recv(100)
    assert cli.json("status")["source"] == "daemon"
    daemon.stop()
    shown += daemon.output + cli.run("status").stdout
    assert TOKEN not in shown
    assert "secret" not in shown


def test_sighup_changes_the_token_but_keeps_it_for_an_address_that_stays_open(cli, port):
    daemon = cli.start()
    cli.configure(status={"token": TOKEN})
    daemon.process.send_signal(signal.SIGHUP)
    daemon.wait_to_say("reloaded the settings")
    assert port.get("/").status == 401
    del cli.sections["status"]["token"]
    cli.configure(status={"listen": "off"})
    daemon.process.send_signal(signal.SIGHUP)
    daemon.wait_to_say("reloaded the settings", times=2)
    assert port.get("/").status == 401


@pytest.mark.parametrize(
    ("status", "complaint"),
    [
        ({"listen": "0.0.0.0:9315"}, "status.token: is needed"),
        ({"listen": "[::]:9315"}, "status.token: is needed"),
        ({"listen": "9315"}, "status.listen: must be"),
        ({"listen": "127.0.0.1:99999"}, "status.listen: must be"),
        ({"token": "hush"}, "status.token: must be"),
        ({"hosts": ["gw1:9315"]}, "status.hosts: must be"),
    ],
)
def test_an_unsafe_or_wrong_setting_is_refused(cli, status, complaint):
    cli.configure(status=status)
    said = cli.run("status", code=2).stderr
    assert complaint in said
    assert "hush" not in said


def test_a_taken_port_is_named_stops_no_prefetch_and_is_taken_over_when_free(lab, port):
    lab.teach(["/a", "/b"])
    with socket.create_server(("127.0.0.1", port.port)):
        daemon = lab.cli.start()
        assert f"cannot listen on 127.0.0.1:{port.port}: Address already in use" in daemon.output
        lab.visit("/a")
        lab.wait_for_line("/b")
    daemon.wait_to_say("status page and metrics at")
    assert port.metrics()["prefetches_total"] == 1


def test_with_the_database_away_it_is_alive_and_prefetches_but_is_not_ready(lab, port, postgres):
    lab.cli.configure(database={"url": postgres.new_database()})
    lab.teach(["/a", "/b"])
    lab.cli.start()
    assert port.get("/readyz").status == 200
    postgres.stop()
    try:
        port.wait_for("trouble:database", 1)
        assert port.get("/readyz") == (503, "not ready: database\n")
        assert port.get("/healthz").status == 200
        page = port.get("/").text
        assert "Trouble: database" in page
        assert lab.url("/b") in page
        lab.visit("/a")
        lab.wait_for_line("/b")
    finally:
        postgres.start()
    wait_for(lambda: port.get("/readyz").status == 200)
