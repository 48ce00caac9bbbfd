"""Reuse the memory of freed arrays. For the command line only: a library leaves its host's heap alone.

glibc hands each large block back to the system, which must clear it again for the next array. That is a
tenth of the time of a large compile.
"""

import ctypes
import platform

_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD = -1, -3  # from malloc.h
_LARGEST_REUSED, _MOST_IDLE = 2**30, 2**30  # bytes in one block, and unused at the heap's end


def keep_freed_memory() -> None:
    if platform.system() == "Linux" and platform.libc_ver()[0] == "glibc":
        mallopt = ctypes.CDLL(None).mallopt
        if mallopt(_M_MMAP_THRESHOLD, _LARGEST_REUSED):  # older versions refuse so large a value
            mallopt(_M_TRIM_THRESHOLD, _MOST_IDLE)
