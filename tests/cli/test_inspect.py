import gzip
import json
import re
import resource

from tests.support.logs import T0, line, visits

URLS = ["http://example.com/", "http://example.com/q?"]


def test_records_are_json_objects_in_file_order(cli):
    cli.log.write_text(line(T0 + 1, URLS[0], user="pat doe") + "junk\n" + line(T0, "error:x", method="-"))
    done = cli.run("inspect", "--records", cli.log)
    first, second = map(json.loads, done.stdout.splitlines())
    assert first == {
        "time": T0 + 1, "elapsed_ms": 10, "client": "192.0.2.10", "user": "pat doe", "result": "TCP_MISS",
        "status": 200, "bytes": 1000, "method": "GET", "url": URLS[0], "content_type": "text/html",
    }  # fmt: skip
    assert (second["method"], second["user"]) == (None, None)
    assert "1 of 3 lines does not parse" in done.stderr


def test_the_summary_fits_a_screen_and_says_what_to_do(cli):
    cli.log.write_text(visits(URLS) + "\x1b[2Jjunk\n")
    screen = cli.run("inspect").stdout
    for fact in (
        "squid",
        "2023-11-14 22:13",
        "Clients    6",
        "0.0% of requests",
        "46.2%",
        "strip_query_terms",
    ):
        assert fact in screen
    assert "\x1b" not in screen
    assert len(screen.splitlines()) <= 24


def test_packed_standard_input_and_files_are_summed_up_without_our_own_lines(cli):
    cli.configure(squid={"source_address": "127.0.0.2"})
    cli.log.write_text(visits(URLS) + line(T0, URLS[0], "127.0.0.2"))
    packed = gzip.compress(visits(URLS, start=T0 - 100).encode())
    report = json.loads(cli.run("inspect", "--json", cli.log, "-", input=packed, text=False).stdout)
    assert [report[key] for key in ("lines", "learnable", "own", "clients", "first")] == [
        25,
        24,
        1,
        6,
        T0 - 100,
    ]


def test_a_log_in_which_nothing_parses_fails_with_one_message(cli):
    cli.log.write_text("1700000015.000|192.0.2.10|TCP_MISS|200|GET|http://example.com/p\n" * 10_000)
    done = cli.run("inspect", cli.log, code=1)
    assert (done.stdout, done.stderr.count("\n")) == ("", 1)
    assert "squid.log_format" in done.stderr
    cli.configure(squid={"log_format": "%ts.%03tu|%>a|%Ss|%>Hs|%rm|%ru"})
    assert cli.json("inspect", cli.log)["learnable"] == 10_000


def test_a_logformat_without_a_url_is_a_usage_error(cli):
    cli.configure(squid={"log_format": "%ts %>a %rm %>Hs"})
    assert "%ru" in cli.run("inspect", cli.log, code=2).stderr


def test_a_truncated_archive_is_summed_up_and_still_fails(cli):
    cli.log.write_bytes(gzip.compress(visits(URLS, 200).encode())[:-8])
    done = cli.run("inspect", "--json", cli.log, code=1)
    assert json.loads(done.stdout)["learnable"] == 400
    assert "truncated" in done.stderr


def test_a_gigabyte_without_a_newline_is_read_under_a_memory_cap(cli):
    with cli.log.open("wb") as log:
        log.write(b"x" * (8 << 20))
        log.seek(1 << 30)
        log.write(visits(URLS).encode())
    done = cli.run(
        "inspect",
        "--json",
        cli.log,
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_DATA, (200 << 20,) * 2),
    )
    report = json.loads(done.stdout)
    assert (report["learnable"], report["malformed"]) == (12, 1)


def tunnel(time, host, size, seconds):
    return line(
        time, f"{host}:443", method="CONNECT", tag="TCP_TUNNEL/200", size=size, elapsed=seconds * 1000
    )


def test_tunnels_are_named_and_weighed_by_bytes_and_time(cli):
    pages = "".join(line(T0 + number, f"http://a.test/{number}") for number in range(200))
    chatter = "".join(tunnel(T0 + 200 + number, "chat.test", 100, 1) for number in range(20))
    cli.log.write_text(pages + chatter + tunnel(T0 + 300, "files.test", 50 << 20, 40))
    result = cli.json("inspect")
    assert result["tunnelled_hosts"] == [
        {"host": "files.test", "tunnels": 1, "bytes": 50 << 20, "seconds": 40},
        {"host": "chat.test", "tunnels": 20, "bytes": 2000, "seconds": 20},
    ]
    assert "100% of the bytes, most of them to files.test" in result["verdict"]
    assert re.search(r"files.test +50.0 MB +100% +40", cli.run("inspect").stdout)


def test_inspect_and_simulate_each_give_the_others_hit_ratio(cli):
    tags = ["TCP_HIT/200"] * 3 + ["TCP_REFRESH_UNMODIFIED/200", "TCP_MISS/200"]
    cli.log.write_text("".join(line(T0 + n, f"http://a.test/{n % 7}", tag=tags[n % 5]) for n in range(1000)))
    assert cli.json("inspect")["revalidated_ratio"] == 0.2
    inspected, simulated = cli.run("inspect").stdout, cli.run("simulate", cli.log).stdout
    assert "80.0% of requests" in inspected
    assert "Without revalidations it is 60.0%" in " ".join(inspected.split())
    assert "60.0% logged" in simulated
    assert "part is 80.0%" in simulated
