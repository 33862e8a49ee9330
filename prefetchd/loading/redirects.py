"""Where a redirect leads. Its target is a stranger's URL, so it must pass the guard like any other."""

import re

from prefetchd.model import REDIRECTS, Outcome, Result
from prefetchd.parsing.links import absolute

MOST_REDIRECTS = 5  # in a row

_LOGIN = re.compile(r"^([^/]*//)[^/]*@")
_BAD_PORT = re.compile(r"[^/]*//[^/:\[]*:\d*[^\d/]")  # such as the start of a password that holds a slash


def is_redirect(outcome: Outcome) -> bool:
    """Squid may turn us away with a redirect of its own."""
    return outcome.status in REDIRECTS and outcome.result is not Result.DENIED


def target_of(redirect: Outcome) -> str:
    """Empty if it names no web address."""
    return sendable(absolute(redirect.prefetch.url, redirect.location))


def sendable(url: str) -> str:
    """As Squid would log it, with no login and no fragment. Empty if it is no web address."""
    url = absolute("", _LOGIN.sub(r"\1", url))
    return "" if _BAD_PORT.match(url) else url


def without_query(url: str) -> str:
    """For showing, since a query may be a token."""
    return "".join(url.partition("?")[:2])[:2000]
