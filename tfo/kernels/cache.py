"""Compiled kernels on disk, filed under all the source that went into them.

Numba's own cache notices a change only in the kernel's own file, though a kernel holds copies of the kernels and
constants that it takes from other files.
"""

import contextlib
import fcntl
import functools
import hashlib
import os
import re
import sys
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

from numba.core.caching import FunctionCache, IndexDataCacheFile
from numba.core.runtime import rtsys

_IMPORT = re.compile(rb"^(?:from ([\w.]+) import (\([^)]*\)|.*)|import ([\w.]+))", re.MULTILINE)


class KernelCache(FunctionCache):
    """The digest is in the files' names, so that an outdated index, whose types may be gone, is never even read."""

    _impl: Any

    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        digest = source_digest(function.__module__)
        self._kernel_name, _, line_and_python = self._impl.filename_base.rpartition("-")
        self._python = line_and_python.partition(".")[2]
        self._base = f"{self._kernel_name}-{digest}.{self._python}"
        self._cache_file = IndexDataCacheFile(self.cache_path, self._base, digest)

    @property
    def is_empty(self) -> bool:
        return not Path(self.cache_path, f"{self._base}.nbi").exists()

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        """Numba's own would first load all of its compiler, of which compiled code needs only the runtime."""
        rtsys.initialize(target_context)
        return self._load_overload(sig, target_context)

    def save_overload(self, sig: Any, data: Any) -> None:
        with _locked(self.cache_path):  # Or two processes could file different signatures under one name.
            super().save_overload(sig, data)
        for path in Path(self.cache_path).glob(f"{self._kernel_name}-*.{self._python}*.nb[ci]"):
            if not path.name.startswith(self._base):
                with contextlib.suppress(OSError):
                    path.unlink()


@contextlib.contextmanager
def _locked(folder: str) -> Iterator[None]:
    with contextlib.ExitStack() as stack:
        with contextlib.suppress(OSError):  # Some network file systems have no locks.
            stack.callback(os.close, handle := os.open(folder, os.O_RDONLY))
            fcntl.flock(handle, fcntl.LOCK_EX)
        yield


@functools.cache
def source_digest(module: str) -> str:
    """A digest of a module and of every module that it imports, directly or not, from its own package or `tfo`."""
    packages = {"tfo", module.partition(".")[0]}
    digests: dict[str, bytes] = {}
    pending = [module]
    while pending:
        name = pending.pop()
        if name not in digests and name.partition(".")[0] in packages:
            digests[name], imported = _read(name)
            pending += imported
    return hashlib.sha256(b"".join(digests[name] for name in sorted(digests))).hexdigest()[:16]


@functools.cache
def _read(module: str) -> tuple[bytes, list[str]]:
    """The digest of a loaded module's source, and the modules that its top-level statements import."""
    path = getattr(sys.modules.get(module), "__file__", None)
    source = Path(path).read_bytes() if path else b""
    imported = []
    for origin, names, whole in _IMPORT.findall(source):
        imported.append((origin or whole).decode())
        if hasattr(sys.modules.get(origin.decode()), "__path__"):
            imported += [f"{origin.decode()}.{name}" for name in re.findall(r"\w+", names.decode())]
    return hashlib.sha256(source).digest(), imported
