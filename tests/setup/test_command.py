"""`prefetchd setup` without --install: its files, its CA and its refusals."""

import json
import os
import subprocess
from datetime import timedelta

import pytest

from prefetchd.cli.commands.setup import _offer_hosts
from prefetchd.config import Settings
from prefetchd.setup import certificates
from prefetchd.setup.certificates import authority_for, read_pair, server_pair_for
from prefetchd.setup.local_squid import LocalSquid
from tests.support.logs import T0, line


def setup(cli, *hosts):
    return cli.json("setup", *hosts, "--out", "out", "--listen", "192.0.2.1:3129")


def contents(folder):
    return {path.relative_to(folder): path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def verifies(ca, pair, folder):
    (folder / "ca.pem").write_bytes(ca)
    (folder / "server.pem").write_bytes(pair.certificate_pem)
    command = [
        "openssl",
        "verify",
        "-x509_strict",
        "-purpose",
        "sslserver",
        "-CAfile",
        "ca.pem",
        "server.pem",
    ]
    return subprocess.run(command, cwd=folder, capture_output=True).returncode == 0


def test_it_writes_only_its_folder_and_no_secret_is_shared(cli):
    result = setup(cli, "https://user:secret@A.test:8443/simple/", "a.test.", "b.test")
    assert (result["hosts"], result["proxy"]) == (["a.test", "b.test"], "http://192.0.2.1:3129")
    assert {path.name for path in cli.directory.iterdir()} == {"out", cli.config.name}
    for name, content in contents(out := cli.directory / "out").items():
        mode = (out / name).stat().st_mode & 0o777
        assert (mode, name.suffix == ".key") == ((0o600, True) if b"PRIVATE" in content else (0o644, False))
        assert b":secret" not in content
    assert (out / "ca.key").owner() == "proxy" or os.geteuid() != 0


def test_the_ca_can_vouch_for_no_other_host(cli, tmp_path):
    setup(cli, "a.test")
    ca = read_pair(cli.directory / "out", "ca")
    for host, valid in (("a.test", True), ("bank.test", False), ("nota.test", False)):
        assert verifies(ca.certificate_pem, server_pair_for([host], ca, None), tmp_path) == valid


def test_a_second_run_changes_nothing_and_fewer_hosts_keep_the_ca(cli):
    assert setup(cli, "a.test", "b.test")["ca"] == "new"
    before = contents(cli.directory / "out")
    again = setup(cli, "b.test", "a.test")
    assert (again["ca"], again["notes"], contents(cli.directory / "out")) == ("kept", [], before)
    fewer = setup(cli, "a.test")
    assert fewer["ca"] == "kept"
    assert "no longer caches b.test" in fewer["notes"][0]
    assert read_pair(cli.directory / "out", "server").hosts == ["a.test"]
    [note] = setup(cli, "a.test", "b.test")["notes"]
    assert "clients need do nothing" in note
    changed, dropped = setup(cli, "c.test")["notes"]
    assert "Every client must install" in changed
    assert "no longer caches a.test, b.test" in dropped


def test_a_new_host_needs_a_new_ca_file_which_can_be_handed_out_beforehand(cli, tmp_path):
    out = cli.directory / "out"
    setup(cli, "a.test")
    old_ca, old_server = (out / "ca.crt").read_bytes(), read_pair(out, "server")
    result = setup(cli, "a.test", "b.test")
    assert result["ca"] == "changed"
    assert "b.test. Every client must install the new one" in result["notes"][0]
    new_ca, new_server = (out / "runner/ca.crt").read_bytes(), read_pair(out, "server")
    assert verifies(new_ca, old_server, tmp_path)
    assert verifies(new_ca, new_server, tmp_path)
    assert not verifies(old_ca, new_server, tmp_path)


def test_a_ca_near_its_end_is_renewed(monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(certificates, "_LIFETIME", timedelta(days=30))
        old = authority_for(["a.test"], None)
    new = authority_for(["a.test"], old)
    assert not new.expires_soon
    assert not server_pair_for(["a.test"], new, server_pair_for(["a.test"], old, None)).expires_soon


@pytest.mark.parametrize("damage", [lambda key: key.unlink(), lambda key: key.write_text("rubbish")])
def test_a_damaged_ca_is_never_replaced_unasked(cli, damage):
    setup(cli, "a.test")
    damage(cli.directory / "out/ca.key")
    before = contents(cli.directory / "out")
    assert "not a pair" in cli.run("setup", "a.test", "--out", "out", code=1).stderr
    assert contents(cli.directory / "out") == before


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["a.test\nhttp_access allow all"], "not a host name"),
        (["*.a.test"], "wildcards"),
        (["com"], "full DNS name"),
        (["192.0.2.1"], "no IP address"),
        ([f"h{number}.test" for number in range(101)], "at most 100"),
        (["a.test", "--listen", "a.test:3129"], "--listen"),
        (["a.test", "--listen", "70000"], "--listen"),
        (["a.test", "--out", "my folder"], "without spaces"),
        (["a.test", "--out", "prefetchd.toml"], "not a folder"),
        (["a.test", "--out", "."], "not ours"),
        ([], "no tunnelled host"),
    ],
)
def test_bad_input_is_refused_and_nothing_is_written(cli, arguments, cause):
    (cli.directory / "squid.conf").write_text("http_port 3128\n")
    before = contents(cli.directory)
    assert cause in cli.run("setup", *arguments, code=2).stderr
    assert contents(cli.directory) == before


def test_with_no_host_it_offers_the_busiest_tunnels_and_writes_nothing(cli):
    sizes = {"chat.test": 10, "files.test": 9000, "$(reboot).test": 500, "index.test": 900}
    cli.log.write_text(
        "".join(
            line(T0, f"{host}:443", method="CONNECT", tag="TCP_TUNNEL/200", size=size)
            for host, size in sizes.items()
        )
    )
    before = contents(cli.directory)
    assert cli.run("setup").stdout.endswith("setup --install files.test index.test chat.test\n")
    assert json.loads(cli.run("setup", "--json").stdout)["offered"][0]["bytes"] == 9000
    assert contents(cli.directory) == before


def test_the_offered_command_keeps_the_hosts_that_are_cached_already(cli, monkeypatch, capsys):
    setup(cli, "a.test", "b.test")
    cli.log.write_text(
        "".join(line(T0, f"{name}.test:443", method="CONNECT", tag="TCP_TUNNEL/200") for name in "bc")
    )
    monkeypatch.setattr(LocalSquid, "folder", cli.directory / "out")
    _offer_hosts(Settings(squid={"access_log": cli.log}), as_json=False)
    said = capsys.readouterr().out
    assert "\n\nSquid caches a.test, b.test already" in said
    assert said.endswith("setup --install a.test b.test c.test\n")


@pytest.mark.parametrize("listen", ["3200", "192.0.2.1:3200", "[2001:db8::1]:3200"])
def test_a_later_run_keeps_the_port_unless_it_names_another(cli, listen):
    assert cli.json("setup", "a.test")["proxy"].endswith(":3129")
    chosen = cli.json("setup", "a.test", "--listen", listen)["proxy"]
    assert chosen.endswith(listen)
    assert cli.json("setup", "a.test", "b.test")["proxy"] == chosen
