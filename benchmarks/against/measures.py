"""What is measured. Unless a measure says otherwise, our side has a week of history, and half of its fleet is vans."""

import asyncio
import shutil
import statistics
import tempfile
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import NamedTuple

from aiokafka import AIOKafkaProducer

from benchmarks.against.fleets import CYCLE_S, Run, runs_of, take_turns
from benchmarks.against.sides import Side
from benchmarks.common import median_s
from benchmarks.daemons import cycles, metric
from benchmarks.osrm import MISSING, Osrm
from benchmarks.steady import RAMP_S, steady_trips
from tests.support.brokers import any_kafka
from tfo import load_map
from tfo_daemon.protocol.messages import encode
from tfo_daemon.transports.kafka_group import home

WARM_S = RAMP_S + 30
REPEATS = 3
CLOSURES = 7
COMPILE = """
import resource, sys, time, tfo
started = time.perf_counter()
tfo.load_map(sys.argv[1], cache_dir=sys.argv[2])
print(time.perf_counter() - started, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20)
"""


class Match(NamedTuple):
    ours: Side
    theirs: Side
    metropolis: Path
    prague: Path

    @property
    def sides(self) -> list[Side]:
        return [self.ours, self.theirs]


class Row(NamedTuple):
    measure: str
    ours: float
    theirs: float
    unit: str
    remark: str = ""

    def markdown(self) -> str:
        ours, theirs = (f"{each:,.0f}" if each >= 100 else f"{each:.3g}" for each in (self.ours, self.theirs))
        figures = f"{ours} {self.unit} | {theirs} {self.unit} | {self.ours / self.theirs:.2f}"
        return f"| {self.measure} | {figures} | {self.remark} |"


def _medians(measure: str, both: list[list[float]], unit: str = "s", remark: str = "") -> Row:
    return Row(measure, statistics.median(both[0]), statistics.median(both[1]), unit, remark)


def cycle_rows(name: str, runs: list[Run], count: int) -> Iterator[Row]:
    take_turns(runs, WARM_S + count * CYCLE_S)
    both = [run.cycles_s(count) for run in runs]
    means = " and ".join(f"{statistics.mean(each):.2f}" for each in both)
    longest = " and ".join(f"{max(each):.2f}" for each in both)
    yield _medians(f"A cycle, {name}", both, remark=f"mean {means}; longest {longest}; {_waiting(runs, count)}")
    yield Row("Memory at the peak", runs[0].daemon.peak_gib(), runs[1].daemon.peak_gib(), "GiB")


def _waiting(runs: list[Run], count: int) -> str:
    logs = [cycles(run.daemon)[-count:] for run in runs]
    shares = (sum(each["waiting"] for each in log) / max(sum(each["clusters"] for each in log), 1) for log in logs)
    return " and ".join(f"{share:.0%}" for share in shares) + " of clusters put off"


def _closures(runs: list[Run]) -> Row:
    taken_s: list[list[float]] = [[], []]
    routes = []
    for number in range(CLOSURES):
        for run, own in zip(runs, taken_s, strict=True):
            run.drive(3)
            seconds, rerouted = run.close_busiest_road(name := f"closure-{number}")
            own.append(seconds)
            routes.append(rerouted)
            run.drive(2)
            run.client.clear_incident(name)
            run.drive(CYCLE_S - 5)
    return _medians("A closure, until its routes are stored", taken_s, remark=f"{min(routes)} to {max(routes)} routes")


def restart_row(runs: list[Run]) -> Row:
    taken_s: list[list[float]] = [[], []]
    for _ in range(REPEATS):
        for run, own in zip(runs, taken_s, strict=True):
            run.daemon.stop()
            own.append(median_s(run.daemon.start, 1))
    return _medians("Restart to ready", taken_s)


def _in_full(match: Match, name: str, map_file: Path, vehicles: int, count: int) -> Iterator[Row]:
    network = load_map(map_file)
    trips = steady_trips(network, vehicles, WARM_S + (count + CLOSURES) * CYCLE_S)
    with runs_of(match.sides, map_file, network, trips) as runs:
        yield from cycle_rows(f"{name}, {vehicles:,} vehicles", runs, count)
        yield _closures(runs)
        yield Row("Memory at the peak, with closures", runs[0].daemon.peak_gib(), runs[1].daemon.peak_gib(), "GiB")
        yield restart_row(runs)


def metropolis(match: Match) -> Iterator[Row]:
    return _in_full(match, "metropolis", match.metropolis, 5000, 12)


def prague(match: Match) -> Iterator[Row]:
    return _in_full(match, "Prague", match.prague, 25_000, 8)


def like_for_like(match: Match) -> Iterator[Row]:
    """Neither side has a history or a profile."""
    network = load_map(match.prague)
    trips = steady_trips(network, 25_000, WARM_S + 8 * CYCLE_S)
    places = [f"{lon:.6f},{lat:.6f}" for lat, lon in zip(trips.origin_lat[:600], trips.origin_lon[:600], strict=True)]
    pairs = [f"/route/v1/driving/{one};{other}" for one, other in zip(places[::2], places[1::2], strict=True)]
    quotes = {
        "300 routes": pairs,
        "300 routes with steps": [f"{path}?steps=true" for path in pairs],
        "6 tables of 100 by 100": [f"/table/v1/driving/{';'.join(places[start::6])}" for start in range(6)],
    }
    with runs_of([match.ours._replace(is_loaded=False), match.theirs], match.prague, network, trips) as runs:
        yield from cycle_rows("Prague, 25,000 vehicles, like for like", runs, 8)
        for name, paths in quotes.items():
            taken_s: list[list[float]] = [[], []]
            for _ in range(2 * REPEATS + 1):
                for run, own in zip(runs, taken_s, strict=True):
                    own.append(sum(run.client.request("GET", path).elapsed.total_seconds() for path in paths))
            yield _medians(name, taken_s)


