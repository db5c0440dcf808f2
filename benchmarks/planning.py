"""Offline plans: their time, memory and proven quality, each in a process of its own."""

import multiprocessing
import resource
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from typing import NamedTuple

from matplotlib.figure import Figure

from benchmarks.common import KOSICE_CENTRE, Bench, Row
from tfo import plan, plan_parameters
from tfo.kernels.arrays import owners
from tfo_simulators.fleets import FleetParameters, generate_trips

SIZES = {"Košice": (1000, 2500, 10_000, 25_000, 50_000), "Prague": (1000, 2500, 10_000, 25_000, 100_000, 250_000)}
PAPER = 10_000, 861 + 117  # vehicles, and seconds to prepare and solve, as its authors report for their machine


class Result(NamedTuple):
    seconds: float  # from trips to assignments
    bound_s: float
    peak_gib: float
    gain_pct: float
    gap_pct: float
    stretch: float


def _plan(bench: Bench, city: str, fleet: FleetParameters, refine: int) -> Result:
    """The median of three plans, or one plan of a large fleet. A tiny plan first loads the kernels."""
    network = bench.kosice() if city == "Košice" else bench.prague()
    parameters = plan_parameters(refine=refine)
    plan(network, generate_trips(network, FleetParameters(vehicles=1500), 0), parameters)
    trips = generate_trips(network, fleet, 1)
    results = []
    for _ in range(3 if fleet.vehicles <= 25_000 else 1):
        made = plan(network, trips, parameters)
        summary = made.summary
        seconds = made.summary["seconds"]
        instance = made.instance
        duration_s = instance.table.duration_s
        results.append(
            Result(
                seconds["total"] - seconds["bound"],
                seconds["bound"],
                resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20,
                summary["improvement_pct"],
                100 * (1 - summary["lower_bound"] / summary["cost"]),
                (duration_s / duration_s[instance.fastest][owners(instance.problem.first)]).max(),
            )
        )
        del made, instance
    return sorted(results)[len(results) // 2]._replace(peak_gib=results[0].peak_gib)


def run(bench: Bench) -> Iterator[Row]:
    def measure(city: str, vehicles: int, attraction: tuple[float, float] | None = None, refine: int = 0) -> Result:
        with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
            fleet = FleetParameters(vehicles=vehicles, attraction=attraction)
            return pool.submit(_plan, bench, city, fleet, refine).result()

    results = {city: {size: measure(city, size) for size in sizes} for city, sizes in SIZES.items()}
    _plot(results, bench)
    kosice = results["Košice"][25_000]
    event = measure("Košice", 25_000, KOSICE_CENTRE)
    remark = (
        f"{kosice.peak_gib:.2f} GiB; {kosice.gain_pct:.1f}% under fastest routes; {kosice.bound_s:.1f} s more to prove"
    )
    yield Row("Cold plan, Košice, 25,000 vehicles", kosice.seconds, "s", remark=remark)
    yield Row("The same toward one point: time", event.seconds / kosice.seconds, "×")
    yield Row("The same toward one point: memory", event.peak_gib / kosice.peak_gib, "×")
    small = results["Prague"][25_000]
    large = results["Prague"][250_000]
    remark = f"{large.seconds:.1f} s against {small.seconds:.1f} s"
    yield Row("Prague, 250,000 against 25,000 vehicles", large.seconds / small.seconds, "×", remark=remark)
    yield Row("Prague, 250,000 vehicles: memory", large.peak_gib, "GiB")
    for city, size in (("Košice", 10_000), ("Košice", 25_000), ("Košice", 50_000), ("Prague", 250_000)):
        yield Row(f"Proven distance from optimal, {city}, {size:,}", results[city][size].gap_pct, "%")
    refined = measure("Košice", 25_000, refine=2)
    remark = f"{refined.seconds:.1f} s; longest route {refined.stretch:.4f} × its fastest"
    yield Row("Under fastest routes with `--refine 2`, Košice", refined.gain_pct, "%", remark=remark)


def _plot(results: dict[str, dict[int, Result]], bench: Bench) -> None:
    figure = Figure(figsize=(7, 4), layout="constrained")
    axes = figure.subplots()
    for (city, by_size), colour in zip(results.items(), ("#0072b2", "#d55e00"), strict=True):
        axes.loglog(list(by_size), [result.seconds for result in by_size.values()], "o-", color=colour, label=city)
    axes.loglog(*PAPER, "s", color="#555555")
    axes.annotate("The paper, on its own machine", PAPER, (8, 0), textcoords="offset points", va="center")
    axes.set(xlabel="vehicles", ylabel="seconds from trips to assignments", title="A cold plan, k = 2")
    for axis in (axes.xaxis, axes.yaxis):
        axis.set_major_formatter("{x:,g}")
    axes.grid(alpha=0.3)
    axes.legend(frameon=False, loc="lower right")
    figure.savefig(bench.out / "plan-time.png", dpi=110)
