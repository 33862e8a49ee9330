"""The `common` and `combined` formats, with or without Squid's trailing result tag."""

import re

from prefetchd.logs.formats.fields import checked_request, logged_headers
from prefetchd.logs.formats.times import httpd_time
from prefetchd.model import Request

_TIME = r"\[(\d\d?/[A-Za-z]{3}/\d{4}:\d\d:\d\d:\d\d(?: [+-]\d{4})?)\]"
# Squid escapes no quote in these formats, so the URL runs to the next space.
_LINE = re.compile(
    rf'([^ ]{{1,255}}+) ++[^ ]++ ++(.{{1,512}}?) {_TIME} ++"([^ ]++) ([^ ]++) '
    r'(?:HTTP|NONE|FTP|ICY|ICP|HTCP)/[\d.]++" ++(\d{1,3}|-) ++(\d++|-)(?![^ ])(.*)',
    re.ASCII,
)
_ANOTHER_RECORD = re.compile(rf'{_TIME} "')
_TAG = re.compile(r'(?:^|") ((?:TCP|UDP|TAG|NONE|ICP|ERR)[A-Z_]*+):([A-Z0-9_]++)(?![^ ])')

_HEADERS = re.compile(r" \[[^\[\]]*+\] \[")


class HttpdFormat:
    def read(self, line: str, whole: bool) -> tuple[str, Request] | None:
        match = _LINE.match(line)
        if not match:
            return None
        address, user, when, method, url, status, size, rest = match.groups()
        if _ANOTHER_RECORD.search(rest):
            return None
        # The last tag is Squid's; a User-Agent could hold another.
        tags = _TAG.findall(_HEADERS.split(rest, 1)[0])
        result, hierarchy = tags[-1] if tags else (None, None)
        request = checked_request(
            httpd_time(when), address, status, method, url, size=size, user=user,
            result=result,
            hierarchy=hierarchy, headers=logged_headers(rest),
        )  # fmt: skip
        return ("combined" if rest.startswith(' "') else "common", request) if request else None

    def glued_at(self, line: str) -> int | None:
        # These lines begin with the client, and nothing tells where the torn text ends and its name begins.
        return None
