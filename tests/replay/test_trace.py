import random

from prefetchd.config import Settings
from prefetchd.logs.survey import Survey
from prefetchd.replay.trace import Trace, newest_gets
from tests.support.logs import T0, line

# Many lines share their time.
LINES = [line(T0 + n // 3, f"http://a.example/{n % 7}", f"192.0.2.{n % 2}") for n in range(60)]


def files(folder, *parts):
    for number, part in enumerate(parts):
        (folder / str(number)).write_text("".join(part))
    return [folder / str(number) for number in range(len(parts))]


def requests(paths):
    trace = Trace.read(paths, [], Settings(), Survey())
    return trace.train, [request for _, request in trace.test], newest_gets(paths, Settings(), 20, Survey())


def test_neither_the_order_of_lines_nor_their_files_matter(tmp_path):
    expected = requests(files(tmp_path, LINES))
    shuffled = random.Random(1).sample(LINES, len(LINES))
    assert requests(files(tmp_path, shuffled)) == expected
    assert requests(files(tmp_path, shuffled[25:], shuffled[:35])) == expected


def test_a_line_that_one_file_holds_twice_counts_twice(tmp_path):
    trace = Trace.read(files(tmp_path, LINES[:1] * 2, LINES[:1] * 2), [], Settings(), Survey())
    assert len(trace.train) + len(trace.test) == 2


def test_line_numbers_go_on_through_the_files_as_named(tmp_path):
    train, *tests = files(tmp_path, LINES[:3], ["junk\n", LINES[9], "\n"], [LINES[6]])
    assert [number for number, _ in Trace.read([train], tests, Settings(), Survey()).test] == [4, 2]
