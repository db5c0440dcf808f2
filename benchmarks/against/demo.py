"""`python -m benchmarks.against.demo COMMIT...`: `make demo` in a fresh copy of each commit, with nothing cached."""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import click

from benchmarks.against.sides import Side
from benchmarks.common import machine


def _row(commit: str) -> str:
    with tempfile.TemporaryDirectory() as folder:
        side = Side.of_commit(commit, Path(folder))
        environment = {name: value for name, value in os.environ.items() if not name.startswith(("PYTHON", "NUMBA"))}
        environment |= {f"{tool}_CACHE_DIR": str(side.cache / tool) for tool in ("TFO", "PIP", "UV")}
        make = ["make", "--silent", f"PYTHON={sys.executable}"]
        started = time.perf_counter()
        subprocess.run([*make, ".venv/installed"], cwd=side.code, env=environment, check=True)
        installed_s = time.perf_counter() - started
        console = "never"
        piped = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT, "text": True}
        with subprocess.Popen([*make, "demo"], cwd=side.code, env=environment, **piped) as demo:
            for line in demo.stdout:
                if line.startswith("The console is at"):
                    console = f"{time.perf_counter() - started:.0f} s"
        if demo.returncode:
            raise SystemExit(f"the demo of {side.name} failed: {line}")
        return f"| {side.name} | {installed_s:.0f} s | {console} | {time.perf_counter() - started:.0f} s |"


@click.command()
@click.argument("commits", nargs=-1, required=True)
def main(commits: tuple[str, ...]) -> None:
    """The times count from the start, and include the downloads."""
    click.echo(f"{machine()}\n\n| commit | installed | the console's address | the report |\n|---|--:|--:|--:|")
    for commit in commits:
        click.echo(_row(commit))


if __name__ == "__main__":
    main()
