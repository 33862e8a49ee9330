"""ffmpeg as a player that never pauses, on generated films. Films share nothing but their layout."""

from typing import ClassVar

from benchmarks.clients.programs.program import StockedProgram
from benchmarks.clients.shelf import run, shelved
from tests.support.processes import in_background

NEW_FILM = "premiere"  # in no history
SEGMENTS, SEGMENT_SECONDS = 24, 2

_SITE = "http://video.origin.test"
_PLAYLIST_LIFETIME = 3600
_PLAYLISTS = {".m3u8": "application/vnd.apple.mpegurl", ".mpd": "application/dash+xml"}
_MEDIA = {".ts": "video/mp2t", ".m4s": "video/iso.segment"}
# Two renditions, filled up to their bit rates so that a small picture gives segments of a real size.
_ENCODING = (
    "-map 0:v -map 0:v -c:v libx264 -preset ultrafast -g 10 -x264-params nal-hrd=cbr -bufsize 1M "
    "-b:v:0 2M -maxrate:v:0 2M -b:v:1 600k -maxrate:v:1 600k"
)
_HLS = f"-f hls -hls_time {SEGMENT_SECONDS} -hls_playlist_type vod -master_pl_name master.m3u8"


class Player(StockedProgram):
    jobs: ClassVar = {"harbour": 0, "glacier": 90, "orchard": 180}  # each film's hue
    results = "frames"
    entry: str
    packaging: tuple
    playing = ()
    seconds = SEGMENTS * SEGMENT_SECONDS

    def __init__(self, leaves_after=None):
        self._leaving = f"-t {leaves_after}" if leaves_after else ""

    def leaving_after(self, segments):
        """ffmpeg asks one segment ahead."""
        return type(self)(leaves_after=(segments - 0.5) * SEGMENT_SECONDS)

    def material(self):
        films = self.jobs | {NEW_FILM: 270}

        def generate(folder):
            for film, hue in films.items():
                (folder / film).mkdir()
                picture = f"testsrc2=size=160x90:rate=5:duration={self.seconds},hue=h={hue}"
                sound = f"sine=frequency={220 + hue}:sample_rate=8000:duration={self.seconds}"
                inputs = ["-f", "lavfi", "-i", picture, "-f", "lavfi", "-i", sound]
                run("ffmpeg", *inputs, *_ENCODING.split(), *self.packaging, cwd=folder / film)

        return shelved(f"{self.name}-films", (films, self.seconds, _ENCODING, self.packaging), generate)

    def publish(self, catalog, material, released):
        for path in sorted(material.glob("*/*")):
            url = self._url(path.parent.name, path.name)
            if path.suffix in _PLAYLISTS:
                catalog.add(url, path.read_bytes(), _PLAYLISTS[path.suffix], _PLAYLIST_LIFETIME)
            else:
                catalog.add(url, path.read_bytes(), _MEDIA[path.suffix])

    def commands(self, job, home):
        """The best rendition, with a checksum of each packet in place of a screen."""
        output = f"-map 0:v:0 -map 0:a:0? -c copy {self._leaving} -f framecrc frames"
        return [["ffmpeg", "-v", "warning", *self.playing, "-i", self._url(job, self.entry), *output.split()]]

    def _url(self, film, name):
        return f"{_SITE}/{self.name}/{film}/{name}"


class Hls(Player):
    name, entry = "hls", "master.m3u8"
    packaging = (*_HLS.split(), "-var_stream_map", "v:0,name:high v:1,name:low", "%v.m3u8")


class SingleFileHls(Hls):
    name = "hls-single"
    packaging = ("-hls_flags", "single_file", *Hls.packaging)


class Dash(Player):
    name, entry = "dash", "film.mpd"
    packaging = (
        *f"-map 1:a -c:a aac -f dash -seg_duration {SEGMENT_SECONDS}".split(),
        *("-adaptation_sets", "id=0,streams=v id=1,streams=a", entry),
    )


class LiveHls(Hls):
    """A stream whose segments do not exist until the playlist lists them."""

    name, entry = "hls-live", "high.m3u8"
    playing = ("-live_start_index", "0")
    seconds = 10 * SEGMENT_SECONDS
    _AT_FIRST = 4

    def publish(self, catalog, material, released):
        """Each state of the playlist is kept under a fragment, which no request can name."""
        super().publish(catalog, material, released)
        for playlist in material.glob(f"*/{self.entry}"):
            text = playlist.read_text().replace("#EXT-X-PLAYLIST-TYPE:VOD\n", "")
            head, *segments = text.split("#EXTINF")
            for listed in range(1, len(segments) + 1):
                state = "#EXTINF".join([head, *segments[:listed]]).encode()
                url = self._url(playlist.parent.name, f"{self.entry}#{listed}")
                catalog.add(url, state, _PLAYLISTS[".m3u8"], SEGMENT_SECONDS // 2)

    def on_air(self, origin):
        everything = self.catalog()
        playlist = self._url(NEW_FILM, self.entry)

        def state(listed):
            segments = (self._url(NEW_FILM, f"high{number}.ts") for number in range(listed))
            return {url: everything[url] for url in segments} | {playlist: everything[f"{playlist}#{listed}"]}

        def broadcast(over):
            for listed in range(self._AT_FIRST + 1, self.seconds // SEGMENT_SECONDS + 1):
                if not over.wait(SEGMENT_SECONDS):
                    origin.publish(state(listed))

        origin.publish(state(self._AT_FIRST))
        return in_background(broadcast)
