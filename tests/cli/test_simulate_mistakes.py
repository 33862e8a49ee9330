from tests.support.logs import T0, line, visits

URLS = ["http://example.com/a", "http://example.com/b"]


def test_logs_in_the_wrong_order_are_refused_and_an_overlap_is_pointed_out(cli):
    cli.log.write_text(visits(URLS, start=T0 + 3600))
    (older := cli.directory / "access.log.1").write_text(visits(URLS))
    assert "is older than" in cli.run("simulate", cli.log, "--test", older, code=2).stderr
    assert "overlaps" in cli.run("simulate", older, "--test", older).stderr
    assert "overlaps" not in cli.run("simulate", older, "--test", cli.log).stderr


def test_a_short_log_of_mostly_tunnels_comes_with_both_caveats(cli):
    tunnels = (
        line(T0 + n / 6, "example.com:443", method="CONNECT", tag="TCP_TUNNEL/200") for n in range(108)
    )
    cli.log.write_text(visits(URLS) + "".join(tunnels))
    said = cli.run("simulate", cli.log).stderr
    assert "too few" in said
    assert "cover 10% of the lines" in said


def test_a_cache_size_that_lacks_its_unit_is_refused(cli):
    assert "256MB" in cli.run("simulate", cli.log, "--cache-size", "256", code=2).stderr
