"""How long a user waits for the command, and for a daemon whose map and kernels are cached."""

import statistics
import subprocess
import sys
from collections.abc import Iterator

from benchmarks.common import Bench, Row, median_s
from benchmarks.daemons import prague_daemon


def run(bench: Bench) -> Iterator[Row]:
    command = [sys.executable, "-m", "tfo_cli", "--help"]
    yield Row("`tfo --help`", median_s(lambda: subprocess.run(command, check=True, capture_output=True)), "s", 0.3)
    with prague_daemon(bench) as daemon:
        taken_s = []
        for _ in range(5):
            daemon.stop()
            taken_s.append(median_s(daemon.start, 1))
    yield Row("Restart to ready, Prague", statistics.median(taken_s), "s", at_most=3)
