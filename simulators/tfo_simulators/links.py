"""The ways in which a simulated fleet can reach a coordinator."""

import asyncio
import math
import queue
import threading
from collections.abc import Coroutine, Sequence
from typing import Any, Protocol

import aiomqtt
import msgspec

from tfo.errors import InputError
from tfo_daemon.client import Client
from tfo_daemon.core.coordinator import Coordinator
from tfo_daemon.messages import Assignment, Incident, Position, encode
from tfo_daemon.transports.mqtt import client_options

POSITIONS_IN_A_MESSAGE = 500


class Link(Protocol):
    def exchange(self, now_s: float, positions: Sequence[Position], incidents: Sequence[Incident]) -> list[Assignment]:
        """Send one moment's messages, and return the assignments that have come since the last call."""

    def close(self) -> None: ...


class DirectLink:
    """Straight to a coordinator in this process, whose cycles take no simulated time."""

    def __init__(self, coordinator: Coordinator) -> None:
        self.coordinator, self._next_cycle_s = coordinator, -math.inf

    def exchange(self, now_s: float, positions: Sequence[Position], incidents: Sequence[Incident]) -> list[Assignment]:
        coordinator, cycle_s = self.coordinator, self.coordinator.parameters.cycle_s
        assignments = coordinator.report(positions, now_s).changes.assignments if positions else []
        assignments += coordinator.update_incidents(incidents, now_s)[0].assignments
        if now_s >= self._next_cycle_s:
            self._next_cycle_s = (now_s // cycle_s + 1) * cycle_s
            assignments += coordinator.cycle(now_s).assignments
        return assignments

    def close(self) -> None:
        pass


class HttpLink:
    """`in_step` makes the fleet wait for each cycle, for a daemon that keeps the fleet's time."""

    def __init__(self, client: Client, *, in_step: bool) -> None:
        self._client, self._in_step = client, in_step

    def exchange(self, now_s: float, positions: Sequence[Position], incidents: Sequence[Incident]) -> list[Assignment]:
        if positions:
            self._client.send_positions(positions)
        for incident in incidents:
            self._client.send_incident(incident)
        if self._in_step:
            self._client.status(settled=True)
        return self._client.new_assignments()

    def close(self) -> None:
        self._client.close()


class BrokerLink:
    """Base of the links whose client needs an event loop, which runs on a thread beside the simulation."""

    def __init__(self) -> None:
        self._inbox: queue.SimpleQueue[bytes] = queue.SimpleQueue()
        self._decode = msgspec.json.Decoder(Assignment).decode
        self._loop = asyncio.new_event_loop()
        self._thread = threading.Thread(target=self._loop.run_forever, daemon=True)
        self._thread.start()
        self._call(self._connect())

    async def _connect(self) -> None:
        raise NotImplementedError

    async def _send(self, positions: Sequence[Position], incidents: Sequence[Incident]) -> None:
        raise NotImplementedError

    async def _disconnect(self) -> None:
        raise NotImplementedError

    def _call(self, work: Coroutine[Any, Any, None]) -> None:
        asyncio.run_coroutine_threadsafe(work, self._loop).result()

    def exchange(self, now_s: float, positions: Sequence[Position], incidents: Sequence[Incident]) -> list[Assignment]:
        self._call(self._send(positions, incidents))
        return [self._decode(self._inbox.get()) for _ in range(self._inbox.qsize())]

    def close(self) -> None:
        try:
            self._call(self._disconnect())
        finally:
            self._loop.call_soon_threadsafe(self._loop.stop)
            self._thread.join()
            self._loop.close()


class MqttLink(BrokerLink):
    def __init__(self, url: str, region: str) -> None:
        self._options, self._root = client_options(url), f"tfo/{region}"
        super().__init__()

    def _call(self, work: Coroutine[Any, Any, None]) -> None:
        try:
            super()._call(work)
        except aiomqtt.MqttError as error:
            raise InputError(f"MQTT broker {self._options['hostname']}:{self._options['port']}: {error}") from error

    async def _connect(self) -> None:
        self._client = await aiomqtt.Client(**self._options).__aenter__()
        await self._client.subscribe(f"{self._root}/assignments/#", qos=0)
        self._listening = asyncio.create_task(self._listen())

    async def _listen(self) -> None:
        async for message in self._client.messages:
            if message.payload and not message.retain:
                self._inbox.put(bytes(message.payload))

    async def _send(self, positions: Sequence[Position], incidents: Sequence[Incident]) -> None:
        for start in range(0, len(positions), POSITIONS_IN_A_MESSAGE):
            payload = encode(positions[start : start + POSITIONS_IN_A_MESSAGE])
            await self._client.publish(f"{self._root}/positions/simulator", payload, qos=1)
        for incident in incidents:
            await self._client.publish(f"{self._root}/incidents", encode(incident), qos=1)

    async def _disconnect(self) -> None:
        self._listening.cancel()
        await self._client.__aexit__(None, None, None)
