from prefetchd.sandbox.squid import Squid
from tests.support.lab import Lab
from tests.support.processes import Cli, wait_for


def test_a_rule_learned_at_one_node_prefetches_at_the_other_across_a_restart(
    cli, squid, site, postgres, request
):
    (elsewhere := cli.directory / "south").mkdir()
    north, south = Lab(cli, squid, site), Lab(Cli(elsewhere), Squid().__enter__(), site)
    request.addfinalizer(south.squid.__exit__)
    url = postgres.new_database()
    daemons = []
    for name, lab in (("north", north), ("south", south)):
        lab.cli.configure(database={"url": url}, node={"name": name})
        daemons.append(lab.cli.start())
        request.addfinalizer(daemons[-1].kill)

    def browse(*paths):
        for path in paths:
            for visitor in range(5):
                north.visit(path, f"127.0.1.{visitor + 1}")

    browse("/a", "/b")
    wait_for(lambda: north.stored("/b") == 5)
    south.cli.run("train")
    for daemon in daemons:
        daemon.wait_to_say("loaded 1 rule")

    postgres.stop()
    try:
        south.visit("/a")
        south.wait_for_line("/b")
        assert south.visit("/b").hit
        browse("/x", "/y")
        for daemon in daemons:
            daemon.wait_to_say("Prefetching goes on")
    finally:
        postgres.start()
    for daemon in daemons:
        daemon.wait_to_say("recovered: database")

    north.cli.run("train")
    daemons[1].wait_to_say("loaded ", times=2)
    south.visit("/x")
    south.wait_for_line("/y")
    assert south.visit("/y").hit
    south.wait_for_line("/y", times=2)
    for daemon in daemons:
        daemon.stop()
        assert daemon.output.count("Prefetching goes on") == 1
    by_node = (
        "SELECT node, count(*) FROM access_log JOIN log_source s ON s.id = source_id GROUP BY 1 ORDER BY 1"
    )
    assert cli.sql(by_node) == [("north", 20), ("south", 4)]
