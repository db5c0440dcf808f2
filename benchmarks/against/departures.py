"""Quotes that depart all over a week, on each side: `python -m benchmarks.against.departures COMMIT MAP LOG`."""

import contextlib
import itertools
import os
import time
from datetime import UTC, datetime
from pathlib import Path

import click
import numpy as np
import requests

from benchmarks.against.importing import first_fixes, processor_s
from benchmarks.against.measures import Row
from benchmarks.against.sides import Side
from benchmarks.common import machine
from tests.support.osrm_replies import street_points
from tfo import load_map
from tfo.network.loading.cache import default_cache_dir

DAY_S = 86_400
UNCOUNTED = 5


def quote(session: requests.Session, url: str, depart_s: float) -> tuple[float, float]:
    """How long the answer took, and the route's duration."""
    started = time.perf_counter()
    answer = session.get(url, params={"depart_at": datetime.fromtimestamp(depart_s, UTC).isoformat()}, timeout=None)
    took_s = time.perf_counter() - started
    if answer.json()["code"] == "NoRoute":
        return took_s, np.nan
    answer.raise_for_status()
    return took_s, answer.json()["routes"][0]["duration"]


@click.command()
@click.argument("commit")
@click.argument("map_file", type=click.Path(exists=True, resolve_path=True, path_type=Path))
@click.argument("log", type=click.Path(exists=True, path_type=Path))
@click.option("--fixes", default=200_000, help="Each side's history is from so many of the first rows of LOG.")
@click.option("--quotes", default=200, help="Each between two places and at a time that are drawn at random.")
@click.option("--out", type=click.Path(resolve_path=True, path_type=Path), default="build/benchmarks")
def main(commit: str, map_file: Path, log: Path, fixes: int, quotes: int, out: Path) -> None:
    """The sides take turns, quote by quote."""
    out.mkdir(parents=True, exist_ok=True)
    trips = itertools.pairwise(street_points(load_map(map_file), UNCOUNTED + quotes + 1))
    paths = [f"/route/v1/driving/{origin};{goal}" for origin, goal in trips]
    departures_s = time.time() + DAY_S * np.random.default_rng(1).uniform(1, 8, len(paths))
    with contextlib.ExitStack() as stack:
        session = stack.enter_context(requests.Session())
        daemons = []
        for side in (Side.ours(default_cache_dir()), Side.of_commit(commit, out)):
            daemon = stack.enter_context(side.daemon(map_file, f"--max-body-bytes={2**30}")).start()
            requests.post(f"{daemon.url}/v1/history", first_fixes(log, fixes), timeout=None).raise_for_status()
            daemons.append(daemon)
        asked = zip(paths, departures_s.tolist(), strict=True)
        turns = ([quote(session, each.url + path, depart_s) for each in daemons] for path, depart_s in asked)
        list(itertools.islice(turns, UNCOUNTED))
        before_s = np.array([processor_s(each) for each in daemons])
        took_s, duration_s = np.transpose(list(turns), (2, 0, 1))
        cpu_s = [processor_s(each) for each in daemons] - before_s
    click.echo(f"{machine()}, load {os.getloadavg()[1]:.1f}\n")
    click.echo("| measure | this checkout | the other | ratio | |\n|---|--:|--:|--:|---|")
    click.echo(Row("The mean time for a quote", *1000 * took_s.mean(axis=0), "ms", "").markdown())
    click.echo(Row("The median", *1000 * np.median(took_s, axis=0), "ms", "").markdown())
    click.echo(Row("Processor time for a quote", *1000 * cpu_s / quotes, "ms", "").markdown())
    click.echo(Row("The mean duration quoted", *np.nanmean(duration_s, axis=0), "s", "").markdown())


if __name__ == "__main__":
    main()
