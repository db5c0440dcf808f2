"""A worker's program. Its standard input is a socket to the daemon, and it ends when that closes.

A worker decides nothing about access. It answers a request only if that has the credentials which the daemon accepted
on the same connection, and only from the current edition of the roads. It looks at each request without reading it, so
it can give the connection back for the daemon to deal with anything else.
"""

import contextlib
import functools
import gc
import os
import selectors
import socket
import time
import traceback
from email.utils import formatdate
from typing import NamedTuple

import msgspec

from tfo.routing.quotes.quoter import NeedsNavigator, Quoter
from tfo.traffic.eta_correction import EtaCorrection
from tfo_daemon.protocol.messages import encode
from tfo_daemon.runtime.process.parcels import OpenedParcel
from tfo_daemon.runtime.process.process_setup import COLLECT_AFTER
from tfo_daemon.web.credentials import state_of
from tfo_daemon.web.quotes import answers
from tfo_daemon.web.quotes.questions import Question, QuoteError, read_question
from tfo_daemon.web.quotes.situations import Situation
from tfo_daemon.web.quotes.workers.messages import (
    LENGTH_BYTES,
    Begin,
    Board,
    GiveBack,
    HasRoads,
    Order,
    TakeConnection,
    TakeMap,
    TakeRoads,
    framed,
)
from tfo_daemon.web.quotes.workers.request_heads import LONGEST_HEAD, SERVICES, RequestHead, read_head

NICENESS = 10
IDLE_S = 1.0


class _Roads(NamedTuple):
    region: int
    quoter: Quoter
    arrivals: EtaCorrection


class QuoteWorker:
    def __init__(self, daemon: socket.socket) -> None:
        self._daemon = daemon
        self._maps: dict[int, OpenedParcel] = {}
        self._roads: dict[tuple[int, str], _Roads] = {}  # by edition and profile
        self._selector = selectors.DefaultSelector()
        self._selector.register(daemon, selectors.EVENT_READ)
        begin, descriptor = self._next_order()
        assert isinstance(begin, Begin)
        self._limits = begin.limits
        self._tokens_path = begin.tokens_path
        self._board = Board.at(descriptor, begin.regions)

    def run(self) -> None:
        """Raises `ConnectionError` once the daemon has gone."""
        while True:
            events = self._selector.select(IDLE_S)
            for key, _ in events:
                if key.data:
                    self._serve(*key.data)
            if not events:
                self._drop_outdated()
            elif not all(key.data for key, _ in events):
                self._obey()
            self._board.processor_ns[0] = time.process_time_ns()

    def _next_order(self) -> tuple[Order, int]:
        length, descriptors, _, _ = socket.recv_fds(self._daemon, LENGTH_BYTES, 1)
        if not length:
            raise ConnectionResetError
        body = self._daemon.recv(int.from_bytes(length), socket.MSG_WAITALL)
        return msgspec.msgpack.decode(body, type=Order), descriptors[0]

    def _obey(self) -> None:
        order, descriptor = self._next_order()
        if isinstance(order, TakeConnection):
            connection = socket.socket(fileno=descriptor)
            connection.setblocking(False)
            self._selector.register(connection, selectors.EVENT_READ, (connection, order))
            return
        self._drop_outdated()
        if isinstance(order, TakeMap):
            self._maps[order.region] = OpenedParcel(descriptor)
            gc.collect()
        elif isinstance(order, TakeRoads):
            roads = _Roads(order.region, *OpenedParcel(descriptor, self._maps[order.region]).value)
            self._rehearse(roads)
            self._roads[order.edition, order.profile] = roads
            self._daemon.sendall(framed(HasRoads(order.edition, order.profile)))
        os.close(descriptor)

    def _drop_outdated(self) -> None:
        """Free the roads of past editions, and give back their connections, which may be idle for long."""
        current = self._board.edition
        self._roads = {key: roads for key, roads in self._roads.items() if key[0] == current[roads.region]}
        for connection, loan in [key.data for key in self._selector.get_map().values() if key.data]:
            if loan.edition != current[loan.region]:
                self._give_back(connection, GiveBack(loan.loan))

    def _rehearse(self, roads: _Roads) -> None:
        """Load the kernels and study the junctions, so that no client waits for that."""
        shapes = roads.quoter.network.shapes
        middle = len(shapes.lon) // 2
        places = ";".join([f"{shapes.lon[middle]:.6f},{shapes.lat[middle]:.6f}"] * 2)
        for service, options in (("route", [("steps", "true")]), ("table", []), ("nearest", [])):
            with contextlib.suppress(QuoteError, NeedsNavigator):
                self._answer(roads, read_question(service, places, options, self._limits))

    def _serve(self, connection: socket.socket, loan: TakeConnection) -> None:
        self._board.in_hand[0] = loan.loan
        try:
            ending = self._reply(connection, loan)
        except OSError:  # The daemon will find the connection broken too.
            ending = GiveBack(loan.loan)
        except Exception:
            ending = GiveBack(loan.loan, fault=traceback.format_exc())
        if ending:
            self._give_back(connection, ending)
        self._board.in_hand[0] = 0

    def _give_back(self, connection: socket.socket, ending: GiveBack) -> None:
        self._selector.unregister(connection)
        connection.close()
        self._daemon.sendall(framed(ending))

    def _reply(self, connection: socket.socket, loan: TakeConnection) -> GiveBack | None:
        """None if the connection stays here."""
        head = read_head(connection.recv(LONGEST_HEAD, socket.MSG_PEEK))
        if not (head and (body := self._body(head, loan))):
            return GiveBack(loan.loan)
        self._board.answered[loan.region, SERVICES.index(head.service)] += 1
        reply = b"%bDate: %b\r\nContent-Length: %d\r\n\r\n%b" % (
            loan.reply_head,
            _date(time.time() // 1),
            len(body),
            body,
        )
        connection.recv(head.size)
        sent = 0
        with contextlib.suppress(BlockingIOError):
            sent = connection.send(reply)
        return GiveBack(loan.loan, reply[sent:]) if sent < len(reply) else None

    def _body(self, head: RequestHead, loan: TakeConnection) -> bytes | None:
        """None for a request that is the daemon's to answer or to refuse."""
        if head.credentials != loan.credentials or state_of(self._tokens_path) != loan.tokens_state:
            return None
        roads = self._roads.get((loan.edition, head.profile))
        if not roads or self._board.edition.item(loan.region) != loan.edition:
            return None
        try:
            question = read_question(head.service, head.places, head.options, self._limits)
            return self._answer(roads, question) if question.suits_a_worker else None
        except (QuoteError, NeedsNavigator):
            return None

    def _answer(self, roads: _Roads, question: Question) -> bytes:
        now_s = self._board.now_s.item(roads.region) or time.time()
        situation = Situation(roads.quoter, roads.arrivals, now_s, lambda: None)
        return encode(answers.SERVICES[question.service](question, situation))


@functools.lru_cache(1)
def _date(time_s: float) -> bytes:
    return formatdate(time_s, usegmt=True).encode()


def _main() -> None:
    with contextlib.suppress(OSError):
        os.nice(NICENESS)
    gc.freeze()
    gc.set_threshold(COLLECT_AFTER)
    with contextlib.suppress(ConnectionError):
        QuoteWorker(socket.socket(fileno=0)).run()
    os._exit(0)  # It has nothing to save, and the daemon may be waiting.


if __name__ == "__main__":
    _main()
