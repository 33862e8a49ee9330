from prefetchd.daemon.gathering import BUSY, PAUSE, Gathering


def pauses(gathering, start, lines_a_second):
    """Over one second, in which the log is read a hundred times."""
    return [gathering.pause_after(lines_a_second // 100, start + step / 100) for step in range(1, 101)]


def test_lines_gather_only_while_many_come():
    gathering = Gathering(0)
    assert set(pauses(gathering, 0, BUSY // 2)) == {0}
    assert set(pauses(gathering, 1, BUSY * 2)[50:]) == {PAUSE}
    assert set(pauses(gathering, 2, BUSY // 2)[50:]) == {0}


def test_the_first_line_after_a_silence_ends_the_gathering():
    gathering = Gathering(0)
    pauses(gathering, 0, BUSY * 2)
    assert gathering.pause_after(1, 60) == 0


def test_a_lone_burst_is_no_load():
    assert Gathering(0).pause_after(BUSY // 10, 0.001) == 0
