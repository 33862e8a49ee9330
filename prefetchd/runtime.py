"""All tuning of the process. Each setting is worth at least a tenth of a command's time or memory."""

import atexit
import ctypes
import gc
import os
from contextlib import suppress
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
    300 MB in place of 250 for a million. With lower thresholds, counting would fault in twice the pages.
    """
    with suppress(OSError, AttributeError):
        mallopt = ctypes.CDLL(None).mallopt
        mallopt(_M_MMAP_THRESHOLD, 2 << 20)
        mallopt(_M_TRIM_THRESHOLD, 16 << 20)
