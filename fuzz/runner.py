"""Run a check under atheris, from seeds in a temporary corpus. Arguments go to libFuzzer."""

import sys
import tempfile
from pathlib import Path

import atheris

with atheris.instrument_imports(include=["prefetchd"]):
    from fuzz import checks

_DEFAULTS = ["-max_total_time=180", "-timeout=5", "-max_len=2048", "-print_final_stats=1"]
# Coverage cannot see inside a regular expression, so the fuzzer is told what the patterns look for.
_WORDS = [
    *rb"""%ts %tu %tS %tl %tg %tr %>a %un %rm %ru %>ru %>rp %>Hs %mt %>h %note %byte{0} %ssl::>sni %% %#
    %" %[ %/ %' .0 .9 %-9 {%c} {%s} {%r} {%y%e} {%Z} {Accept-Encoding} %00 %0A %40 %FF %20 \n \r\n \" ://
    @ NONE ae="-" -/- 1700000000.120 99999999999999999999 +9999 TCP_MISS/200 HIER_NONE/-""".split(),
    *(b"\0", b"\r", b"\t", b" - ", b" [] []", b"\xef\xbb\xbf", b"\xed\xa0\x80", "\u0663\u0085".encode()),
]


def run(check: str, seeds: str) -> None:
    with tempfile.TemporaryDirectory() as folder:
        corpus, words = Path(folder, "corpus"), Path(folder, "words")
        corpus.mkdir()
        words.write_text("".join('"' + "".join(f"\\x{byte:02x}" for byte in word) + '"\n' for word in _WORDS))
        for number, seed in enumerate(getattr(checks, seeds)):
            Path(corpus, str(number)).write_bytes(seed + b"\n")
        atheris.Setup(
            [sys.argv[0], *_DEFAULTS, f"-dict={words}", *sys.argv[1:], str(corpus)], getattr(checks, check)
        )
        atheris.Fuzz()
