"""One worker, as the daemon sees it: its process, the roads that it has, and the connections that it has been lent."""

import asyncio
import contextlib
import os
import socket
import sys
import time
import weakref
from collections.abc import Callable
from subprocess import DEVNULL

import msgspec
import numpy as np
import structlog

from tfo.kernels.arrays import Ints
from tfo_daemon.runtime.process.parcels import Parcel, shared_file
from tfo_daemon.web.quotes.workers.messages import (
    LENGTH_BYTES,
    Begin,
    Board,
    GiveBack,
    Order,
    Report,
    TakeConnection,
    TakeMap,
    TakeRoads,
    framed,
)

COMMAND = sys.executable, "-m", "tfo_daemon.web.quotes.workers.worker"
STALL_S = 30.0
ENDING_S = 1.0  # to finish the quote in hand

log = structlog.get_logger()


class WorkerProcess:
    """`on_ready` is called when it first could answer. Nothing here waits for the worker, but `run` and `lend`."""

    def __init__(self, begin: Begin, on_ready: Callable[[], None]) -> None:
        self._on_ready = on_ready
        self._socket, self._its_socket = socket.socketpair()
        self._socket.setblocking(False)
        self._process: asyncio.subprocess.Process | None = None
        self._maps = weakref.WeakSet[Parcel]()
        self._roads: dict[tuple[int, str], bool] = {}  # whether it has opened each that was sent
        self._loans: dict[int, asyncio.Future[GiveBack | None]] = {}
        self._seen_ns = 0
        self._moved_s = time.monotonic()
        self.is_ready = False
        self.is_ending = False
        descriptor = shared_file()
        self.board = Board.at(descriptor, begin.regions)
        self._counted = np.zeros_like(self.board.answered)
        self._send(begin, descriptor)
        os.close(descriptor)

    @property
    def connections(self) -> int:
        return len(self._loans)

    async def run(self) -> int:
        """Returns the exit status, once the process has ended and its connections are the daemon's again."""
        try:
            with self._its_socket:
                # In a session of its own, so that Ctrl-C reaches only the daemon.
                self._process = await asyncio.create_subprocess_exec(
                    *COMMAND, stdin=self._its_socket.fileno(), stdout=DEVNULL, start_new_session=True
                )
            with contextlib.suppress(EOFError, ConnectionError):
                await self._listen()
        finally:
            self.is_ending = True
            if self._process:
                with contextlib.suppress(TimeoutError):
                    await asyncio.wait_for(self._process.wait(), ENDING_S)
                self.kill()
                await self._process.wait()
            self._socket.close()
            for loan, ending in self._loans.items():
                if not ending.done():
                    ending.set_result(None if loan == self.board.in_hand[0] else GiveBack(loan))
        return await self._process.wait()

    async def _listen(self) -> None:
        reader, writer = await asyncio.open_unix_connection(sock=self._socket.dup())
        with contextlib.closing(writer):
            while True:
                body = await reader.readexactly(int.from_bytes(await reader.readexactly(LENGTH_BYTES)))
                self._hear(msgspec.msgpack.decode(body, type=Report))

    def _hear(self, report: Report) -> None:
        if isinstance(report, GiveBack):
            if report.fault:
                log.error("a quote worker failed, and the daemon takes its quote", error=report.fault)
            if (ending := self._loans.get(report.loan)) and not ending.done():
                ending.set_result(report)
            return
        self._roads[report.edition, report.profile] = True
        if not self.is_ready and self._process:
            self.is_ready = True
            log.info("quote worker ready", pid=self._process.pid)
            self._on_ready()

    def stop(self) -> None:
        self.is_ending = True
        with contextlib.suppress(OSError):
            self._socket.shutdown(socket.SHUT_WR)
        asyncio.get_running_loop().call_later(ENDING_S if self.is_ready else 0, self.kill)

    def kill(self) -> None:
        self.is_ending = True
        if self._process:
            with contextlib.suppress(ProcessLookupError):
                self._process.kill()

    def supply(self, roads: TakeRoads, parcel: Parcel) -> bool:
        """Send these roads, unless that has been done. Returns whether the worker can answer from them."""
        key = roads.edition, roads.profile
        # Until it is ready it reads nothing, and each parcel that waits for it would take memory.
        if key not in self._roads and (self.is_ready or not self._roads):
            assert parcel.base
            if parcel.base not in self._maps and self._send(TakeMap(roads.region), parcel.base.descriptor):
                self._maps.add(parcel.base)
            if parcel.base in self._maps and self._send(roads, parcel.descriptor):
                self._roads = {old: has for old, has in self._roads.items() if old[0] in self.board.edition}
                self._roads[key] = False
        return self._roads.get(key, False)

    async def lend(self, order: TakeConnection, transport: asyncio.Transport) -> None:
        """Returns when the connection is back. The daemon must not read from it meanwhile."""
        if not self._send(order, transport.get_extra_info("socket").fileno()):
            return
        self._loans[order.loan] = asyncio.get_running_loop().create_future()
        ending = None
        try:
            ending = await self._loans[order.loan]
        finally:
            del self._loans[order.loan]
            # A worker that died over a quote may have half answered it, and the quote may be what killed the worker.
            transport.write(ending.unsent) if ending else transport.abort()

    def _send(self, order: Order, descriptor: int) -> bool:
        if self.is_ending:
            return False
        message = framed(order)
        try:
            sent = socket.send_fds(self._socket, [message], [descriptor])
        except OSError:  # It is behind with its orders, or has just died.
            return False
        if sent < len(message):
            self.kill()
        return sent == len(message)

    def newly_answered(self) -> Ints:
        """By region and service, since the last call."""
        before = self._counted
        self._counted = self.board.answered.copy()
        return self._counted - before

    def check_progress(self) -> float:
        """Kill it if it is stuck. Returns its processor time in seconds, since the last call."""
        before_ns = self._seen_ns
        self._seen_ns = int(self.board.processor_ns[0])
        if self._seen_ns != before_ns or not self.is_ready:
            self._moved_s = time.monotonic()
        elif time.monotonic() > self._moved_s + STALL_S:
            log.error("a quote worker is stuck, and is killed")
            self.kill()
        return (self._seen_ns - before_ns) / 1e9
