"""Files too large to hold in memory, which are read in pieces and may be gzipped."""

import gzip
import io
import math
import zlib
from typing import IO, Any, TextIO

from tfo.errors import InputError
from tfo.files.compression import GZIP_MARK
from tfo.files.text import encoding_of

HEAD_BYTES = 2**20


class InputFile:
    """Each reader that it opens starts from the top. `limit` bounds the content once it is unpacked."""

    def __init__(self, raw: IO[bytes], name: str, limit: float = math.inf) -> None:
        self.name = name
        self.raw = raw
        self._limit = limit
        self._size = raw.seek(0, io.SEEK_END)
        raw.seek(0)
        self.is_packed = raw.read(2) == GZIP_MARK
        self._newest = _Cursor(raw)
        self._encoding: str | None = None

    @classmethod
    def of(cls, data: bytes, name: str) -> "InputFile":
        return cls(io.BytesIO(data), name)

    @property
    def share_read(self) -> float:
        return min(self._newest.position / max(self._size, 1), 1.0)

    def binary(self, *, aside: bool = False) -> IO[bytes]:
        """A reader that is `aside` does not count toward `share_read`."""
        cursor = _Cursor(self.raw)
        self._newest = self._newest if aside else cursor
        content = gzip.GzipFile(fileobj=cursor) if self.is_packed else cursor
        return io.BufferedReader(_Limited(content, self._limit), 2**16)

    def head(self) -> bytes:
        return self.binary(aside=True).read(HEAD_BYTES)

    def text(self, *, aside: bool = False) -> TextIO:
        """The encoding is judged by the head. Stray bytes later on stay distinct, so no two names become one."""
        if self._encoding is None:
            head = self.head()
            self._encoding = encoding_of(head, self.name, is_whole=len(head) < HEAD_BYTES)
        errors = "replace" if self._encoding.startswith(("utf-16", "utf-32")) else "surrogateescape"
        encoding = "utf-8-sig" if self._encoding == "utf-8" else self._encoding
        return io.TextIOWrapper(self.binary(aside=aside), encoding, errors, newline="")


class _Cursor(io.RawIOBase):
    """One reader's place in a file that others read too."""

    def __init__(self, raw: IO[bytes]) -> None:
        self._raw = raw
        self.position = 0

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        self._raw.seek(self.position)
        data = self._raw.read(len(buffer))
        buffer[: len(data)] = data
        self.position += len(data)
        return len(data)


class _Limited(io.RawIOBase):
    def __init__(self, content: Any, limit: float) -> None:
        self._content = content
        self._limit = limit
        self._count = 0

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        try:
            count: int = self._content.readinto(buffer)
        except (gzip.BadGzipFile, EOFError, zlib.error) as error:
            raise InputError("the gzip data is damaged or cut off") from error
        self._count += count
        if self._count > self._limit:
            raise InputError(f"the content is over {self._limit} bytes")
        return count
