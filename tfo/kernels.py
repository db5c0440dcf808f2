"""Compiling kernels, and spreading their work over the cores.

Kernels release the GIL and run on plain threads. Numba's own `parallel=True` compiles several times more
slowly, and its default scheduler aborts when two threads use it at once, as a cycle and a closure do.

Numba's cache notices a change only in the kernel's own file. After editing a kernel that kernels in other
files call, run `make clean-kernels`.
"""

import os
import threading
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
import numpy as np

F = TypeVar("F", bound=Callable[..., Any])
T = TypeVar("T")

# Widens an index, so that a kernel called with both int32 and int64 is compiled only once.
wide: Callable[[Any], int] = cast(Any, np.int64)

CORES = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def kernel(function: F) -> F:
    """Compile `function` on first use, and keep the result on disk."""
    return cast(F, numba.njit(cache=True, nogil=True, error_model="numpy")(function))


def summing_kernel(function: F) -> F:
    """A kernel whose sums may be reordered, so that they compile to vector instructions."""
    return cast(F, numba.njit(cache=True, nogil=True, fastmath={"reassoc", "contract", "nsz"})(function))


def in_chunks(work: Callable[[int, int], T], count: int, size: int) -> list[T]:
    """Call `work(start, stop)` over `range(count)` on all cores, and return the results in order.

    The chunks depend on `size` alone, so results are the same on any number of cores. There is always at
    least one chunk, which may be empty.
    """
    starts = range(0, max(count, 1), size)
    results: dict[int, T] = {}
    errors: list[BaseException] = []
    pending = iter(starts)

    def drain() -> None:
        try:
            for start in pending:
                results[start] = work(start, min(start + size, count))
        except BaseException as error:
            errors.append(error)

    helpers = [threading.Thread(target=drain, daemon=True) for _ in range(min(CORES, len(starts)) - 1)]
    for helper in helpers:
        helper.start()
    drain()
    for helper in helpers:
        helper.join()
    if errors:
        raise errors[0]
    return [results[start] for start in starts]
