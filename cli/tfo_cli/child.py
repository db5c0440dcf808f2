"""A daemon as a child process, on loopback, with a state of its own that goes when it does."""

import contextlib
import os
import socket
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path

from tfo.errors import InputError
from tfo_client import Client
from tfo_daemon.settings.web import cannot_listen

READY_WITHIN_S = 600


class ChildDaemon:
    def __init__(self, process: subprocess.Popen[bytes], url: str, log: Path) -> None:
        self._process = process
        self.url = url
        self._log = log

    def wait_until_listening(self) -> None:
        """From then on it serves the console. Until then, whatever answers on the port is not ours."""
        self._wait_for(lambda: b'"listening"' in self._log.read_bytes())

    def client(self) -> Client:
        """Waits until the daemon is ready."""
        self.wait_until_listening()
        client = Client(self.url, retry_s=0)
        self._wait_for(lambda: client.request("GET", "/readyz", tolerate=[503]).is_success)
        return client

    def _wait_for(self, has_happened: Callable[[], bool]) -> None:
        deadline = time.monotonic() + READY_WITHIN_S
        while self._process.poll() is None and time.monotonic() < deadline:
            with contextlib.suppress(InputError):
                if has_happened():
                    return
            time.sleep(0.1)
        last_words = self._log.read_text(errors="replace").strip().rpartition("\n")[2].removeprefix("Error: ")
        raise InputError(f"the daemon did not start: {last_words}")


@contextlib.contextmanager
def child_daemon(flags: Sequence[str], port: int = 0) -> Iterator[ChildDaemon]:
    """Start `tfo serve` with these flags alone: the user's variables and tfo.toml are for their real daemon."""
    try:
        with socket.create_server(("127.0.0.1", port)) as probe:
            port = probe.getsockname()[1]
    except OSError as error:
        raise cannot_listen("127.0.0.1", port, error) from error
    environment = {name: value for name, value in os.environ.items() if not name.startswith("TFO_")}
    with (
        tempfile.TemporaryDirectory(prefix="tfo-") as folder,
        (log := Path(folder, "log")).open("wb") as output,
    ):
        Path(folder, "empty.toml").touch()
        command = [sys.executable, "-m", "tfo_cli", f"--config={folder}/empty.toml", "serve"]
        command += [f"--port={port}", f"--state-dir={folder}", *flags]
        process = subprocess.Popen(command, env=environment, stdin=subprocess.DEVNULL, stdout=output, stderr=output)
        try:
            yield ChildDaemon(process, f"http://127.0.0.1:{port}", log)
        finally:
            process.terminate()
            try:
                process.wait(10)
            except subprocess.TimeoutExpired:
                process.kill()
                process.wait()
