"""Finished runs on disk, so that an evaluation can be stopped and resumed, and a baseline is driven once."""

import contextlib
import functools
import hashlib
import logging
from collections.abc import Callable
from pathlib import Path
from types import ModuleType
from typing import TypeVar

import msgspec

log = logging.getLogger(__name__)

T = TypeVar("T")


def cached(folder: Path, key: bytes, kind: type[T], make: Callable[[], T]) -> T:
    """`key` must hold all that the result depends on, its code included."""
    path = folder / f"{hashlib.sha256(key).hexdigest()[:32]}.json"
    with contextlib.suppress(OSError, msgspec.DecodeError):
        return msgspec.json.decode(path.read_bytes(), type=kind)
    result = make()
    try:
        folder.mkdir(parents=True, exist_ok=True)
        path.write_bytes(msgspec.json.encode(result))
    except OSError as error:
        log.warning("the run could not be cached in %s: %s", folder, error.strerror)
    return result


@functools.cache
def code_digest(*packages: ModuleType) -> bytes:
    files = (file for package in packages for file in sorted(Path(package.__path__[0]).rglob("*.py")))
    return hashlib.sha256(b"".join(file.read_bytes() for file in files)).digest()
