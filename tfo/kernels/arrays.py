"""Array types, and ragged arrays: a list of lists held as `values[first[i]:first[i + 1]]`."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tfo.kernels.compiling import kernel, lean_kernel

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


def distinct(values: Ints) -> Ints:
    """As `np.unique`, whose hash table is many times slower than sorting for a long array."""
    values = np.sort(values)
    return values[np.append(True, values[1:] != values[:-1])[: len(values)]]


def gather(values: NDArray[Any], starts: Ints, stops: Ints) -> tuple[Ints, NDArray[Any]]:
    """The slices `values[starts[i]:stops[i]]` as a ragged array."""
    first = offsets(stops - starts)
    gathered = np.empty(first[-1], values.dtype)
    _copy_slices(values, starts.astype(np.int64), first[:-1], first[1:], gathered)
    return first, gathered


def pick(parts: Sequence[tuple[Ints, NDArray[Any]]], which: Ints) -> tuple[Ints, NDArray[Any]]:
    """The lists `which` of several ragged arrays, whose lists are numbered one after another."""
    first = offsets(np.concatenate([np.diff(part_first) for part_first, _ in parts])[which])
    picked = np.empty(first[-1], parts[0][1].dtype)
    base = 0
    for part_first, values in parts:
        here = np.flatnonzero((which >= base) & (which < base + len(part_first) - 1))
        _copy_slices(values, part_first[which[here] - base], first[here], first[here + 1], picked)
        base += len(part_first) - 1
    return first, picked


def argmin_each(values: Floats, first: Ints) -> Ints:
    """The index into `values` of each list's first smallest value. No list may be empty."""
    if len(first) == 1:
        return np.empty(0, np.int64)
    smallest = np.repeat(np.minimum.reduceat(values, first[:-1]), np.diff(first))
    return np.minimum.reduceat(np.where(values == smallest, np.arange(len(values)), len(values)), first[:-1])


def lookup(keys: Ints, wanted: Ints) -> Ints:
    """Where each of `wanted` first is in `keys`, or -1."""
    return _lookup(keys.astype(np.int64), wanted.astype(np.int64), len(keys).bit_length() + 1)


@kernel
def _lookup(keys: Ints, wanted: Ints, bits: int) -> Ints:
    """A hash table of 2 ** `bits` slots, with linear probing."""
    table = np.full(1 << bits, -1, np.int64)
    found = np.empty(len(wanted), np.int64)
    for index in range(len(keys) + len(wanted)):
        key = keys[index] if index < len(keys) else wanted[index - len(keys)]
        slot = np.int64(np.uint64(key) * np.uint64(0x9E3779B97F4A7C15) >> np.uint64(64 - bits))
        while table[slot] >= 0 and keys[table[slot]] != key:
            slot = (slot + 1) & (len(table) - 1)
        if index >= len(keys):
            found[index - len(keys)] = table[slot]
        elif table[slot] < 0:
            table[slot] = index
    return found


@lean_kernel
def _copy_slices(values: NDArray[Any], starts: Ints, at: Ints, until: Ints, out: NDArray[Any]) -> None:
    for i in range(len(starts)):
        source, target = values[starts[i] :], out[at[i] : until[i]]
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
