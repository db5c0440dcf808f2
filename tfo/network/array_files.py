"""Named arrays in one file: their names, then each array, aligned and in NumPy's own format, and then a checksum.

A large file is mapped and not read, so that only what is used of it takes memory, and that is shared between daemons.
"""

import math
import mmap
import uuid
import zlib
from collections.abc import Mapping
from pathlib import Path
from typing import IO, Any

import numpy as np
from numpy.lib import format as npy

SUFFIX = ".arrays"
ALIGNMENT = 64
MAPPED_FROM = 32 * 2**20  # bytes
CHECKSUM_BYTES = 4


def write_arrays(path: Path, arrays: Mapping[str, Any]) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    part = path.with_name(f"{uuid.uuid4().hex}.part")
    try:
        with part.open("x+b") as file:
            for array in (list(arrays), *arrays.values()):
                npy.write_array(file, np.asarray(array, order="C"), (1, 0), allow_pickle=False)
                file.write(bytes(-file.tell() % ALIGNMENT))
            file.write(_checksum(file, file.tell()))
        part.replace(path)
    finally:
        part.unlink(missing_ok=True)


def read_arrays(path: Path) -> dict[str, Any] | None:
    """None if the file is missing or damaged. Changing an array does not change the file."""
    try:
        with path.open("rb") as file:
            size = file.seek(0, 2) - CHECKSUM_BYTES
            if size <= 0 or _checksum(file, size) != file.read():
                return None
            file.seek(0)
            content: Any
            if size >= MAPPED_FROM:
                content = mmap.mmap(file.fileno(), size, access=mmap.ACCESS_COPY)
            else:
                content = np.fromfile(file, np.uint8, size)
            arrays = []
            start = 0
            while file.seek(start) < size:
                npy.read_magic(file)
                shape, _, kind = npy.read_array_header_1_0(file)
                arrays.append(np.frombuffer(content, kind, math.prod(shape), file.tell()).reshape(shape))
                start = math.ceil((file.tell() + arrays[-1].nbytes) / ALIGNMENT) * ALIGNMENT
            return dict(zip(arrays[0].tolist(), arrays[1:], strict=True))
    except (OSError, ValueError):
        return None


def _checksum(file: IO[bytes], size: int) -> bytes:
    """Of the first `size` bytes, after which it leaves the file."""
    checksum = file.seek(0)
    while block := file.read(min(size - file.tell(), 2**18)):
        checksum = zlib.crc32(block, checksum)
    return checksum.to_bytes(CHECKSUM_BYTES, "little")
