"""Process-wide settings that make numpy faster for this work. This module must not import it."""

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
    with suppress(OSError, AttributeError):
        mallopt = ctypes.CDLL(None).mallopt
        mallopt(_M_MMAP_THRESHOLD, 32 << 20)
        mallopt(_M_TRIM_THRESHOLD, 128 << 20)