def crowded_prague(match: Match) -> Iterator[Row]:
    network = load_map(match.prague)
    with runs_of(match.sides, match.prague, network, steady_trips(network, 100_000, WARM_S + 5 * CYCLE_S)) as runs:
        yield from cycle_rows("Prague, 100,000 vehicles", runs, 5)


def scaling(match: Match) -> Iterator[Row]:
    """Our side twice. The budget is lifted, since a deadline would cut the larger fleet's cycles short."""
    network = load_map(match.metropolis)
    large, small = (steady_trips(network, vehicles, WARM_S + 3 * CYCLE_S) for vehicles in (250_000, 25_000))
    flags = "--budget-s=120", "--stall-s=600", "--max-vehicles=1000000"
    with (
        runs_of([match.ours], match.metropolis, network, large, *flags) as first,
        runs_of([match.ours], match.metropolis, network, small, *flags) as second,
    ):
        yield from cycle_rows("metropolis, 250,000 vehicles against this checkout's 25,000", first + second, 3)


def first_start(match: Match) -> Iterator[Row]:
    """The other side's cache is left filled, for the measures that follow."""
    shutil.rmtree(match.theirs.cache, ignore_errors=True)
    with (
        tempfile.TemporaryDirectory() as empty,
        match.ours.daemon(match.metropolis, TFO_CACHE_DIR=empty, NUMBA_CACHE_DIR=empty) as ours,
        match.theirs.daemon(match.metropolis) as theirs,
    ):
        taken_s = [[median_s(daemon.start, 1)] for daemon in (ours, theirs)]
    yield _medians("First start on the metropolis, with nothing cached", taken_s, remark="once")


def compiling(match: Match) -> Iterator[Row]:
    if not (osrm := Osrm.find()):
        raise SystemExit(MISSING)
    with tempfile.TemporaryDirectory() as folder:
        seconds, gib = map(float, match.ours.python(COMPILE, match.metropolis, folder).split())
        steps = osrm.prepare(match.metropolis, Path(folder)).values()
    yield Row("Compiling the metropolis, against OSRM", seconds, sum(step.wall_s for step in steps), "s", "once")
    yield Row("Its memory", gib, max(step.peak_mib for step in steps) / 1024, "GiB")


def kafka(match: Match) -> Iterator[Row]:
    """25,000 vehicles report each second, cycles keep running, and nothing is shed."""
    network = load_map(match.prague)
    trips = steady_trips(network, 25_000, 200)
    keep_all = "--shed-after-s=600", "--max-waiting=1000000"
    with tempfile.TemporaryDirectory() as folder, any_kafka(Path(folder)) as broker:
        ours, other = (
            (f"--kafka={broker.address}", f"--kafka-prefix={name}", f"--kafka-group={name}", *keep_all)
            for name in ("ours", "other")
        )
        with (
            runs_of([match.ours], match.prague, network, trips, *ours, every_s=1) as first,
            runs_of([match.theirs], match.prague, network, trips, *other, every_s=1) as second,
        ):
            take_turns(first + second, RAMP_S + CYCLE_S)
            for size in (500, 1):
                rates: list[list[float]] = [[], []]
                for _ in range(REPEATS):
                    for run, prefix, own in zip(first + second, ("ours", "other"), rates, strict=True):
                        own.append(asyncio.run(_rate(broker.address, f"{prefix}.positions", run, size)))
                        run.drive(1)
                yield _medians(f"Positions through Kafka, {size} a record", rates, "a second")


async def _rate(address: str, topic: str, run: Run, size: int) -> float:
    """The batches are made beforehand, so that the producer takes little of the daemon's time."""
    positions = [position for _ in range(CYCLE_S) for position in run.step()]
    async with AIOKafkaProducer(bootstrap_servers=address, max_batch_size=500_000) as producer:
        partition = home("default", len(await producer.partitions_for(topic)))
        batches = [producer.create_batch()]
        for at in range(0, len(positions), size):
            record = encode(positions[at : at + size] if size > 1 else positions[at])
            while not batches[-1].append(key=b"default", value=record, timestamp=None):
                batches.append(producer.create_batch())
        goal = metric(run.daemon, "tfo_positions_total") + len(positions)
        started = time.perf_counter()
        for batch in batches:
            await (await producer.send_batch(batch, topic, partition=partition))
        while metric(run.daemon, "tfo_positions_total") < goal:
            if metric(run.daemon, "tfo_messages_shed_total"):
                raise SystemExit("the daemon shed positions")
            await asyncio.sleep(0.1)
        return len(positions) / (time.perf_counter() - started)


PARTS: dict[str, Callable[[Match], Iterator[Row]]] = {
    "first-start": first_start,
    "metropolis": metropolis,
    "compiling": compiling,
    "prague": prague,
    "like-for-like": like_for_like,
    "crowded-prague": crowded_prague,
    "scaling": scaling,
    "kafka": kafka,
}
