"""Process-wide settings of numpy and of the allocator. This module must not import numpy."""

import ctypes
import os
from contextlib import suppress
from pathlib import Path

_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD = -1, -3


def prepare_numpy() -> None:
    """Call this before numpy is first imported."""
    # Nothing here multiplies matrices, and idle BLAS threads cost memory and start-up time.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    with suppress(OSError), Path("/proc/cpuinfo").open("rb", buffering=0) as processor:
        # On AMD's Zen 4, numpy's AVX-512 sort takes four times as long as its AVX2 sort.
        if b"AuthenticAMD" in processor.read(200) and "NPY_ENABLE_CPU_FEATURES" not in os.environ:
            os.environ.setdefault("NPY_DISABLE_CPU_FEATURES", "X86_V4 AVX512_SKX AVX512_ICL AVX512_SPR")


def keep_freed_memory() -> None:
    """glibc returns each large array to the kernel, and the next one is faulted in page by page."""
    _tune_malloc(returned_from=32 << 20, kept=128 << 20)


def return_freed_memory() -> None:
    """Once glibc has seen large arrays freed it keeps them, so each reload of the rules would leave holes."""
    _tune_malloc(returned_from=1 << 20, kept=4 << 20)


def _tune_malloc(*, returned_from: int, kept: int) -> None:
    with suppress(OSError, AttributeError):
        mallopt = ctypes.CDLL(None).mallopt
        mallopt(_M_MMAP_THRESHOLD, returned_from)
        mallopt(_M_TRIM_THRESHOLD, kept)
