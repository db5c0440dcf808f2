"""Compiling kernels, and spreading their work over the cores.

Kernels release the GIL and run on plain threads. Numba's own `parallel=True` compiles several times more
slowly, and its default scheduler aborts when two threads use it at once, as a cycle and a closure do.
"""

import os
import threading
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
import numpy as np
from llvmlite import ir
from numba.core import cgutils, types
from numba.core.compiler import Flags
from numba.core.registry import CPUDispatcher
from numba.extending import intrinsic

from tfo.kernels.cache import KernelCache

F = TypeVar("F", bound=Callable[..., Any])
T = TypeVar("T")
U = TypeVar("U")

# Widens an index, so that a kernel called with both int32 and int64 is compiled only once.
wide: Callable[[Any], int] = cast(Any, np.int64)

# An index that cannot be negative, which spares a kernel the check for one.
unsigned: Callable[[Any], int] = cast(Any, np.uint32)

CORES = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


class _Inner(CPUDispatcher):
    py_func: Callable[..., Any]

    def __call__(self, *arguments: Any) -> Any:
        return self.py_func(*arguments)

    def get_call_template(self, args: Any, kws: Any) -> Any:
        """Numba would compile the kernel anew for each constant that is passed, and for each width of an integer."""
        plain = (types.unliteral(each) for each in args)
        return super().get_call_template([types.int64 if each in _NARROW else each for each in plain], kws)


_NARROW = types.int8, types.int16, types.int32
_DEFAULT_FLAGS = {name: option.default for name, option in Flags.options.items()}

# Numba compares its flags for each candidate of each operation, and reading them one by one is a sixth of compiling.
Flags.values = lambda flags: _DEFAULT_FLAGS | flags._values  # type: ignore[method-assign]


def _compile(function: F, **options: Any) -> F:
    options["no_cfunc_wrapper"] = True  # No kernel is passed to another as a value.
    compiled = numba.njit(nogil=True, error_model="numpy", **options)(function)
    compiled._cache = KernelCache(function)
    return cast(F, compiled)


def is_cached(compiled: Any) -> bool:
    return not compiled._cache.is_empty


def kernel(function: F) -> F:
    """Compile `function` on first use, and keep the result on disk."""
    return _compile(function, _nrt=True)


def lean_kernel(function: F) -> F:
    """A kernel that makes no arrays, and so need not count references to the arrays that it is given.

    The counts are atomic. With a tuple of arrays, on two threads, they can cost more than the work itself.
    """
    return _compile(function, _nrt=False)


def inner_kernel(function: F, **options: Any) -> F:
    """A lean kernel for other kernels to call. Leaving out the way in from Python saves much of the compiling."""
    compiled = _compile(function, _nrt=False, no_cpython_wrapper=True, **options)
    compiled.__class__ = _Inner  # type: ignore[assignment]
    return compiled


def inline_kernel(function: F) -> F:
    """An inner kernel that is compiled into its callers, since passing it arrays would cost more than its work."""
    return inner_kernel(function, forceinline=True)


def summing_kernel(function: F) -> F:
    """A lean kernel whose sums may be reordered, so that they compile to vector instructions."""
    return _compile(function, _nrt=False, fastmath={"reassoc", "contract", "nsz"})


def _prefetch(typing_context: Any, array: Any, index: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        data = context.make_array(signature.args[0])(context, builder, arguments[0]).data
        address = builder.bitcast(builder.gep(data, [arguments[1]]), cgutils.voidptr_t)
        word = cgutils.int32_t
        kind = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t, word, word, word])
        function = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        builder.call(function, [address, word(0), word(3), word(1)])  # to read, keep close, as data
        return context.get_dummy_value()

    return numba.void(array, index), generate


# In a kernel, `prefetch(array, index)` starts loading that element, so that many cache misses overlap.
prefetch: Callable[[Any, int], None] = cast(Any, intrinsic(_prefetch))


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


def side_by_side(first: Callable[[], T], second: Callable[[], U]) -> tuple[T, U]:
    """Call two functions that need nothing of each other, each on a core."""
    results = in_chunks(lambda index, _: (first, second)[index](), 2, 1)
    return cast(T, results[0]), cast(U, results[1])
