"""A solver in a process of its own, which can be ended whatever the solver is doing.

The process is sent `(number, job)`, or `(number, None)` to cancel. It sends `(STARTED, limits)` once, and then
`(number, answer)` for each job. A `Fallback` may take the place of the limits or of an answer.
"""

import contextlib
import importlib
import os
import queue
import shutil
import signal
import subprocess
import sys
import tempfile
import threading
import time
from multiprocessing.connection import Connection, Pipe
from typing import Any

from tfo.optimize.backend import Backend, Fallback, Job

STARTED = -1
CANCEL_GRACE_S = 1.0  # for a cancellation to reach the cloud before the process goes


class Worker:
    """The parent's end of the pipe. Threads move the bytes, so that only `receive` waits, and never past its limit."""

    def __init__(self, backend: str) -> None:
        self._connection, theirs = Pipe()
        self._folder = tempfile.mkdtemp(prefix="tfo-solver-")
        # Ocean's client keeps a cache under the home folder, which may be read-only.
        environment = {"TMPDIR": self._folder, "XDG_CACHE_HOME": self._folder, "PYTHONPATH": os.pathsep.join(sys.path)}
        with theirs:
            self._process = subprocess.Popen(
                [sys.executable, "-P", "-m", __name__, backend, str(theirs.fileno()), self._folder],
                pass_fds=[theirs.fileno()],
                stdin=subprocess.DEVNULL,
                stdout=subprocess.DEVNULL,
                env=os.environ | environment,
                start_new_session=True,  # Its group holds whatever it starts, such as CBC's program.
            )
        self.started_s = time.monotonic()
        self._outbox: queue.SimpleQueue[Any] = queue.SimpleQueue()
        self._inbox: queue.SimpleQueue[Any] = queue.SimpleQueue()
        self._threads = [threading.Thread(target=loop, daemon=True) for loop in (self._write, self._read)]
        for thread in self._threads:
            thread.start()

    def send(self, number: int, job: Job | None) -> None:
        self._outbox.put((number, job))

    def receive(self, within_s: float) -> tuple[int, Any] | None:
        """The next message, or None if there is none in time. Raises `Fallback` if the process has died."""
        try:
            message = self._inbox.get(timeout=max(within_s, 0))
        except queue.Empty:
            return None
        if message is None:
            self._inbox.put(None)
            raise Fallback("error", "its process died")
        return message

    def end(self) -> None:
        with contextlib.suppress(ProcessLookupError, PermissionError):
            os.killpg(self._process.pid, signal.SIGKILL)
        self._process.wait()
        self._outbox.put(None)
        for thread in self._threads:
            thread.join()
        self._connection.close()
        shutil.rmtree(self._folder, ignore_errors=True)

    def _write(self) -> None:
        with contextlib.suppress(OSError):
            for message in iter(self._outbox.get, None):
                self._connection.send(message)

    def _read(self) -> None:
        try:
            while True:
                self._inbox.put(self._connection.recv())
        except (OSError, EOFError):
            self._inbox.put(None)


def _serve(path: str, connection: Connection, folder: str) -> None:
    lock = threading.Lock()
    running = dict[int, threading.Event]()
    backend: Backend

    def reply(number: int, work: Any, *arguments: Any) -> None:
        try:
            result = work(*arguments)
        except Fallback as fallback:
            result = fallback
        except Exception as error:
            result = Fallback("error", f"{type(error).__name__}: {error}"[:300])
        running.pop(number, None)
        with lock, contextlib.suppress(OSError):
            connection.send((number, result))

    def start() -> Any:
        nonlocal backend
        module, _, name = path.partition(":")
        backend = getattr(importlib.import_module(module), name)()
        return backend.limits

    threading.Thread(target=reply, args=(STARTED, start)).start()
    with contextlib.suppress(OSError, EOFError):
        while True:
            number, job = connection.recv()
            if job is not None:
                running[number] = threading.Event()
                threading.Thread(target=reply, args=(number, backend.solve, job, running[number])).start()
            elif cancelled := running.get(number):
                cancelled.set()

    # The parent process is gone, so this process must end itself.
    for cancelled in list(running.values()):
        cancelled.set()
    time.sleep(CANCEL_GRACE_S if running else 0)
    shutil.rmtree(folder, ignore_errors=True)
    os.killpg(os.getpid(), signal.SIGKILL)


if __name__ == "__main__":
    os.set_inheritable(int(sys.argv[2]), False)
    _serve(sys.argv[1], Connection(int(sys.argv[2])), sys.argv[3])
