import gzip

import pytest

from prefetchd.logs.reader import LogReader
from prefetchd.model import PrefetchdError
from tests.support.logs import T0, line


def test_numbers_count_blank_and_malformed_lines_too(tmp_path):
    lines = [
        line(T0 + n, f"http://example.com/{n}") if n % 7 > 1 else "junk\n"[n % 7 * 4 :]
        for n in range(1, 3000)
    ]
    path = tmp_path / "access.log"
    path.write_text("".join(lines).rstrip())
    numbered = [(number, request.url) for number, request in LogReader(path).numbered()]
    assert numbered == [(n, f"http://example.com/{n}") for n in range(1, 3000) if n % 7 > 1]


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be"])
def test_a_log_that_passed_through_windows_reads_the_same(tmp_path, encoding):
    text = line(T0, "http://example.com/é") + line(T0 + 1, "http://example.com/b", user="pat doe")
    (tmp_path / "clean").write_text(text)
    (tmp_path / "windows").write_bytes(text.replace("\n", "\r\n\r\n").encode(encoding))
    reader = LogReader(tmp_path / "windows")
    assert list(reader) == list(LogReader(tmp_path / "clean"))
    assert (reader.parser.lines, reader.parser.malformed) == (2, 0)


def test_a_log_with_no_record_fails_but_an_empty_one_does_not(tmp_path):
    path = tmp_path / "access.log"
    path.write_text("\n\n")
    assert list(LogReader(path)) == []
    path.write_text('{"a":1}\n')
    with pytest.raises(PrefetchdError, match=r"access\.log: no line parses.*JSON"):
        list(LogReader(path))


def test_a_truncated_archive_gives_its_whole_lines_first(tmp_path):
    urls = [f"http://example.com/{n}" for n in range(500)]
    path = tmp_path / "access.log.gz"
    path.write_bytes(gzip.compress("".join(line(T0, url) for url in urls).encode())[:-200])
    found = []
    with pytest.raises(PrefetchdError, match="truncated"):
        found.extend(request.url for request in LogReader(path))
    assert len(found) > 300
    assert found == urls[: len(found)]
