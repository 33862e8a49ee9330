from prefetchd.query.habits import Habits
from prefetchd.query.question import Depth, parse_support

OLD, NEW = Depth(parse_support(["1%", "5"]), 2), Depth(parse_support(["3"]), 4)


def test_old_habits_fade_and_their_file_stays_small(tmp_path):
    habits = Habits(path := tmp_path / "habits")
    for depth, times in ((OLD, 2), (NEW, 5000)):
        for _ in range(times):
            habits.note(depth)
        assert habits.depths() == [depth]
    assert path.stat().st_size < 20_000


def test_damaged_lines_are_passed_over(tmp_path):
    habits = Habits(path := tmp_path / "habits")
    path.write_bytes(b"1 0 5 2\n1 100 0 2\n1 100 5 9999\n\xff\n1 100\n1 100 5 2\n" * 2)
    assert habits.depths() == [OLD]
