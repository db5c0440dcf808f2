"""OSRM, the peer for routes and quotes, in the mode that takes traffic updates (MLD)."""

import os
import subprocess
import time
from pathlib import Path
from typing import NamedTuple

from tests.support.processes import Server, free_port
from tfo.kernels.compiling import CORES

ENVIRONMENT = Path(os.environ.get("TFO_TEST_OSRM") or Path(__file__).parents[1] / ".venv-osrm")
MISSING = f"OSRM is not in {ENVIRONMENT}: run .ci/steps/osrm"


class Step(NamedTuple):
    wall_s: float
    cpu_s: float
    peak_mib: float


class Osrm(NamedTuple):
    package: Path

    @classmethod
    def find(cls) -> "Osrm | None":
        return next(map(cls, ENVIRONMENT.glob("lib/python*/site-packages/osrm")), None)

    def prepare(self, map_file: Path, folder: Path) -> dict[str, Step]:
        """Compile an OpenStreetMap file for cars into `folder`. Returns what each step took."""
        profile = self.package / "share/profiles/car.lua"
        return {
            "extract": self._run("extract", folder, "--profile", profile, "--output", folder / "map.osrm", map_file),
            "partition": self._run("partition", folder, folder / "map.osrm"),
            "customize": self.customize(folder),
        }

    def customize(self, folder: Path, speeds: Path | None = None) -> Step:
        """Weigh a prepared map again. `speeds` has rows of from_node,to_node,kph."""
        return self._run(
            "customize", folder, folder / "map.osrm", *(["--segment-speed-file", speeds] if speeds else [])
        )

    def routed(self, folder: Path) -> "Routed":
        """The server of a prepared map. Use it in a `with`."""
        port = free_port()
        flags = ["--algorithm", "mld", "--ip", "127.0.0.1", "--port", port, "--threads", CORES]
        flags += ["--max-table-size", 2000, "--max-matching-size", 5000, "--verbosity", "WARNING"]
        command = [self.package / "bin/osrm-routed", folder / "map.osrm", *flags]
        return Routed(command, port, folder / "routed.log", {"DISABLE_ACCESS_LOGGING": "1"})

    def _run(self, tool: str, folder: Path, *arguments: object) -> Step:
        log = folder / f"{tool}.log"
        started = time.perf_counter()
        with log.open("wb") as output:
            command = [str(word) for word in (self.package / f"bin/osrm-{tool}", "--threads", CORES, *arguments)]
            process = subprocess.Popen(command, stdout=output, stderr=output)
            _, status, usage = os.wait4(process.pid, 0)
            process.returncode = os.waitstatus_to_exitcode(status)
        if process.returncode:
            raise RuntimeError(f"osrm-{tool} failed: {log.read_text()[-2000:]}")
        return Step(time.perf_counter() - started, usage.ru_utime + usage.ru_stime, usage.ru_maxrss / 1024)


class Routed(Server):
    @property
    def url(self) -> str:
        return f"http://127.0.0.1:{self.port}"
