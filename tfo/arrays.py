"""Array types, and ragged arrays: a list of lists held as `values[first[i]:first[i + 1]]`."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from tfo.kernels import kernel, lean_kernel

# These tell the reader what an array holds. NumPy's exact dtypes would only make mypy quarrel over widths.
Ints = NDArray[Any]
Floats = NDArray[Any]
Bools = NDArray[np.bool_]


def offsets(counts: Ints) -> Ints:
    """The `first` array of lists with these lengths."""
    first = np.zeros(len(counts) + 1, np.int64)
    np.cumsum(counts, out=first[1:])
    return first


def owners(first: Ints) -> Ints:
    """For each value of a ragged array, the list that it is in."""
    return np.repeat(np.arange(len(first) - 1, dtype=np.int32), np.diff(first))


def ranges(starts: Ints, stops: Ints) -> Ints:
    """`range(starts[0], stops[0])`, `range(starts[1], stops[1])` and so on, joined."""
    first = offsets(stops - starts)
    return np.arange(first[-1]) + np.repeat(starts - first[:-1], stops - starts)


def gather(values: NDArray[Any], starts: Ints, stops: Ints) -> tuple[Ints, NDArray[Any]]:
    """The slices `values[starts[i]:stops[i]]` as a ragged array."""
    first = offsets(stops - starts)
    gathered = np.empty(first[-1], values.dtype)
    _copy_slices(values, starts.astype(np.int64), first, gathered)
    return first, gathered


def argmin_each(values: Floats, first: Ints) -> Ints:
    """The index into `values` of each list's first smallest value. No list may be empty."""
    if len(first) == 1:
        return np.empty(0, np.int64)
    smallest = np.repeat(np.minimum.reduceat(values, first[:-1]), np.diff(first))
    return np.minimum.reduceat(np.where(values == smallest, np.arange(len(values)), len(values)), first[:-1])


def lookup(keys: Ints, wanted: Ints) -> Ints:
    """Where each of `wanted` is in `keys`, or -1."""
    if not len(keys):
        return np.full(len(wanted), -1)
    order = np.argsort(keys, kind="stable")
    found = order[np.minimum(np.searchsorted(keys, wanted, sorter=order), len(keys) - 1)]
    return np.where(keys[found] == wanted, found, -1)


@lean_kernel
def _copy_slices(values: NDArray[Any], starts: Ints, first: Ints, out: NDArray[Any]) -> None:
    for i in range(len(starts)):
        source, target = values[starts[i] :], out[first[i] : first[i + 1]]
        for k in range(len(target)):
            target[k] = source[k]


@kernel
def with_room(values: Ints, size: int) -> Any:
    """`values`, or a longer copy if it holds fewer than `size`. For kernels that build a list."""
    if size <= len(values):
        return values
    longer = np.empty(2 * size, values.dtype)
    for i in range(len(values)):
        longer[i] = values[i]
    return longer
