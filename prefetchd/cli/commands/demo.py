import signal

from prefetchd.cli.common import JsonFlag, console, print_json, say, table


def command(as_json: JsonFlag = False) -> None:
    """Show it all working on a private Squid, in half a minute."""
    from prefetchd.sandbox.demo import demonstrate

    # However the demo is ended, its Squid and its daemon are stopped.
    for ending in (signal.SIGTERM, signal.SIGHUP):
        signal.signal(ending, signal.default_int_handler)
    results = demonstrate(say)
    if as_json:
        print_json({name: measured._asdict() for name, measured in results.items()})
        return
    listing = table("", ">Requests", ">Hit ratio", ">Mean wait", ">Origin requests")
    for name, (requests, hit_ratio, wait, origin_requests) in results.items():
        listing.add_row(
            f"{name} prefetchd", str(requests), f"{hit_ratio:.0%}", f"{wait:.0f} ms", str(origin_requests)
        )
    print()
    console().print(listing)
    say(
        "\nThese visitors are made up. For the gain on your own: prefetchd simulate /var/log/squid/access.log"
    )
