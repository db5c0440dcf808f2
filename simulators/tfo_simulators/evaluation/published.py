"""A SUMO scenario as its authors published it, driven day after day. Each seed is a day."""

import multiprocessing
from collections.abc import Callable, Sequence
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import NamedTuple

import libsumo

import tfo
import tfo_daemon
import tfo_simulators
from tfo.errors import InputError
from tfo.kernels.compiling import CORES
from tfo_daemon.core.changes import SavedState
from tfo_daemon.core.parameters import CoordinatorParameters
from tfo_simulators.evaluation.cache import cached, code_digest
from tfo_simulators.evaluation.hard_days import DayConditions, conditions_of
from tfo_simulators.evaluation.iterated_assignment import iterated_day
from tfo_simulators.evaluation.policies import coordination, link_for
from tfo_simulators.evaluation.summary import Day, Days
from tfo_simulators.evaluation.sumo_day import drive_day
from tfo_simulators.evaluation.sumo_routers import (
    CoordinatedRouter,
    DeviceRouter,
    FleetRouter,
    HistoryRouter,
    midnight_s,
)
from tfo_simulators.sumo_scenario import SumoScenario

FIRST_EARLIER_SEED = 1000
_ROUTERS = {"published": FleetRouter, "sumo-device": DeviceRouter, "history": HistoryRouter}


class _Learned(NamedTuple):
    days: list[Day]
    records: dict[str, bytes]  # what the daemon would have stored


class PublishedTestbed(NamedTuple):
    config: Path
    parameters: CoordinatorParameters
    fleet_share: float
    earlier_days: int  # ordinary days, which a policy may learn from, and which are not scored
    hard_day: str | None  # what each scored day is, of `HARD_DAYS`
    obstructed: str | None
    folder: Path  # of the finished runs
    on_day: Callable[[str], None]

    def compare(self, policies: Sequence[str], seeds: Sequence[int]) -> dict[str, Days]:
        """A process can hold only one SUMO, so each core gets a process. The slowest policies go first."""
        scenario = SumoScenario(self.config)
        if self.obstructed and self.obstructed not in scenario.edges:
            raise InputError(f"the scenario has no road for cars called {self.obstructed!r}")
        order = sorted(policies, key=lambda policy: not coordination(policy, self.parameters))
        pool = ProcessPoolExecutor(min(CORES, len(policies)), multiprocessing.get_context("spawn"))
        try:
            running = {policy: pool.submit(self.runs, policy, seeds) for policy in order}
            return {policy: running[policy].result() for policy in policies}
        finally:
            pool.shutdown(cancel_futures=True)

    def runs(self, policy: str, seeds: Sequence[int]) -> Days:
        scenario = SumoScenario(self.config)
        key = self._key(scenario, policy) + repr((self.hard_day, self.obstructed, tuple(seeds))).encode()
        return cached(self.folder, key, Days, lambda: self._drive(scenario, policy, seeds))

    def _key(self, scenario: SumoScenario, policy: str) -> bytes:
        """A baseline's days outlast a change to the daemon."""
        settings = coordination(policy, self.parameters)
        code = code_digest(tfo, tfo_daemon, tfo_simulators) if settings else code_digest(tfo_simulators)
        run = libsumo.__version__, policy, settings, self.fleet_share, self.earlier_days
        return code + scenario.digest + repr(run).encode()

    def _drive(self, scenario: SumoScenario, policy: str, seeds: Sequence[int]) -> Days:
        def make_conditions() -> DayConditions:
            return conditions_of(scenario, self.hard_day)

        key = code_digest(tfo_simulators) + scenario.digest + repr(self.hard_day).encode()
        conditions = cached(self.folder, key, DayConditions, make_conditions)._replace(obstructed=self.obstructed)
        if policy == "iterated":
            return Days([], [iterated_day(scenario, seed, self.fleet_share, conditions, self.on_day) for seed in seeds])
        with link_for(policy, self.parameters, scenario.network) as link:
            if link:
                # The daemon restarts between its days of learning and the scored days, so every hard day shares them.
                learned = cached(self.folder, self._key(scenario, policy), _Learned, lambda: self._learn(policy))
                link.coordinator.restore(SavedState(records=learned.records), midnight_s(self.earlier_days))
                router, earlier = CoordinatedRouter(scenario, link), learned.days
                return Days(earlier, self._days(policy, router, len(earlier), seeds, conditions))
        baseline = _ROUTERS[policy](scenario)
        earlier = self._earlier_days(policy, baseline) if baseline.reads_routes else []
        return Days(earlier, self._days(policy, baseline, len(earlier), seeds, conditions))

    def _learn(self, policy: str) -> _Learned:
        scenario = SumoScenario(self.config)
        with link_for(policy, self.parameters, scenario.network) as link:
            assert link
            days = self._earlier_days(policy, CoordinatedRouter(scenario, link))
            records = link.coordinator.unsaved_records()
        return _Learned(days, {name: record for name, record in records.items() if record is not None})

    def _earlier_days(self, policy: str, router: FleetRouter) -> list[Day]:
        seeds = range(FIRST_EARLIER_SEED, FIRST_EARLIER_SEED + self.earlier_days)
        return self._days(policy, router, 0, seeds, DayConditions())

    def _days(
        self, policy: str, router: FleetRouter, first: int, seeds: Sequence[int], conditions: DayConditions
    ) -> list[Day]:
        days = []
        for day, seed in enumerate(seeds, start=first):
            days.append(drive_day(router, day, seed, self.fleet_share, conditions))
            self.on_day(f"{policy}, day {day + 1}: {days[-1].fleet_mean_s:.1f} s")
        return days
