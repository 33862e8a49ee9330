import asyncio

import pytest

from prefetchd.logs.tail import Tail


@pytest.fixture(params=["inotify", "polling"])
def log(request, tmp_path, monkeypatch):
    if request.param == "polling":
        monkeypatch.setattr("sys.platform", "darwin")
    return tmp_path / "access.log"


def append(path, data):
    with path.open("ab") as file:
        file.write(data)


async def read(tail):
    return await asyncio.wait_for(tail.lines(), 10)


async def test_it_starts_at_the_end_and_keeps_a_half_written_line_whole(log):
    append(log, b"old\nhal")
    async with Tail(log) as tail:
        append(log, b"f\nnext")
        assert await read(tail) == b"half\n"


async def test_it_waits_for_a_missing_log_and_reads_it_from_the_start(log):
    async with Tail(log) as tail:
        assert isinstance(tail.error, FileNotFoundError)
        asyncio.get_running_loop().call_later(0.1, append, log, b"first\n")
        assert await read(tail) == b"first\n"
        assert tail.error is None


async def test_it_follows_both_the_renamed_file_and_its_successor(log):
    log.touch()
    async with Tail(log) as tail:
        old = log.rename(log.with_suffix(".1"))
        for path, data in ((old, b"1\n"), (log, b"2\n"), (old, b"3\n")):
            append(path, data)
            assert await read(tail) == data


@pytest.mark.parametrize("after", [b"x\n", b"longer than before\n"])
async def test_it_starts_again_after_truncation(log, after):
    append(log, b"before\n")
    async with Tail(log) as tail:
        log.write_bytes(after)
        assert await read(tail) == after


async def test_inotify_still_wakes_it_after_writes_that_came_while_it_was_busy(tmp_path, monkeypatch):
    monkeypatch.setattr("prefetchd.logs.tail._POLL_WITH_INOTIFY", 3600)
    (log := tmp_path / "access.log").touch()
    async with Tail(log) as tail:
        for _ in range(3):
            asyncio.get_running_loop().call_later(0.02, append, log, b"awaited\n")
            assert await read(tail) == b"awaited\n"
            for _ in range(3):
                append(log, b"busy\n")
                await asyncio.sleep(0.01)
            assert await read(tail) == b"busy\n" * 3
