"""The `common` and `combined` formats, with the columns that Squid and web servers usually add to them."""

import re

from prefetchd.logs.formats.fields import CHAIN, checked_request, logged_headers
from prefetchd.logs.formats.tags import CACHE_WORDS
from prefetchd.logs.formats.times import HTTPD_TIME, Calendar
from prefetchd.model import Request

_TIME = rf"\[({HTTPD_TIME})\]"
# Squid escapes no quote in these formats, so the URL runs to the next space. A web server logs whatever
# came in place of a request line, with an error.
_REQUEST = re.compile(
    rf"""(?x) \ {_TIME} (?P<added> (?: \ ++ (?: [^ "\[]++ | "[^ "]*+" (?= \ " ) ) ){{0,2}} ) \ ++
    " (?: (?P<method> [^ ]++ ) \ (?P<url> [^ ]++ (?= \ [A-Z] ) | /[^ "]*+ (?= " ) )
          (?: \ (?:HTTP|NONE|FTP|ICY|ICP|HTCP)/[\d.]++ )?
        | (?: [^"\\] | \\. )*+ (?= "\ 4\d\d\  ) ) "
    (?P<word> \ [A-Z]++ )? \ ++ (?P<status> \d{{1,3}} | - ) \ ++ (?P<size> \d++ | - ) (?! [^ ] )""",
    re.ASCII,
)
_LONGEST_START = 1024
# What precedes the time: Apache's virtual host or a prefix with no space behind it; the client, perhaps with
# X-Forwarded-For beside it; the ident and the user.
_WHO = re.compile(
    rf"""(?x)
    (?: (?P<server> [A-Za-z\d][\w.-]*+ ) : (?P<port> \d{{1,5}} ) \ (?= {CHAIN} \ -\  )
      | [^ ]* [|>\]:] (?= \d++ (?: \.\d++ ){{3}} \  ) )?
    (?: (?P<address> {CHAIN} ) \ ++ (?: (?: /\  )? ["(]? (?P<forwarded> {CHAIN} | - ) [")]? \ (?= -\  ) )?
      | (?P<name> [^ ]{{1,255}}+ ) \ ++ )
    (?P<ident> [^ ]++ ) \ ++ (?P<user> .{{1,512}} )""",
    re.ASCII,
)
_ANOTHER_RECORD = re.compile(rf'{_TIME} "')
_TAG = re.compile(r'(?:^|") ((?:TCP|UDP|TAG|NONE|ICP|ERR)[A-Z_]*+):([A-Z0-9_]++)(?![^ ])')
_HEADERS = re.compile(r" \[[^\[\]]*+\] \[")
_REFERER_AND_AGENT = re.compile(r'(?: "(?:[^"\\]|\\.)*+"){2}')
_CACHE_WORD = re.compile(rf'(?<![^ "=\[(:|])(TCP_[A-Z_]++|(?i:{CACHE_WORDS}))(?![^ "\]),:|])')
_CACHE_WORD_AS_USER = re.compile(rf"(?:^|(?: -)? )((?=[A-Z]++$)(?:{CACHE_WORDS}))$")
_FORWARDED = re.compile(rf' (?:(?i:[\w-]*(?:xff|forwarded)[\w-]*)=)?"?({CHAIN})(?![^ "])')
# Nexus has the request's size where the reply's belongs, and then the reply's size and the milliseconds.
_NEXUS = re.compile(r' (\d++) (\d++) "[^"]*+"(?P<thread> \[[^\]]++\])?')


class HttpdFormat:
    def __init__(self, calendar: Calendar) -> None:
        self._calendar = calendar

    def read(self, line: str, whole: bool) -> tuple[str, Request] | None:
        start = line.find(" [", 0, _LONGEST_START)
        match = _REQUEST.match(line, start) if start > 0 else None
        who = match and _WHO.fullmatch(line[:start].rstrip(" "))
        if not match or not who or _ANOTHER_RECORD.search(rest := line[match.end() :]):
            return None
        when, method, url, status, size = match.group(1, "method", "url", "status", "size")
        url = url or "-"
        user, forwarded, elapsed_ms = who["user"], who["forwarded"], None
        # The last tag is Squid's; a User-Agent could hold another.
        trailer = _HEADERS.split(rest, 1)[0]
        result, hierarchy = (_TAG.findall(trailer) or [(None, None)])[-1]
        if (nexus := _NEXUS.fullmatch(trailer)) and (size == "-" or nexus["thread"]):
            size, elapsed_ms = nexus[1], nexus[2]
        elif not result:
            quoted = _REFERER_AND_AGENT.search(trailer)
            added = trailer[: quoted.start()] + trailer[quoted.end() :] if quoted else trailer
            if word := _CACHE_WORD.search(f"{match['added']}{match['word'] or ''}{added}"):
                result = word[1]
            elif word := _CACHE_WORD_AS_USER.search(user):
                result, user = word[1], user[: word.start()]
            elif word := _CACHE_WORD_AS_USER.match(who["ident"]):
                result = word[1]
            if quoted and (chain := _FORWARDED.search(added)):
                forwarded = forwarded or chain[1]
        if who["server"] and url.startswith("/"):
            url = _site(who["server"], who["port"]) + url
        request = checked_request(
            self._calendar.httpd_time(when), who["address"] or who["name"], status, method, url,
            elapsed_ms=elapsed_ms, size=size, user=user, result=result, hierarchy=hierarchy,
            headers=logged_headers(rest), forwarded=forwarded,
        )  # fmt: skip
        return ("combined" if rest.startswith(' "') else "common", request) if request else None

    def glued_at(self, line: str) -> int | None:
        # These lines begin with the client, and nothing tells where the torn text ends and its name begins.
        return None


def _site(server: str, port: str) -> str:
    host = server.lower()
    return {"80": f"http://{host}", "443": f"https://{host}"}.get(port, f"http://{host}:{port}")
