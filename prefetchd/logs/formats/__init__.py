"""From the bytes of an access log to Requests.

Each line is judged alone, so the result never depends on where reading began, and a log may change its
format midway. A format either vouches for a line's time and URL or declines it.
"""

from prefetchd.logs.formats.fields import LONGEST_LINE
from prefetchd.logs.formats.native import EXTENDED_FORMAT, EXTENDED_SQUID_CONF
from prefetchd.logs.formats.parser import Parser

__all__ = ["EXTENDED_FORMAT", "EXTENDED_SQUID_CONF", "LONGEST_LINE", "Parser"]
