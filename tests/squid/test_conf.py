import pytest

from prefetchd.sandbox.site import Reply, visit
from prefetchd.sandbox.squid import Squid, free_port
from prefetchd.squid.conf import find_conf, read_conf


@pytest.mark.parametrize(
    ("text", "largest"),
    [
        ("", 512 << 10),
        ("maximum_object_size 1 GB", 512 << 10),
        ("cache_dir ufs /cache 100 16 256", 4 << 20),
        ("cache_dir ufs /cache 100 16 256\nmaximum_object_size 1.5 GB # packages", 3 << 29),
        ("cache_dir rock /a 100 max-size=32768\ncache_dir ufs /b 100 16 256 \\\n max-size=900000", 900_000),
        ("maximum_object_size_in_memory 1 GB\ncache_mem 8 MB\n#cache_mem 2 GB", 8 << 20),
        ("maximum_object_size_in_memory lots\ncache_dir\nhttp_port", 512 << 10),
    ],
)
def test_the_largest_object_is_the_most_that_any_store_takes(tmp_path, text, largest):
    (tmp_path / "own.inc").write_text(text)
    (path := tmp_path / "squid.conf").write_text(f"include {tmp_path}/*.inc\ninclude {path}")
    assert read_conf(path).largest_object == largest


def test_a_running_squid_is_found_by_its_port_and_keeps_what_its_file_says(squid, site):
    with Squid("maximum_object_size 100 KB\nmaximum_object_size_in_memory 1 MB") as other:
        assert [find_conf(each.port).path for each in (squid, other)] == [squid.config, other.config]
        assert find_conf(free_port()) is None
        for more, kept in (-5000, True), (5000, False):
            site.default = Reply(b"x" * (find_conf(other.port).largest_object + more))
            assert [visit(other.port, site.url(f"/{more}")).hit for _ in range(2)] == [False, kept]
