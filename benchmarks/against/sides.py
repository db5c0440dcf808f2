"""The two sides: each has its own code, compiled kernels and compiled maps."""

import asyncio
import contextlib
import io
import re
import subprocess
import sys
import tarfile
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

from tests.support.processes import Daemon
from tfo.network.graph import RoadNetwork
from tfo.routing.routes import Routes
from tfo.traffic.history.model import MOST_CELLS
from tfo.traffic.history.passes import Passes, lesson_of
from tfo.traffic.local_time import QUARTER_S, WEEK
from tfo.traffic.movements import Movements
from tfo_daemon.core.parameters import CoordinatorParameters
from tfo_daemon.history.stored import stored_history
from tfo_daemon.stores.opening import open_store

HERE = Path(__file__).parents[2]
WEEK_PASSES = 3 * MOST_CELLS // 4  # A full history is merged down to half, so this is its mean size.


class Side(NamedTuple):
    name: str
    code: Path
    cache: Path
    is_loaded: bool = False  # with a week of history, and with vans

    @classmethod
    def ours(cls, cache: Path) -> "Side":
        return cls("this checkout", HERE, cache, is_loaded=True)

    @classmethod
    def of_commit(cls, commit: str, out: Path) -> "Side":
        name = subprocess.check_output(["git", "rev-parse", "--short", commit], cwd=HERE, text=True).strip()
        if not (code := out / name).exists():
            with tarfile.open(fileobj=io.BytesIO(subprocess.check_output(["git", "archive", name], cwd=HERE))) as files:
                files.extractall(code, filter="data")
        return cls(name, code, out / f"{name}-cache")

    @property
    def is_ours(self) -> bool:
        return self.code == HERE

    def environment(self) -> dict[str, str]:
        folders = (self.code / folder for folder in ("", "daemon", "simulators", "cli", "client"))
        caches = ["TFO_CACHE_DIR"] if self.is_ours else ["TFO_CACHE_DIR", "NUMBA_CACHE_DIR"]
        return {"PYTHONPATH": ":".join(map(str, folders))} | dict.fromkeys(caches, str(self.cache))

    @contextlib.contextmanager
    def daemon(self, map_file: Path, *flags: str, **environment: str) -> Iterator["PatientDaemon"]:
        """It is not yet started, and has a folder of its own."""
        with tempfile.TemporaryDirectory() as folder:
            daemon = PatientDaemon(
                Path(folder), "--map", map_file, *flags, environment=self.environment() | environment
            )
            try:
                yield daemon
            finally:
                if hasattr(daemon, "process"):
                    daemon.__exit__()

    def python(self, program: str, *arguments: object) -> str:
        command = [sys.executable, "-c", program, *map(str, arguments)]
        return subprocess.check_output(command, cwd=self.code, env=self.environment(), text=True)


class PatientDaemon(Daemon):
    """A large map with nothing cached takes longer than any test waits."""

    patience_s = 1200

    def peak_gib(self) -> float:
        return self._status_gib("VmHWM")

    def resident_gib(self) -> float:
        return self._status_gib("VmRSS")

    def _status_gib(self, field: str) -> float:
        found = re.search(rf"{field}:\s+(\d+) kB", Path(f"/proc/{self.process.pid}/status").read_text())
        assert found
        return int(found[1]) / 2**20


def store_a_week(state_dir: Path, network: RoadNetwork, routes: Routes, until_s: float) -> None:
    """A history of turns drawn from these routes, each within about a tenth of what the simulated fleet takes."""

    async def store() -> None:
        async with stored_history(open_store("default", state_dir, None), network, CoordinatorParameters()) as memory:
            times = memory.times
            week = lesson_of(times.movements, _a_week(times.movements, routes, until_s), times.zone)
            times.history.add(week.cells)
            times.history.add_timings(week.timings)

    state_dir.mkdir(exist_ok=True)
    asyncio.run(store())


def _a_week(movements: Movements, routes: Routes, until_s: float) -> Passes:
    network = movements.network
    random = np.random.default_rng(1)
    edge = network.turns.link_edge[routes.links]
    at = random.integers(len(edge) - 1, size=WEEK_PASSES)
    turn = movements.between(edge[at], edge[at + 1])
    turn = turn[turn >= 0]
    took_s = (movements.free_s[turn] + network.turns.cost_s[turn]) * random.lognormal(0, 0.1, len(turn))
    return Passes(turn, until_s - random.random(len(turn)) * WEEK * QUARTER_S, took_s, np.ones(len(turn)))
