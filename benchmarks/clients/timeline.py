"""Draws a job's requests over time, without prefetching and with the daemon, from a run that was kept.

python -m benchmarks.clients.timeline FOLDER/run-*/SITUATION-CLIENT-SEED TITLE > FILE.svg
"""

import sys
from html import escape
from pathlib import Path

from benchmarks.clients.lines import parse
from benchmarks.clients.proxy import CLIENT_NETWORK, DAEMON_ADDRESS

_WIDTH, _LEFT, _RIGHT, _PANEL, _GAP, _TOP = 760, 20, 24, 170, 44, 96
_WAIT, _HIT, _AHEAD = "#d1495b", "#1b7f4b", "#5b9bd5"
_LEGEND = {
    _WAIT: "The client waits for the origin",
    _AHEAD: "prefetchd fetches",
    _HIT: "The client gets a hit",
}


def _text(x, y, words, more=""):
    return f'<text x="{x:.1f}" y="{y}" {more}>{escape(words)}</text>'


def _bar(x, y, width, height, colour):
    return (
        f'<rect x="{x:.1f}" y="{y:.1f}" width="{max(width, 2.5):.1f}" height="{height:.1f}" fill="{colour}"/>'
    )


def _job(log):
    """The client's lines in order, and the daemon's, with times from the client's first request."""
    lines = sorted((line for line in parse(log.read_text()) if line.method == "GET"), key=lambda x: x.start)
    theirs = [line for line in lines if line.address.startswith(CLIENT_NETWORK)]
    ours = [line for line in lines if line.address == DAEMON_ADDRESS and not line.hit]
    return ([line._replace(end=line.end - theirs[0].start) for line in each] for each in (theirs, ours))


def _panel(name, theirs, ours, top, scale):
    """A row for each of the client's requests. What the daemon fetched in vain has no row."""
    row, rows = _PANEL / len(theirs), {line.url: number for number, line in enumerate(theirs)}
    summary = f"{name}: {max(line.end for line in theirs):.1f} s,"
    summary += f" {sum(line.hit for line in theirs)} hits"
    summary += f" in {len(theirs)} requests (a row each, timed from the first)"
    yield _text(_LEFT, top - 10, summary, 'font-weight="bold"')
    bars = [(rows[line.url], line, _AHEAD) for line in ours if line.url in rows]
    bars += [(number, line, _HIT if line.hit else _WAIT) for number, line in enumerate(theirs)]
    for number, line, colour in bars:
        yield _bar(
            _LEFT + line.start * scale, top + number * row, line.elapsed_ms / 1000 * scale, row, colour
        )


def draw(folder, title):
    (alone, _), (aided, ours) = (_job(folder / name / "bench.log") for name in ("none", "daemon"))
    seconds = max(line.end for line in alone + aided)
    scale, bottom = (_WIDTH - _LEFT - _RIGHT) / seconds, _TOP + 2 * _PANEL + _GAP + 6
    parts = [
        _bar(0, 0, _WIDTH, bottom + 28, "white"),
        _text(_LEFT, 26, title, 'font-size="16" font-weight="bold"'),
    ]
    for number, (colour, meaning) in enumerate(_LEGEND.items()):
        x = _LEFT + (0, 240, 395)[number]
        parts += [_bar(x, 42, 14, 10, colour), _text(x + 20, 52, meaning)]
    tops = _TOP, _TOP + _PANEL + _GAP
    for second in range(0, int(seconds) + 1, 1 + int(seconds) // 10):
        x = _LEFT + second * scale
        parts += [f'<path d="M{x:.1f} {top}v{_PANEL + 6}" stroke="#e3e3e3"/>' for top in tops]
        parts.append(_text(x, bottom + 16, f"{second} s", 'text-anchor="middle" fill="#555"'))
    parts += _panel("Squid alone", alone, [], tops[0], scale)
    parts += _panel("With prefetchd", aided, ours, tops[1], scale)
    size = f'width="{_WIDTH}" height="{bottom + 28}" viewBox="0 0 {_WIDTH} {bottom + 28}"'
    style = 'font-family="sans-serif" font-size="13" fill="#222" role="img"'
    head = f'<svg xmlns="http://www.w3.org/2000/svg" {size} {style}><title>{escape(title)}</title>'
    return "\n".join([head, *parts, "</svg>"])


if __name__ == "__main__":
    print(draw(Path(sys.argv[1]), sys.argv[2]))
