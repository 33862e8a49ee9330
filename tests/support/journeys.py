"""Logs whose gain from prefetching is known beforehand."""

import random

from tests.support.logs import T0, line

PAUSE = 400  # between visitors: longer than the assumed lifetime, so each finds the cache cold


def visitors(journey, count, first=0, **options):
    """`journey(n)` gives the URLs that visitor n asks for, two seconds apart."""
    return "".join(
        line(T0 + n * PAUSE + 2 * step, url, f"10.0.{n // 250}.{n % 250 + 1}", elapsed=200, **options)
        for n in range(first, first + count)
        for step, url in enumerate(journey(n))
    )


def page_then_picture(n):
    return [f"http://a.example/{n % 5}.html", f"http://a.example/{n % 5}.png"]


def picture_half_the_time(n):
    page, picture = page_then_picture(n)
    return [page, picture if random.Random(n).random() < 0.5 else never_again(n)[0]]


def never_again(n):
    return [f"http://a.example/{n}/once.html", f"http://a.example/{n}/once.png"]
