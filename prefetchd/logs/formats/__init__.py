"""From the bytes of an access log to Requests.

`wrappers` offers what may be a line's record, and the first format that vouches for its time and URL gets
it. Each line is judged alone, so a log may change its format midway, and the result does not depend on
where reading began. The one exception is the hour that a local time repeats in autumn.

The readers of addresses, names, tags and dates are cached: else `train` on a combined log takes 13% longer.
"""

from prefetchd.logs.formats.fields import LONGEST_LINE
from prefetchd.logs.formats.native import EXTENDED_FORMAT, EXTENDED_SQUID_CONF
from prefetchd.logs.formats.parser import Parser

__all__ = ["EXTENDED_FORMAT", "EXTENDED_SQUID_CONF", "LONGEST_LINE", "Parser"]
