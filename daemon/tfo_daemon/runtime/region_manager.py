"""The regions that this daemon serves at the moment: taking them into service, and letting them go."""

import asyncio
import functools
from collections.abc import Awaitable, Callable, Collection, Coroutine, Mapping
from typing import Any

import structlog

from tfo.errors import InputError
from tfo.network.graph import RoadNetwork
from tfo_daemon.runtime.maps import MapSource, check_successor
from tfo_daemon.runtime.process.process_setup import release_memory
from tfo_daemon.runtime.region import Region
from tfo_daemon.settings.daemon import DaemonSettings
from tfo_daemon.stores.base import Deposed, Store, StoreError
from tfo_daemon.stores.opening import open_store
from tfo_daemon.telemetry.health import Health

log = structlog.get_logger()


class RegionManager:
    """`companions` run beside each region in service. `confirm_owner` is set where a group assigns regions."""

    def __init__(
        self,
        networks: dict[str, RoadNetwork],
        sources: Mapping[str, MapSource],
        settings: DaemonSettings,
        health: Health,
    ) -> None:
        self._networks = networks
        self.sources = sources
        self._reloading = asyncio.Lock()
        self._settings = settings
        self._health = health
        self.names = list(networks)
        self.brokers: list[str] = []  # that each region publishes to
        self.wanted: set[str] = set()
        self.serving: dict[str, Region] = {}
        self.companions: list[Callable[[Region], Coroutine[Any, Any, None]]] = []
        self.confirm_owner: Callable[[str], Awaitable[bool]] | None = None
        self._stores: dict[str, Store] = {}
        self._dismissals: dict[str, asyncio.Event] = {}
        self._tasks: dict[str, asyncio.Task[None]] = {}
        self._failure: asyncio.Future[None] = asyncio.get_running_loop().create_future()
        self.closed = False
        for name in self.names:
            health.owned.labels(name).set(0)
            health.map_refused.labels(name).set(0)
            health.stuck.labels(name).set_function(functools.partial(health.watchdog.is_stuck, name))

    def terms(self) -> dict[str, int]:
        """For each region that it could serve, its term in the store if it does, or 0."""
        held = {name: getattr(store, "term", 0) or 1 for name, store in self._stores.items() if name in self.wanted}
        return dict.fromkeys(self.names, 0) | held

    def keep(self, names: Collection[str]) -> None:
        """Serve these regions from now on, and no others."""
        for name in self.wanted - set(names):
            self.wanted.remove(name)
            self.serving.pop(name, None)
            self._dismissals[name].set()
        for name in set() if self.closed else set(names) - self.wanted:
            self.wanted.add(name)
            self._dismissals[name] = asyncio.Event()
            self._tasks[name] = asyncio.create_task(self._term(name, self._dismissals[name], self._tasks.get(name)))

    async def reload_maps(self, names: Collection[str]) -> list[dict[str, object]]:
        """Read these regions' maps again, and change to each that is sound. Raises `InputError` for the others."""
        results = []
        errors = []
        async with self._reloading:
            for name in names:
                try:
                    results.append(result := await self._reload_map(name))
                except Exception as error:
                    expected = isinstance(error, InputError | StoreError)
                    log.error("the new map is refused", region=name, error=str(error), exc_info=not expected)
                    errors.append(f"region {name!r} stays on its old map: {error}")
                    self._health.map_refused.labels(name).set(1)
                else:
                    log.info("map reloaded", **result)
                    self._health.map_refused.labels(name).set(0)
            await asyncio.to_thread(release_memory)
        if errors:
            raise InputError("; ".join(errors))
        return results

    async def _reload_map(self, name: str) -> dict[str, object]:
        if not (source := self.sources.get(name)):
            raise InputError("its map did not come from a file")
        network = await source.load()
        check_successor(source.name, self._networks[name], network)
        if name in self.wanted and name not in self.serving:
            raise InputError("it is being opened; try again")
        unfit = await self.serving[name].swap_map(network) if name in self.serving else 0
        self._networks[name] = network
        return {"region": name, "map": source.name, "edges": network.edge_count, "unfit_incidents": unfit}

    async def run(self) -> None:
        """Raises what a region could not cope with."""
        await self._failure

    async def close(self) -> None:
        self.closed = True
        self.keep(())
        await asyncio.gather(*self._tasks.values())

    async def _term(self, name: str, dismissal: asyncio.Event, before: asyncio.Task[None] | None) -> None:
        if before:
            await before
        if dismissal.is_set():  # Opening the store would depose whoever has the region now.
            return
        settings = self._settings
        confirm_owner = self.confirm_owner and functools.partial(self.confirm_owner, name)
        store = self._stores[name] = self._store(name)
        map_name = self.sources[name].name if name in self.sources else "its map"
        region = Region(
            name, self._networks[name], store, settings, self._health.metrics, confirm_owner, self.brokers, map_name
        )
        try:
            async with asyncio.TaskGroup() as tasks:
                service = tasks.create_task(self._serve(region, dismissal))
                await dismissal.wait()
                service.cancel()
        except Exception as failure:
            causes = _leaves(failure)
            deposed = next((cause for cause in causes if isinstance(cause, Deposed)), None)
            if deposed and self.confirm_owner:
                log.warning("deposed", region=name)
            elif not self._failure.done():
                advice = "daemons that share a region need Kafka to take turns"
                self._failure.set_exception(InputError(f"{deposed}; {advice}") if deposed else causes[0])
        if not dismissal.is_set():
            self.keep(self.wanted - {name})
        await region.close()
        del self._stores[name]
        self._health.owned.labels(name).set(0)
        log.info("region released", region=name)

    def _store(self, name: str) -> Store:
        brokers = self._settings.brokers
        return open_store(name, self._settings.state_dir, brokers.redis_options() if brokers.redis else None)

    async def _serve(self, region: Region, dismissal: asyncio.Event) -> None:
        await region.open()
        if dismissal.is_set():
            return
        async with asyncio.TaskGroup() as tasks:
            for run in (Region.run, *self.companions):
                tasks.create_task(run(region))
            await asyncio.sleep(0)  # Each companion first names its connection, for /readyz to wait for.
            if dismissal.is_set():
                return
            self.serving[region.name] = region
            self._health.owned.labels(region.name).set(1)
            log.info("ready", region=region.name)


def _leaves(error: BaseException) -> list[BaseException]:
    if isinstance(error, BaseExceptionGroup):
        return [leaf for inner in error.exceptions for leaf in _leaves(inner)]
    return [error]
