"""Data that may be compressed."""

import gzip
import io
import zlib

from tfo.errors import InputError

GZIP_MARK = b"\x1f\x8b"


def unpacked(data: bytes, limit: int) -> bytes:
    """The content of a gzip file, or any other data as it is."""
    if data.startswith(GZIP_MARK):
        try:
            data = gzip.GzipFile(fileobj=io.BytesIO(data)).read(limit + 1)
        except (OSError, EOFError, zlib.error) as error:
            raise InputError("the gzip data is damaged or cut off") from error
    if len(data) > limit:
        raise InputError(f"the content is over {limit} bytes")
    return data
