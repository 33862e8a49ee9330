"""All tuning of the process. Each is worth at least a tenth of a command's time or memory."""

import atexit
import ctypes
import gc
import os
from contextlib import suppress
from pathlib import Path

_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD, _M_ARENA_MAX = -1, -3, -8


def tune_process() -> None:
    """Call this before numpy is first imported."""
    # Logs and rules make many objects and few cycles. At the default pace, `simulate` takes 20% longer.
    gc.set_threshold(50_000, 20, 100)
    # The last collection, of all that was imported, is 15% of a short command such as `rules`.
    atexit.register(gc.freeze)
    with suppress(OSError), Path("/proc/cpuinfo").open("rb", buffering=0) as processor:
        # On AMD's Zen 4, numpy's AVX-512 sort is slower than its AVX2 sort: `itemsets` takes 20% longer.
        if b"AuthenticAMD" in processor.read(200) and "NPY_ENABLE_CPU_FEATURES" not in os.environ:
            os.environ.setdefault("NPY_DISABLE_CPU_FEATURES", "X86_V4 AVX512_SKX AVX512_ICL AVX512_SPR")


def return_freed_memory() -> None:
    """For the daemon, which would else hold 126 MB in place of 78 after four loads of 500,000 rules."""
    _tune_malloc({_M_MMAP_THRESHOLD: 2 << 20, _M_TRIM_THRESHOLD: 16 << 20})


def reuse_freed_memory() -> None:
    """For `train`, which makes like arrays round after round. Faulting them in afresh takes 11% longer.

    With an arena for each thread, none could use what another has freed, and a million rules would need
    a quarter more memory.
    """
    _tune_malloc({_M_MMAP_THRESHOLD: 32 << 20, _M_TRIM_THRESHOLD: 128 << 20, _M_ARENA_MAX: 1})


def _tune_malloc(options: dict[int, int]) -> None:
    with suppress(OSError, AttributeError):
        for option, value in options.items():
            ctypes.CDLL(None).mallopt(option, value)
