import os
import signal

import pytest

from prefetchd.model import PrefetchdError
from prefetchd.training.offload import in_child
from tests.support.logs import T0, line


def test_items_come_in_order_from_another_process_and_then_the_failure():
    def items():
        yield from ((number, os.getpid()) for number in range(100))
        raise PrefetchdError("damaged")

    got = []
    with pytest.raises(PrefetchdError, match="damaged"):
        got.extend(in_child(items()))
    assert [number for number, pid in got if pid != os.getpid()] == list(range(100))


def test_a_killed_child_is_an_error_and_not_the_end_of_the_items():
    def items():
        yield os.kill(os.getpid(), signal.SIGKILL)

    with pytest.raises(PrefetchdError, match="killed"):
        list(in_child(items()))


def test_a_large_file_on_standard_input_is_read_by_the_child(cli):
    cli.log.write_text("".join(line(T0 + n, f"http://example.com/{n:0500}") for n in range(5000)))
    with cli.log.open() as log:
        cli.run("train", "-", stdin=log)
    assert cli.sql("SELECT count(*) FROM access_log") == [(5000,)]
