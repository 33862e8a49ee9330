"""The syntax of Squid's logformat strings: literal text and %codes, with their quoting."""

import re
from typing import NamedTuple
from urllib.parse import unquote_to_bytes

from prefetchd.logs.formats.fields import decode
from prefetchd.model import UsageError

LONGEST_FORMAT = 4096

_CODES = """
    >a >A >p >eui >la >lp >qos >nfmark >handshake la lp <a <A <p <la <lp <qos <nfmark oa
    ts tu tl tg tS tr dt <pt <tt busy_time un ul ue ui us credentials et ea sn note master_xaction
    rm >rm <rm ru >ru <ru rp >rp <rp rv >rv <rv >v rG >rs <rs >rd <rd >rP <rP >h >ha <h mt
    Hs >Hs <Hs Ss Sh st >st <st >sh <sh <sH <sS <bs err_code err_detail request_attempts byte
"""
_FIELD = re.compile(
    r"""%(?P<quoting>["'\[#/]?)(?P<left>-?)(?P<width>\d{0,6})(?:\.(?P<cap>\d{0,6}))?(?:\{(?P<before>[^}]*)\})?"""
    r"(?:(?P<foreign>(?!http::)[a-z_]+::[<>]{0,2}\w+)|(?:http::)?"
    rf"(?P<code>{'|'.join(sorted(_CODES.split(), key=len, reverse=True))}|%))"
    r"(?(before)|(?:\{(?P<after>[^}]*)\})?)",
    re.ASCII,
)
_CONTEXT_AFTER = {("", '"'): '"', ('"', '"'): "", ("", "["): "[", ("[", "]"): ""}
_BACKSLASHED = re.compile(r'\\([\\"rnt])')
_CONTROLS = {"r": "\r", "n": "\n", "t": "\t"}


class Field(NamedTuple):
    code: str
    argument: str | None = None
    quoting: str = ""  # one of " ' [ # /, or empty for the code's own default
    padding: str = ""  # "before" or "after"
    cap: int | None = None

    def unquoted(self, text: str) -> str:
        if self.quoting == "/" and len(text) > 1 and text[0] == text[-1] == '"':
            text = text[1:-1]
        if "\\" in text and self.quoting in ('"', "/", "["):
            text = _BACKSLASHED.sub(lambda found: _CONTROLS.get(found[1], found[1]), text)
        if "%" in text and self.quoting in ("#", "["):
            text = decode(unquote_to_bytes(text))
        return text

    def may_be_cut(self, text: str) -> bool:
        # Squid cuts after quoting, and leaves no mark.
        return self.cap is not None and len(text.encode()) >= self.cap


def tokens(logformat: str) -> list[str | Field]:
    """Literal text and fields in turn. The whole squid.conf line is taken too."""
    if len(logformat) > LONGEST_FORMAT:
        raise UsageError(f"squid.log_format: must be at most {LONGEST_FORMAT} characters long")
    text = re.sub(r"\Alogformat\s+\S+\s+", "", _one_line(logformat))
    result: list[str | Field] = []
    position, context = 0, ""
    while position < len(text):
        token: str | Field
        if text[position] != "%":
            token = text[position:].partition("%")[0]
            position += len(token)
            # A field between quotes or brackets is quoted to suit them.
            for character in token:
                context = _CONTEXT_AFTER.get((context, character), context)
        elif match := _FIELD.match(text, position):
            token, position = _token(match, context), match.end()
        else:
            raise UsageError(
                f"squid.log_format: {text[position:].split()[0][:40]} is no logformat code of Squid's. "
                'For the log of another server, try "auto".'
            )
        if isinstance(token, str) and result and isinstance(result[-1], str):
            result[-1] += token
        else:
            result.append(token)
    return result


def _one_line(pasted: str) -> str:
    """Joins continued lines as Squid does, and leaves out the lines that are often copied along."""
    lines = map(str.strip, re.sub(r"\\[ \t]*\r?\n[ \t]*", "", pasted).split("\n"))
    return " ".join(line for line in lines if line and not re.match(r"# |access_log\s", line))


def _token(match: re.Match[str], context: str) -> str | Field:
    code, argument = match["code"] or match["foreign"], match["before"] or match["after"]
    if code == "%":
        return "%"
    if code == "byte" and argument and re.fullmatch("[0-9]{1,3}", argument):
        return chr(int(argument))
    padding = ("after" if match["left"] else "before") if match["width"] else ""
    return Field(
        code, argument, match["quoting"] or context, padding, int(match["cap"]) if match["cap"] else None
    )
