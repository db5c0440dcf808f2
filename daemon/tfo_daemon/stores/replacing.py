"""Writing a private file so that a reader, or a crash, finds either the old one or the whole new one."""

import contextlib
import os
import tempfile
from collections.abc import Iterator
from pathlib import Path


@contextlib.contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Gives an empty file to write, which then takes the place of `path`, with its owner and mode if it exists."""
    handle, name = tempfile.mkstemp(prefix=f".{path.name}.", suffix=".part", dir=path.parent)
    part = Path(name)
    try:
        yield part
        if path.exists():
            old = path.stat()
            part.chmod(old.st_mode)
            with contextlib.suppress(PermissionError):
                os.chown(part, old.st_uid, old.st_gid)
        os.fsync(handle)
        part.replace(path)
    finally:
        os.close(handle)
        part.unlink(missing_ok=True)
