"""How long a user waits for the command, and for a daemon whose map and kernels are cached."""

import subprocess
import sys
from collections.abc import Iterator

from benchmarks.common import Bench, Row, median_s
from benchmarks.daemons import prague_daemon, restart_s


def run(bench: Bench) -> Iterator[Row]:
    command = [sys.executable, "-m", "tfo_cli", "--help"]
    yield Row("`tfo --help`", median_s(lambda: subprocess.run(command, check=True, capture_output=True)), "s")
    with prague_daemon(bench) as daemon:
        yield Row("Restart to ready, Prague", restart_s(daemon), "s")
