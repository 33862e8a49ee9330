"""The simulator against a real Squid and the real daemon, on a slice of a single-site trace.

python -m benchmarks.reality TRACES_FOLDER [--trace epa] [--seconds 280] [--speed 10]

Three Squids run side by side and get the same requests at the same moments: one alone, one with `top` and
one with `budget`. Nothing leaves loopback. Exits 1 if a hit ratio is over 3 points from the simulator's.
"""

import argparse
import gc
import json
import os
import re
import shutil
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from ipaddress import IPv4Address
from pathlib import Path
from typing import NamedTuple

from prefetchd.config import Settings, load_settings
from prefetchd.logs.reader import LogReader
from prefetchd.model import Request, Served, host_of
from prefetchd.replay.results import NONE, CacheModel, Simulation
from prefetchd.replay.simulation import STRATEGIES, Simulator
from prefetchd.replay.trace import Trace
from prefetchd.sandbox.site import Reply, Site, visit
from prefetchd.sandbox.squid import Squid

TTL = 300  # before scaling
TOLERANCE = 0.03
HOST, DAEMON_ADDRESS = "www.origin.test", "127.0.0.2"
_FIRST_CLIENT = IPv4Address("127.1.0.1")
_AS_MODELLED = "cache_mem 256 MB\nmaximum_object_size_in_memory 4 MB\nminimum_expiry_time 0 seconds"


class Counted(NamedTuple):
    requests: int
    hits: int
    origin_requests: int
    prefetches: int


def scaled(requests: list[Request], speed: float, site: Site) -> list[Request]:
    """The GETs, sooner and from loopback, in the order in which they start. The first starts at 0."""
    gets = sorted((r for r in requests if r.method == "GET" and r.url.isascii()), key=lambda r: r.start)
    clients: dict[str, str] = {}
    sizes: dict[str, int] = {}
    result = []
    for request in gets:
        status, size = request.status, request.size or 0
        # The visitors here keep no copies, so they cannot ask whether one is still good.
        if status == 304:
            status, size = 200, sizes.get(request.url, size)
        if status == 200:
            sizes[request.url] = size
        elapsed_ms = round((request.elapsed_ms or 0) / speed)
        result.append(
            replace(
                request,
                time=(request.start - gets[0].start) / speed + elapsed_ms / 1000,
                elapsed_ms=elapsed_ms,
                address=clients.setdefault(request.client, str(_FIRST_CLIENT + len(clients))),
                status=status,
                size=size,
                url=site.url(request.url.partition(host_of(request.url))[2], HOST),
            )
        )
    return result


def shifted(requests: list[Request], seconds: float) -> list[Request]:
    return [replace(request, time=round(request.time + seconds, 3)) for request in requests]


def with_hits(history: list[Request], model: CacheModel) -> list[Request]:
    """A trace is all misses, and would teach the daemon that Squid keeps nothing."""
    plain = Simulator(Trace([], list(enumerate(history))), model).run(Settings(), [])
    hits = {ask.number for ask, hit in zip(plain.demand.test, plain.records[NONE].hits, strict=True) if hit}
    return [
        replace(request, result="TCP_HIT", hierarchy="HIER_NONE", served=Served.CACHE)
        if number in hits
        else request
        for number, request in enumerate(history)
    ]


def native_line(r: Request) -> str:
    request = f"{r.result}/{r.status} {r.size} {r.method} {r.url}"
    return f"{r.time:.3f} {r.elapsed_ms:6d} {r.address} {request} - {r.hierarchy}/- {r.content_type or '-'}\n"


def write_config(folder: Path, strategy: str, squid: Squid, speed: float) -> Path:
    usual = Settings()
    sections = {
        "squid": {"access_log": str(squid.access_log), "proxy": squid.url, "source_address": DAEMON_ADDRESS},
        "database": {"url": f"sqlite:///{folder}/{strategy}.db"},
        "transactions": {"gap": usual.transactions.gap / speed},
        "mining": {"max_lead": usual.mining.max_lead / speed if usual.mining.max_lead else "off"},
        "prefetch": {"strategy": strategy},
        "status": {"listen": "off"},
    }
    path = folder / f"{strategy}.toml"
    lines = (
        f"{name}.{key} = {json.dumps(v)}\n" for name, keys in sections.items() for key, v in keys.items()
    )
    path.write_text("".join(lines))
    return path


@contextmanager
def daemon(config: Path, log: Path, history: list[Request]) -> Iterator[None]:
    """A daemon at its first start, beside a log that holds the history and has been trained on."""
    command = [sys.executable, "-m", "prefetchd", "-c", str(config)]
    environ = {name: value for name, value in os.environ.items() if not name.startswith("PREFETCHD_")}
    messages = config.with_suffix(".out")

    def train() -> None:
        with log.open("a") as file:
            file.writelines(map(native_line, sorted(history, key=lambda request: request.time)))
        subprocess.run([*command, "train"], check=True, stdout=subprocess.DEVNULL, env=environ)

    def wait_to_say(pattern: str) -> None:
        deadline = time.monotonic() + 60
        while not re.search(pattern, messages.read_text()):
            if process.poll() is not None or time.monotonic() > deadline:
                sys.exit(f"The daemon did not get ready:\n{messages.read_text()}")
            time.sleep(0.05)

    train()
    with messages.open("wb") as output:
        process = subprocess.Popen([*command, "run"], stderr=output, env=environ)
    try:
        wait_to_say("following")
        wait_to_say(r"loaded [1-9][\d,]* rule")
        yield
        if process.poll() is not None:
            sys.exit(f"The daemon stopped during the replay:\n{messages.read_text()}")
    finally:
        process.terminate()
        process.wait()


