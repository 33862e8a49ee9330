from prefetchd.mining.support import parse_support
from prefetchd.query.question import Depth
from prefetchd.query.recent_depths import RecentDepths

OLD, NEW = Depth(parse_support(["1%", "5"]), 2), Depth(parse_support(["3"]), 4)


def test_old_depths_fade_and_their_file_stays_small(tmp_path):
    recent = RecentDepths(path := tmp_path / "habits")
    for depth, times in ((OLD, 2), (NEW, 5000)):
        for _ in range(times):
            recent.note(depth)
        assert recent.repeated() == [depth]
    assert path.stat().st_size < 20_000


def test_damaged_lines_are_passed_over(tmp_path):
    recent = RecentDepths(path := tmp_path / "habits")
    path.write_bytes(b"1 0 5 2\n1 100 0 2\n1 100 5 9999\n\xff\n1 100\n1 100 5 2\n" * 2)
    assert recent.repeated() == [OLD]
