"""The clients: for each, its jobs, how to run it, and what the origin publishes for it."""

from benchmarks.clients.programs.apt import Apt
from benchmarks.clients.programs.chromium import Chromium
from benchmarks.clients.programs.ffmpeg import Dash, Hls, LiveHls, SingleFileHls
from benchmarks.clients.programs.locked import PipRequirements, UvSync
from benchmarks.clients.programs.npm_clients import Npm, NpmCi, ToolsNpm
from benchmarks.clients.programs.python_clients import BarePip, BareUv, OldPip, Pip, SciencePip, Uv

# Those that take no numbers from a seed.
PROGRAMS = {
    each.name: each()
    for each in (
        *(Pip, OldPip, SciencePip, BarePip, Uv, BareUv, UvSync, PipRequirements),
        *(Npm, NpmCi, ToolsNpm),
        *(Apt, Hls, Dash, SingleFileHls, LiveHls, Chromium),
    )
}
