"""`tfo compare`."""

import dataclasses
import itertools
from pathlib import Path

import click

from tfo.errors import InputError
from tfo.planning.comparison import compare, summarise
from tfo.planning.offline import PlanParameters
from tfo.planning.plots import comparison_document, write_comparison
from tfo.planning.trips import read_trips
from tfo_cli.offline import RunRecorder, figure, recorder_options, trips_option
from tfo_cli.options import FOLDER, ListOf, json_option, option, parameters, trip_columns_option
from tfo_cli.progress import progress
from tfo_cli.shared import MapChoice, map_options, note, print_json, print_table
from tfo_simulators.fleets import FleetParameters, generate_trips

_COLUMNS = {
    "solver": ("solver", ""),
    "vehicles": ("vehicles", ","),
    "cost": ("cost", ",.1f"),
    "shortest": ("cost_shortest", ",.1f"),
    "random": ("cost_random", ",.1f"),
    "gain %": ("improvement_pct", ".1f"),
    "gap %": ("cost_gap_pct", ".2f"),
    "ΔE %": ("delta_e_pct", ".3f"),
    "valid": ("valid", ".0%"),
    "density": ("density", ".4f"),
    "prepare s": ("prepare_s", ".3f"),
    "solve s": ("solve_s", ".3f"),
}


@click.command("compare")
@map_options
@trips_option
@trip_columns_option
@option("--solvers", type=ListOf(str), default="local,annealing,tabu", help="The solvers to compare.")
@option("--vehicles", "sizes", type=ListOf(int), default="100", help="Sizes of the generated fleets.")
@option("--seeds", "--seed", "seeds", type=ListOf(int), default="0", help="A fleet of each size for each seed.")
@option("--out", type=FOLDER, help="Folder for results.json, results.csv and the plots.")
@json_option
@parameters("fleet", FleetParameters, without=("vehicles",))
@parameters("settings", PlanParameters, without=("solver", "seed"))
@recorder_options
def command(
    city: MapChoice,
    trips: Path | None,
    trip_columns: tuple[str, ...],
    solvers: tuple[str, ...],
    sizes: tuple[int, ...],
    seeds: tuple[int, ...],
    out: Path | None,
    as_json: bool,
    fleet: FleetParameters,
    settings: PlanParameters,
    recorder: RunRecorder,
) -> None:
    """Run solvers alone on the same instances, with the same time limit for each cluster (5 s unless set).

    The table has the means over the seeds. The gap and ΔE are from the best solver on each instance.
    """
    if not sizes or not seeds:
        raise InputError("give at least one number for --vehicles and for --seeds")
    # Building the parameters checks every size and seed before any work is done.
    fleets = [dataclasses.replace(fleet, vehicles=size) for size in sizes[: 1 if trips else None]]
    seeded = {seed: dataclasses.replace(settings, seed=seed) for seed in seeds}
    if out:
        out.mkdir(parents=True, exist_ok=True)
    network = city.load()
    given = read_trips(trips, columns=trip_columns) if trips else None
    instances = (
        (given or generate_trips(network, each, seed), seed) for each, seed in itertools.product(fleets, seeded)
    )
    results = []
    with progress("Comparing", len(fleets) * len(seeded) * len(solvers), " runs", leave=False) as bar:
        for result in compare(network, instances, solvers, settings):
            results.append(result)
            demand = {"trips": trips} if trips else dataclasses.replace(fleet, vehicles=result.vehicles)
            recorder.add(
                "compare", city, dataclasses.asdict(result), demand, seeded[result.seed], {"solver": result.solver}
            )
            bar.update()
    if out:
        write_comparison(results, out)
    if as_json:
        print_json(comparison_document(results))
        return
    means = summarise(results)
    print_table(list(_COLUMNS), [[figure(row[name], form) for name, form in _COLUMNS.values()] for row in means])
    for row in means:
        if row["failure"]:
            answered = f"{row['answered']} of {row['runs']}"
            note(f"{row['solver']} answered {answered} instances of {row['vehicles']:,} vehicles ({row['failure']}).")
