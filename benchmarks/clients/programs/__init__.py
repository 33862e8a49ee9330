"""The real clients: for each, three jobs, how to run it, and what the origin publishes for it."""

from benchmarks.clients.programs.apt import Apt
from benchmarks.clients.programs.chromium import Chromium
from benchmarks.clients.programs.ffmpeg import Dash, Hls, LiveHls, SingleFileHls
from benchmarks.clients.programs.npm import Npm
from benchmarks.clients.programs.pip import Pip

PROGRAMS = {each.name: each() for each in (Apt, Pip, Npm, Hls, Dash, SingleFileHls, LiveHls, Chromium)}
