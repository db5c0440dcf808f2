"""Real servers on loopback, for the length of a test."""

import contextlib
import itertools
import os
import shutil
import signal
import socket
import subprocess
import sys
import time

import pytest
import requests

PATIENCE_S = 240  # generous, since the first daemon may have to compile its kernels
_WORKER = int(os.environ.get("PYTEST_XDIST_WORKER", "gw0")[2:]) % 8
_OWN_PORTS = range(12_000 + 2500 * _WORKER, 14_500 + 2500 * _WORKER)
_PORTS = itertools.islice(itertools.cycle(_OWN_PORTS), os.getpid() * 997 % len(_OWN_PORTS), None)


def free_port():
    """From below the range that the system deals out, where another socket could take it before its server starts."""
    for port in _PORTS:
        with contextlib.suppress(OSError), socket.create_server(("127.0.0.1", port)):
            return port


def program(name, package):
    """The path of a system program. Without it the test is skipped, which in CI is a failure."""
    path = shutil.which(name, path=f"{os.environ['PATH']}{os.pathsep}/usr/sbin")
    return path or pytest.skip(f"needs the system package {package}")


def eventually(check, within_s=60):
    """The first true result of `check()`."""
    deadline = time.monotonic() + within_s
    while not (result := check()):
        assert time.monotonic() < deadline, f"still not so after {within_s} s"
        time.sleep(0.05)
    return result


class Server:
    """A process that listens on `port`, and can be stopped and started again. Use it in a `with`."""

    patience_s = PATIENCE_S

    def __init__(self, command, port, log, environment=None):
        self.command, self.port, self.log = [str(word) for word in command], port, log
        self.environment = os.environ | (environment or {})

    def is_up(self):
        with socket.socket() as probe:
            return probe.connect_ex(("127.0.0.1", self.port)) == 0

    def start(self):
        with self.log.open("ab") as output:
            self.process = subprocess.Popen(
                self.command, stdout=output, stderr=output, env=self.environment, cwd=self.log.parent
            )
        eventually(lambda: self.process.poll() is not None or self.is_up(), self.patience_s)
        assert self.process.poll() is None, self.log.read_text()
        return self

    def revive(self):
        return self if self.process.poll() is None else self.start()

    def stop(self, how=signal.SIGTERM):
        self.process.send_signal(how)
        return self.process.wait(60)

    def __enter__(self):
        return self.start()

    def __exit__(self, *_):
        self.stop(signal.SIGKILL)


class Daemon(Server):
    """`tfo serve` with its state in `folder`. It is up once /readyz says so."""

    def __init__(self, folder, *flags, environment=None):
        port = free_port()
        self.url = f"http://127.0.0.1:{port}"
        command = [sys.executable, "-m", "tfo_cli", "serve", "--port", port, "--state-dir", folder / "state", *flags]
        super().__init__(command, port, folder / f"daemon-{port}.log", environment)

    def is_up(self):
        return super().is_up() and self.request("GET", "/readyz").ok

    def request(self, method, path, **options):
        return requests.request(method, self.url + path, timeout=60, **options)


class Mosquitto(Server):
    def __init__(self, folder, settings="allow_anonymous true"):
        port, config = free_port(), folder / "mosquitto.conf"
        self.url = f"mqtt://127.0.0.1:{port}"
        config.write_text(f"user root\nmax_queued_messages 1000000\nlistener {port} 127.0.0.1\n{settings}\n")
        super().__init__([program("mosquitto", "mosquitto"), "-c", config], port, folder / "mosquitto.log")


def tfo(*arguments, cwd=None, environment=None):
    """Run the command to its end."""
    command, environment = [sys.executable, "-m", "tfo_cli", *map(str, arguments)], os.environ | (environment or {})
    return subprocess.run(command, capture_output=True, text=True, cwd=cwd, env=environment, timeout=600)
