"""A scripted HLS player, on made-up films of any length and bit rate. Unlike ffmpeg, it can tell stalls."""

import json
import sys
from dataclasses import dataclass, replace
from pathlib import Path
from typing import ClassVar

from benchmarks.clients.lines import misses
from benchmarks.clients.programs.ffmpeg import NEW_FILM, SEGMENT_SECONDS
from benchmarks.clients.programs.program import MadeUpProgram

_PLAYLIST = "application/vnd.apple.mpegurl"


@dataclass(frozen=True, repr=False)
class Viewer(MadeUpProgram):
    segments: int
    segment_size: int
    buffer: int = 0  # segments that it keeps ahead of the picture; with 0 it never pauses
    leaves_after: int | None = None

    name = "viewer"
    jobs: ClassVar = dict.fromkeys(("harbour", "glacier", "orchard"))
    results = "received"

    def leaving_after(self, segments):
        return replace(self, leaves_after=segments)

    def fill(self, catalog):
        for film in (*self.jobs, NEW_FILM):
            playlist, *segments = self._urls(film)
            text = f"#EXTM3U\n#EXT-X-TARGETDURATION:{SEGMENT_SECONDS}\n#EXT-X-PLAYLIST-TYPE:VOD\n"
            for url in segments:
                text += f"#EXTINF:{SEGMENT_SECONDS},\n{url.rpartition('/')[2]}\n"
                catalog.add(url, self.segment_size, "video/mp2t")
            catalog.add(playlist, f"{text}#EXT-X-ENDLIST\n".encode(), _PLAYLIST, 3600)

    def written_visit(self, job):
        playlist, *segments = self._urls(job)
        first = misses({playlist: 30 * self.segments}, _PLAYLIST)
        pace = SEGMENT_SECONDS if self.buffer else 0
        return first + misses(dict.fromkeys(segments, self.segment_size), "video/mp2t", first[0].end, pace)

    def commands(self, job, home):
        numbers = SEGMENT_SECONDS, self.buffer, self.leaves_after or self.segments
        script = Path(__file__).with_name("player.py")
        return [[sys.executable, "-P", script, self._urls(job)[0], *map(str, numbers)]]

    def waited(self, home, seconds):
        """For downloads alone, and not while its buffer was full."""
        return self.figures(home)["waited"]

    def figures(self, home):
        return json.loads((home / "figures").read_text())

    def _urls(self, film):
        folder = f"http://video.origin.test/films/{film}"
        return [f"{folder}/film.m3u8", *(f"{folder}/part{number}.ts" for number in range(self.segments))]
