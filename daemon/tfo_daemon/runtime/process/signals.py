"""Hearing signals on a thread of their own. Python's handlers, and asyncio's, run only when the main thread does."""

import contextlib
import signal
import socket
import threading
from collections.abc import Callable, Iterator, Mapping


@contextlib.contextmanager
def on_signals(handlers: Mapping[signal.Signals, Callable[[], None]]) -> Iterator[None]:
    reader, writer = socket.socketpair()
    writer.setblocking(False)

    def listen() -> None:
        with reader:
            while heard := reader.recv(1):
                if heard[0] in handlers:
                    handlers[signal.Signals(heard[0])]()

    listener = threading.Thread(target=listen, name="tfo-signals", daemon=True)
    listener.start()
    signal.set_wakeup_fd(writer.fileno())
    before = {number: signal.signal(number, lambda *_: None) for number in handlers}
    try:
        yield
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)
        signal.set_wakeup_fd(-1)
        writer.close()
        listener.join()
