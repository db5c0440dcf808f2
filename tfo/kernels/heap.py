"""A binary heap for kernels: an int64 array whose entries pack a key above a 32-bit item."""

from tfo.kernels.arrays import Ints
from tfo.kernels.compiling import inner_kernel


@inner_kernel
def push(heap: Ints, size: int, key: int, item: int) -> int:
    """Add `item` with a `key` below 2³¹, and return the new size."""
    entry = (key << 32) | item
    slot = size
    while slot > 0 and heap[(slot - 1) >> 1] > entry:
        heap[slot] = heap[(slot - 1) >> 1]
        slot = (slot - 1) >> 1
    heap[slot] = entry
    return size + 1


@inner_kernel
def pop(heap: Ints, size: int) -> int:
    """Remove the item with the lowest key and return it. The caller lowers `size` by one."""
    item = heap[0] & 0xFFFFFFFF
    entry = heap[size - 1]
    slot = 0
    while 2 * slot + 2 < size:
        child = 2 * slot + 1
        child += heap[child + 1] < heap[child]
        if heap[child] >= entry:
            break
        heap[slot] = heap[child]
        slot = child
    heap[slot] = entry
    return item
