import signal

from prefetchd.cli.common import JsonFlag, console, print_json, say, table


def command(as_json: JsonFlag = False) -> None:
    """Show it all working on a private Squid, in under a minute."""
    from prefetchd.sandbox.pip_demo import demonstrate_pip
    from prefetchd.sandbox.web_demo import demonstrate_web

    # However the demo is ended, its Squid and its daemon are stopped.
    for ending in (signal.SIGTERM, signal.SIGHUP):
        signal.signal(ending, signal.default_int_handler)
    pip_runs = demonstrate_pip(say)
    say("")
    browsing = demonstrate_web(say)
    if as_json:
        pip = {name: run._asdict() for name, run in pip_runs.items()}
        print_json({name: measured._asdict() for name, measured in browsing.items()} | {"pip": pip or None})
        return
    downloads = table("A real pip", ">Time", ">Misses", ">Origin requests")
    for name, (seconds, misses, origin_requests) in pip_runs.items():
        downloads.add_row(f"{name} prefetchd", f"{seconds:.1f} s", str(misses), str(origin_requests))
    visits = table("A site's visitors", ">Requests", ">Hit ratio", ">Mean wait", ">Origin requests")
    for name, (requests, hit_ratio, wait, origin_requests) in browsing.items():
        visits.add_row(
            f"{name} prefetchd", str(requests), f"{hit_ratio:.0%}", f"{wait:.0f} ms", str(origin_requests)
        )
    for listing in (downloads, visits):
        if listing.row_count:
            print()
            console().print(listing)
    say("\nThis traffic is made up. For the gain on your own: prefetchd simulate /var/log/squid/access.log")
