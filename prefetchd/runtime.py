"""All tuning of the process. Each setting is worth at least a tenth of a command's time or memory."""

import atexit
import ctypes
import gc
import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD = -1, -3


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
    """glibc keeps freed arrays.

    The daemon would hold 126 MB in place of 78 after four loads of 500,000 rules, and `train` would need
    300 MB in place of 250 for a million.
    """
    _set_malloc_thresholds(returned_from=2 << 20, kept=16 << 20)


@contextmanager
def reusing_freed_memory() -> Iterator[None]:
    """For many rounds of like arrays. Faulting in each round's pages afresh is 15% of counting."""
    _set_malloc_thresholds(returned_from=32 << 20, kept=128 << 20)
    try:
        yield
    finally:
        return_freed_memory()


def _set_malloc_thresholds(*, returned_from: int, kept: int) -> None:
    with suppress(OSError, AttributeError):
        glibc = ctypes.CDLL(None)
        glibc.mallopt(_M_MMAP_THRESHOLD, returned_from)
        glibc.mallopt(_M_TRIM_THRESHOLD, kept)
        glibc.malloc_trim(0)