def publish(request: Request, site: Site, max_age: int) -> None:
    """From now on the origin answers this URL as it answered this request."""
    path = request.url.removeprefix(site.url("", HOST))
    keeps = request.status == 200 and not path.endswith("?") and "/cgi-bin/" not in path
    headers = {"Cache-Control": f"max-age={max_age}" if keeps else "no-store"}
    if request.content_type:
        headers["Content-Type"] = request.content_type
    delay = (request.elapsed_ms or 0) / 1000
    site.pages[path] = Reply(bytes(request.size or 0), request.status, headers, delay)


def play(requests: list[Request], site: Site, squids: list[Squid], max_age: int) -> list[float]:
    """Send each request to every Squid when it is due. Returns how late each one left, in seconds."""

    def send(squid: Squid, request: Request) -> float:
        late = time.time() - request.start
        visit(squid.port, request.url, request.address)
        return late

    visits = []
    with ThreadPoolExecutor(64) as pool:
        for request in requests:
            time.sleep(max(0.0, request.start - time.time()))
            publish(request, site, max_age)
            visits += [pool.submit(send, squid, request) for squid in squids]
    return [each.result() for each in visits]


def logged(squid: Squid, since: float) -> Counted:
    gets = [r for r in LogReader(squid.access_log) if r.learnable and r.time >= since]
    clients = [request for request in gets if request.address != DAEMON_ADDRESS]
    fetches = [request for request in gets if request.served in (Served.ORIGIN, Served.REVALIDATED)]
    hits = sum(request.served is Served.CACHE for request in clients)
    return Counted(len(clients), hits, len(fetches), sum(r.address == DAEMON_ADDRESS for r in fetches))


def show(real: dict[str, Counted], simulation: Simulation) -> bool:
    """Print the table, and say whether model and Squid agree."""
    print("| Strategy | Hit ratio: Squid | Simulator | Difference, points ", end="")
    print("| Prefetches: Squid | Simulator | Extra requests: Squid | Simulator |")
    print("|---|" + "---:|" * 7)
    agree = True
    for name, counted in real.items():
        modelled, ratio = simulation.figures(name), counted.hits / counted.requests
        extra = counted.origin_requests / real[NONE].origin_requests - 1
        agree &= abs(ratio - modelled.hit_ratio) <= TOLERANCE
        print(
            f"| `{name}` | {ratio:.1%} | {modelled.hit_ratio:.1%} "
            f"| {100 * (ratio - modelled.hit_ratio):+.1f} | {counted.prefetches:,} | {modelled.prefetches:,} "
            f"| {extra:+.1%} | {modelled.extra_requests:+.1%} |"
        )
    return agree


def main(traces: Path, trace: str, seconds: float, speed: float, keep: Path | None) -> int:
    max_age = round(TTL / speed)
    # Squid counts age from the start of the second in which a copy arrived.
    model = CacheModel(ttl=max_age - 0.5)
    train, test = (list(LogReader(traces / f"{trace}.{half}.log.gz")) for half in ("train", "test"))
    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="prefetchd-reality-")))
        site = stack.enter_context(Site(Reply(status=404, headers={})))
        both = scaled(train + test, speed, site)
        cut = len(scaled(train, speed, site))
        border = both[cut].start
        # The history ends two lifetimes ago, so the modelled cache starts as empty as Squid's.
        history = with_hits(shifted(both[:cut], time.time() - border - 2 * max_age), model)
        for request in history:
            publish(request, site, max_age)
        squids = {name: stack.enter_context(Squid(_AS_MODELLED)) for name in (NONE, *STRATEGIES)}
        for name in STRATEGIES:
            config = write_config(folder, name, squids[name], speed)
            stack.enter_context(daemon(config, squids[name].access_log, history))
        gc.freeze()
        due = shifted([r for r in both[cut:] if r.start < border + seconds], time.time() + 1 - border)
        lateness = play(due, site, list(squids.values()), max_age)
        time.sleep(max_age / 2)  # the simulator counts the prefetches that are still delayed at the end
        real = {name: logged(squid, due[0].start - 1) for name, squid in squids.items()}
        simulation = Simulator(Trace(history, list(enumerate(due, 1))), model).run(load_settings(config, {}))
        if keep:
            shutil.copytree(folder, keep, dirs_exist_ok=True)
            (keep / "history.log").write_text("".join(map(native_line, history)))
            (keep / "replayed.log").write_text("".join(map(native_line, due)))
            for name, squid in squids.items():
                shutil.copyfile(squid.access_log, keep / f"{name}.log")
    agree = show(real, simulation)
    print(
        f"\n{trace}: {simulation.requests:,} requests in {due[-1].start - due[0].start:.0f} s at {speed:g} "
        f"times their speed, max-age={max_age}. Requests left {1000 * statistics.median(lateness):.1f} ms "
        f"late at the median, {1000 * statistics.quantiles(lateness, n=100)[-1]:.0f} ms at the 99th "
        "percentile."
    )
    if any(counted.requests != simulation.requests for counted in real.values()):
        sys.exit(f"Squid did not log every request: {real}")
    return 0 if agree else 1


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("traces", type=Path)
    parser.add_argument("--trace", choices=["epa", "nasa-jul"], default="nasa-jul")
    parser.add_argument("--seconds", type=float, default=280, help="how long to replay")
    parser.add_argument("--speed", type=float, default=10, help="seconds of the trace to a real second")
    parser.add_argument("--keep", type=Path, metavar="FOLDER", help="copy the logs and configs here")
    sys.exit(main(**vars(parser.parse_args())))
