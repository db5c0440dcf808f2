"""`tfo evaluate`."""

from collections.abc import Collection
from pathlib import Path

import click
import msgspec

from tfo.errors import InputError
from tfo.network.cache import default_cache_dir
from tfo_cli.options import ListOf, json_option, option, parameters
from tfo_cli.shared import MapChoice, map_options, note, print_json, print_table
from tfo_daemon.core.parameters import CoordinatorParameters
from tfo_simulators.evaluation import report
from tfo_simulators.evaluation.policies import POLICIES
from tfo_simulators.evaluation.runs import ENGINES, OVERTIME_S, Bench
from tfo_simulators.evaluation.scenarios import SCENARIOS
from tfo_simulators.evaluation.summary import compare

DEFAULT_VEHICLES = 2000


@click.command("evaluate")
@map_options
@option("--engine", type=click.Choice(ENGINES), default="builtin", help="The traffic model that judges.")
@option(
    "--vehicles",
    type=click.IntRange(1, 5_000_000),
    help=f"Trips in each run.  [default: {DEFAULT_VEHICLES}; with --scenarios, as many as make each one's load]",
)
@option("--duration", type=click.IntRange(1, 86_400), default=600, help="Seconds over which the trips leave.")
@option(
    "--overtime",
    type=click.IntRange(1, 86_400),
    default=OVERTIME_S,
    help="Seconds after that at which a run ends. An unfinished trip counts until then.",
)
@option("--seeds", type=ListOf(int), default="1,2,3,4,5", help="One run of each policy for each of these.")
@option("--policies", type=ListOf(str), help=f"Of {', '.join(POLICIES)}.  [default: all that the engine has]")
@option("--scenarios", type=ListOf(str), help=f"`all`, or of {', '.join(SCENARIOS)}.  [default: random trips]")
@option("--left-hand", is_flag=True, help="Have SUMO drive on the left.")
@option("--out", type=click.Path(file_okay=False, path_type=Path), help="Write the table and its plot here.")
@json_option
# A solver in the cloud would cost money in every simulated cycle, and no run would repeat.
@parameters("ours", CoordinatorParameters, solvers=("local", "shortest"))
def command(
    city: MapChoice,
    engine: str,
    vehicles: int | None,
    duration: int,
    overtime: int,
    seeds: tuple[int, ...],
    policies: tuple[str, ...] | None,
    scenarios: tuple[str, ...] | None,
    left_hand: bool,
    out: Path | None,
    as_json: bool,
    ours: CoordinatorParameters,
) -> None:
    """Drive the same trips under each policy, and compare their travel times.

    Finished runs are cached, so an evaluation that was stopped goes on where it was.
    """
    policies = _known(policies or [p for p in POLICIES if engine == "sumo" or p != "sumo-device"], POLICIES, "policy")
    if "sumo-device" in policies and engine != "sumo":
        raise InputError("the policy sumo-device needs --engine sumo")
    names = _known(SCENARIOS if scenarios == ("all",) else scenarios or (), SCENARIOS, "scenario")
    if not seeds or min(seeds) < 0 or len(set(seeds)) < len(seeds):
        raise InputError("--seeds needs different whole numbers from 0 up, such as 1,2,3")
    if out:
        out.mkdir(parents=True, exist_ok=True)
    folder = (city.cache_dir or default_cache_dir()) / "evaluations"
    bench = Bench(city.load(), engine, folder, ours, duration, left_hand, overtime, lambda run: note(f"Driving: {run}"))

    comparisons = {}
    for name in names:
        scenario = SCENARIOS[name]
        comparisons[name] = compare(bench, scenario, vehicles or bench.calibrate(scenario.load), seeds, policies)
    if not names:
        comparisons["random"] = compare(bench, SCENARIOS["busy"], vehicles or DEFAULT_VEHICLES, seeds, policies)

    first = next(iter(comparisons.values()))
    result = {"engine": engine, "seeds": seeds, "policies": first.policies, "scenarios": comparisons}
    if out:
        (out / "results.json").write_bytes(msgspec.json.format(msgspec.json.encode(result)))
        (out / "table.md").write_text(report.markdown(comparisons), encoding="utf-8")
        report.plot({f"{Path(city.source or 'Riverton').name}, {engine}": comparisons}, out / "plot.png")
    if as_json:
        print_json(msgspec.to_builtins(result))
    else:
        print_table(report.HEADER, report.rows(comparisons))


def _known(names: Collection[str], known: Collection[str], kind: str) -> tuple[str, ...]:
    for name in names:
        if name not in known:
            raise InputError(f"there is no {kind} {name!r}: choose from {', '.join(known)}")
    return tuple(dict.fromkeys(names))
