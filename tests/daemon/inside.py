"""The whole daemon inside the test's event loop, which starts at once and lets a test make one of its steps fail."""

import asyncio
import contextlib
from typing import Any, NamedTuple

import aiohttp
from prometheus_client.parser import text_string_to_metric_families

from tests.daemon.town import TOWN, letters
from tests.support.clients import soon
from tests.support.processes import PATIENCE_S, free_port
from tfo.optimize.chain import ChainParameters
from tfo_daemon.core.parameters import CoordinatorParameters
from tfo_daemon.service import serve
from tfo_daemon.settings.brokers import BrokerSettings
from tfo_daemon.settings.daemon import DaemonSettings
from tfo_daemon.settings.web import WebSettings


class Reply(NamedTuple):
    status: int
    body: Any


class Inside:
    def __init__(self, session, task, url):
        self._session, self.task, self.url = session, task, url

    async def ask(self, method, path, body=None, token=None, **headers):
        headers |= {"Authorization": f"Bearer {token}"} if token else {}
        async with self._session.request(method, path, json=body, headers=headers) as reply:
            is_json = reply.content_type == "application/json"
            return Reply(reply.status, await (reply.json() if is_json else reply.text()))

    async def status(self, path):
        async with self._session.get(path) as reply:
            return reply.status

    async def post(self, kind, message):
        return await self.ask("POST", f"/v1/{kind}", message)

    async def readiness(self):
        if self.task.done():
            self.task.result()
        with contextlib.suppress(aiohttp.ClientConnectionError):
            return (await self.ask("GET", "/readyz")).body
        return {"ready": False, "checks": {}, "regions": []}

    async def until(self, **expected):
        """Wait until /readyz says these things, of itself or of its checks."""

        async def says_so():
            said = await self.readiness()
            return expected.items() <= (said | said["checks"]).items()

        await soon(says_so, PATIENCE_S)

    async def held(self, vehicle_id):
        status, body = await self.ask("GET", f"/v1/assignments/{vehicle_id}")
        return body if status == 200 else None

    async def until_routed(self, vehicle_id, route):
        async def has_it():
            return letters(held := await self.held(vehicle_id)) == route and held

        return await soon(has_it)

    async def incidents(self):
        return [incident["incident_id"] for incident in (await self.ask("GET", "/v1/incidents")).body]

    async def metric(self, name, **labels):
        families = text_string_to_metric_families((await self.ask("GET", "/metrics")).body)
        samples = [sample for family in families for sample in family.samples if sample.name == f"tfo_{name}"]
        return sum(sample.value for sample in samples if labels.items() <= sample.labels.items())

    async def until_counted(self, name, at_least=1, **labels):
        async def counted():
            return await self.metric(name, **labels) >= at_least

        await soon(counted)


@contextlib.asynccontextmanager
async def serving(
    folder, brokers=None, *, regions=("default",), ready=True, coordinator=None, web=None, source=None, **settings
):
    """With a `MapSource`, the regions have its map and not the town's."""
    port, chain = free_port(), ChainParameters(solvers=("shortest",))
    settings = DaemonSettings(
        state_dir=folder / "state",
        brokers=BrokerSettings(**{"kafka_partitions": 2} | (brokers or {})),
        web=WebSettings(port=port, **web or {}),
        coordinator=CoordinatorParameters(chain=chain, **coordinator or {}),
        **settings,
    )
    networks = dict.fromkeys(regions, await source.load() if source else TOWN.network)
    task = asyncio.create_task(serve(networks, settings, source and dict.fromkeys(regions, source)))
    try:
        async with aiohttp.ClientSession(f"http://127.0.0.1:{port}") as session:
            daemon = Inside(session, task, f"http://127.0.0.1:{port}")
            if ready:
                await daemon.until(ready=True)
            yield daemon
    finally:
        if task.cancel():
            with contextlib.suppress(asyncio.CancelledError):
                await task
