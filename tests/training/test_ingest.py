"""A line is stored once, however it comes."""

import bz2
import gzip
import lzma
import os

import pytest
import zstandard

from prefetchd.model import PrefetchdError
from prefetchd.store.database import Database
from prefetchd.training.ingest import Ingester
from prefetchd.training.train import train
from tests.support.logs import T0, line

LINES = [line(T0 + number, f"http://example.com/{number}") for number in range(10)]
TEXT = "".join(LINES).encode()


def stored(cli):
    return sorted(int(url.rpartition("/")[2]) for (url,) in cli.sql("SELECT request_url FROM access_log"))


def feed(cli, name, data):
    path = cli.directory / name
    path.write_bytes(data if isinstance(data, bytes) else "".join(data).encode())
    return train(cli.settings, [path]).stored


def test_reading_again_in_any_shape_stores_nothing(either_database):
    cli = either_database
    assert feed(cli, "first.log", TEXT).requests == 10
    windows = TEXT.decode().replace("\n", "\r\n")
    shapes = [TEXT, gzip.compress(TEXT), bz2.compress(TEXT), lzma.compress(TEXT), zstandard.compress(TEXT)]
    shapes += [
        windows.encode("utf-16"),
        windows.encode("utf-8-sig"),
        LINES[:1],
        LINES[:4],
        LINES[3:8],
        LINES[6:],
    ]
    assert {feed(cli, f"shape{number}", shape).requests for number, shape in enumerate(shapes)} == {0}
    cli.run("train", "-", input=TEXT.decode())
    assert stored(cli) == list(range(10))


def test_overlapping_slices_and_their_concatenation_add_only_what_is_new(cli):
    for number, part in enumerate([LINES[4:7], LINES[5:9], LINES]):
        feed(cli, f"part{number}", part)
    assert stored(cli) == list(range(10))


def test_identical_lines_stay_apart_within_a_file_across_growth_and_across_rotation(either_database):
    cli = either_database
    first = [LINES[0], LINES[1], LINES[1]]
    feed(cli, "access.log", first)
    feed(cli, "access.log", [*first, LINES[1]])
    feed(cli, "access.log", [LINES[1], LINES[2]])
    feed(cli, "log.gz", gzip.compress("".join([*first, LINES[1]]).encode()))
    assert stored(cli) == [0, 1, 1, 1, 1, 2]


def test_a_file_that_grew_before_it_was_compressed_gives_its_new_lines(cli):
    feed(cli, "log", LINES[:4])
    assert feed(cli, "log.1.gz", gzip.compress(TEXT)).requests == 6


def test_with_no_argument_the_rotated_files_are_read_and_nothing_else(cli):
    names = [
        "access.log",
        "access.log.0",
        "access.log.2.gz",
        "access.log-20240131",
        "cache.log",
        "access.log.bak",
    ]
    for name, text in zip(names, LINES, strict=False):
        (cli.directory / name).write_bytes(gzip.compress(text.encode()) if "gz" in name else text.encode())
    train(cli.settings, [])
    assert stored(cli) == [0, 1, 2, 3]


@pytest.mark.parametrize("cut", [10, 70, -5, -1])
def test_a_half_written_line_is_stored_once_it_is_whole(cli, cut):
    cli.log.write_text(LINES[0] + LINES[1][:cut])
    train(cli.settings, [])
    assert stored(cli) == [0]
    cli.log.write_text(LINES[0] + LINES[1])
    train(cli.settings, [])
    assert cli.sql("SELECT content_type FROM access_log") == [("text/html",)] * 2


def test_a_finished_file_needs_no_last_newline(cli):
    assert feed(cli, "saved.log", TEXT.rstrip()).requests == 10
    assert feed(cli, "saved.log", TEXT).requests == 0


def test_lines_that_did_not_parse_are_read_once_the_format_is_set(cli):
    custom = [f"{T0 + n}.000|192.0.2.10|TCP_MISS|200|GET|http://example.com/{n}\n" for n in range(3)]
    for _ in range(2):
        with pytest.raises(PrefetchdError, match="log_format"):
            feed(cli, "log", custom)
    cli.configure(squid={"log_format": "%ts.%03tu|%>a|%Ss|%03>Hs|%rm|%ru"})
    assert feed(cli, "log", custom).requests == 3


def test_a_truncated_archive_fails_and_its_whole_copy_completes_it(cli):
    lines = [line(T0 + n, f"http://example.com/{os.urandom(8).hex()}/{n}") for n in range(5000)]
    packed = gzip.compress("".join(lines).encode())
    with pytest.raises(PrefetchdError, match="truncated"):
        feed(cli, "log.gz", packed[: len(packed) // 2])
    feed(cli, "log.gz", packed)
    assert stored(cli) == list(range(5000))


def test_pruned_lines_do_not_come_back(either_database):
    cli = either_database
    cli.configure(mining={"history": "3s"})
    feed(cli, "log", TEXT)
    assert feed(cli, "log", TEXT).requests == 0
    assert stored(cli) == [6, 7, 8, 9]


def test_long_urls_odd_bytes_and_sql_stay_text(either_database):
    cli = either_database
    long = "http://example.com/" + os.urandom(3900).hex()
    urls = [
        long,
        "http://example.com/');DROP--%s:x\\N\\t?$1",
        "http://example.com/é",
        "http://example.com/BYTE",
    ]
    text = "".join(line(T0 + 10 * v + n, url, f"192.0.2.{v}") for v in range(6) for n, url in enumerate(urls))
    feed(cli, "log", text.encode().replace(b"BYTE", b"\xff"))
    assert sorted(cli.sql("SELECT request_url FROM first_frequency")) == sorted(
        (url.replace("BYTE", "\ufffdFF"),) for url in urls
    )
    assert cli.json("rules", long)["fetch"] == "http://example.com/é"


@pytest.mark.parametrize("pack", [bytes, gzip.compress])
def test_a_large_log_is_read_by_a_second_process_with_the_same_result(cli, monkeypatch, pack):
    monkeypatch.setattr("prefetchd.training.ingest._WORTH_A_PROCESS", 0)
    assert feed(cli, "log", pack(TEXT[:-30])).requests == 9
    assert feed(cli, "log", pack(TEXT + b"junk\n")).malformed == 1
    assert stored(cli) == list(range(10))
    with pytest.raises(PrefetchdError, match="truncated"):
        feed(cli, "other.gz", gzip.compress(TEXT[100:])[:-20])


def test_very_long_urls_are_stored_in_shorter_batches(cli):
    cli.log.write_text("".join(line(T0 + n, f"http://example.com/{n}/{'x' * 8000}") for n in range(1500)))
    batches = []
    with Database(cli.settings) as database:
        Ingester(database, cli.settings, complete=lambda rows: batches.append(len(rows["id"]))).store_path(
            cli.log
        )
    assert sum(batches) == 1500 and max(batches) < 600
