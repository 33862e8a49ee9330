"""The clients: for each, its jobs, how to run it, and what the origin publishes for it."""

from benchmarks.clients.programs.apt import Apt
from benchmarks.clients.programs.chromium import Chromium
from benchmarks.clients.programs.ffmpeg import Dash, Hls, LiveHls, SingleFileHls
from benchmarks.clients.programs.npm_clients import Npm, NpmCi
from benchmarks.clients.programs.python_clients import OldPip, Pip, Uv

# Those that take no numbers from a seed.
PROGRAMS = {
    each.name: each()
    for each in (Apt, Pip, OldPip, Uv, Npm, NpmCi, Hls, Dash, SingleFileHls, LiveHls, Chromium)
}
