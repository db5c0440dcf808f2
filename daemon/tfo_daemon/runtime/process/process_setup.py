"""Setting the interpreter and the C allocator up for a daemon's work."""

import asyncio
import ctypes
import gc
import platform
import sys

COLLECT_EVERY_S = 60.0
COLLECT_AFTER = 20_000  # new objects; at Python's own 700, a fleet's routes are walked again and again as they are made
MOST_COLLECTIONS = 4  # in a row
SWITCH_S = 0.001  # the loop waits this long for a busy thread after each system call; Python's own is 5 ms
SPARE_BYTES = 2**30  # of freed memory that is kept

# From glibc's malloc.h.
_M_TRIM_THRESHOLD = -1
_M_MMAP_MAX = -4
_M_ARENA_MAX = -8


def tune() -> None:
    """Each cycle makes and frees the same large arrays. Left to itself glibc hands their memory back each time, and
    getting it again can take a fifth of a cycle on a virtual machine.
    """
    gc.set_threshold(COLLECT_AFTER)
    sys.setswitchinterval(SWITCH_S)
    if glibc := _glibc():
        for option, value in ((_M_ARENA_MAX, 1), (_M_MMAP_MAX, 0), (_M_TRIM_THRESHOLD, SPARE_BYTES)):
            glibc.mallopt(option, value)


def release_memory() -> None:
    """Free all garbage, and hand the memory back to the system. It is for when a whole map has gone out of use.

    What was cached under a weak key becomes garbage only once its key is freed, so one collection is not enough.
    """
    for _ in range(MOST_COLLECTIONS):
        if not gc.collect():
            break
    if glibc := _glibc():
        glibc.malloc_trim(0)


def _glibc() -> ctypes.CDLL | None:
    return ctypes.CDLL(None) if platform.libc_ver()[0] == "glibc" else None


async def collect() -> None:
    """Python collects by the count of objects, and a few can hold a whole region's arrays."""
    while True:
        await asyncio.sleep(COLLECT_EVERY_S)
        gc.collect()
