"""Map files that are compressed, and the checks that keep a small one from taking all memory."""

import bz2
import gzip
import zlib
from pathlib import Path
from typing import IO, cast

from tfo.errors import InputError

MAX_RATIO = 100  # map XML packs to about a tenth or a twentieth
ALWAYS_ALLOWED_BYTES = 16 * 2**20


def compression(path: Path) -> str:
    """The suffix that the file's content calls for: .gz, .bz2 or none."""
    with path.open("rb") as file:
        start = file.read(4)
    if start == b"PK\x03\x04":
        raise InputError(f"{path} is a ZIP archive: unpack it first")
    return ".gz" if start.startswith(b"\x1f\x8b") else ".bz2" if start.startswith(b"BZh") else ""


def open_unpacked(path: Path) -> IO[bytes]:
    opener = {".gz": gzip.open, ".bz2": bz2.open, "": open}[compression(path)]
    return cast(IO[bytes], opener(path, "rb"))  # type: ignore[operator]


def checked_start(path: Path) -> bytes:
    """The first bytes of the content. Raises `InputError` if an archive is damaged or unpacks too large."""
    limit = max(MAX_RATIO * path.stat().st_size, ALWAYS_ALLOWED_BYTES)
    try:
        with open_unpacked(path) as file:
            start = file.read(4096)
            is_packed = bool(compression(path))
            while is_packed and file.read(2**20):
                if file.tell() > limit:
                    raise InputError(f"{path} unpacks to over {MAX_RATIO} times its size; if it is a map, unpack it")
    except (OSError, EOFError, zlib.error) as error:
        raise InputError(f"{path} is damaged or cut off: {error}") from error
    return start
