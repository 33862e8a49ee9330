"""Log lines for tests."""

T0 = 1_700_000_000


def line(
    time, url, client="192.0.2.10", *, elapsed=10, tag="TCP_MISS/200", size=1000, method="GET", user="-"
):
    """A native line, logged at `time`."""
    peer = "HIER_DIRECT/198.51.100.5" if "MISS" in tag else "HIER_NONE/-"
    return f"{time:.3f} {elapsed:6d} {client} {tag} {size} {method} {url} {user} {peer} text/html\n"


def visits(urls, count=6, start=T0):
    """The lines of `count` clients who each ask for `urls` in order, a second apart."""
    return "".join(
        line(start + visitor * (len(urls) + 1) + step, url, f"192.0.2.{visitor + 1}")
        for visitor in range(count)
        for step, url in enumerate(urls)
    )
