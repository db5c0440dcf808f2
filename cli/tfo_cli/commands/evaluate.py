"""`tfo evaluate`."""

from collections.abc import Collection
from pathlib import Path

import click
import msgspec

from tfo.errors import InputError
from tfo.network.loading.cache import default_cache_dir
from tfo_cli.options import FILE, FOLDER, ListOf, json_option, option, parameters
from tfo_cli.shared import MapChoice, map_options, note, print_json, print_table
from tfo_daemon.core.parameters import CoordinatorParameters
from tfo_simulators.evaluation import report
from tfo_simulators.evaluation.policies import policies_on
from tfo_simulators.evaluation.runs import ENGINES, OVERTIME_S, Bench
from tfo_simulators.evaluation.scenarios import HARD_DAYS, SCENARIOS
from tfo_simulators.evaluation.summary import PUBLISHED_BASELINES, compare, summarise_days
from tfo_simulators.sumo_network import sumo_program

PUBLISHED_FORMAT_VERSION = 1
DEFAULT_VEHICLES = 2000
_OF_A_SCENARIO = ("fleet_share", "days", "obstruct", "hard_day")
_OF_A_MAP = ("source", "center", "radius_km", "vehicles", "duration", "overtime", "scenarios", "left_hand")


@click.command("evaluate")
@map_options
@option("--engine", type=click.Choice(ENGINES), default="builtin", help="The traffic simulator that drives the trips.")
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
    help="Seconds after the last departure at which a run ends. An unfinished trip counts until then.",
)
@option("--seeds", type=ListOf(int), default="1,2,3,4,5", help="Each policy is run once for each seed.")
@option(
    "--policies", type=ListOf(str), help=f"Any of {', '.join(policies_on('sumo'))}.  [default: all that the engine has]"
)
@option("--scenarios", type=ListOf(str), help=f"`all`, or any of {', '.join(SCENARIOS)}.  [default: random trips]")
@option(
    "--sumocfg",
    type=FILE,
    help=f"A SUMO scenario to drive as published, instead of a map. Policies: {', '.join(policies_on('published'))}.",
)
@option(
    "--fleet-share",
    type=click.FloatRange(0, 1, min_open=True),
    default=0.1,
    help="With --sumocfg, the share of the cars that is the fleet.",
)
@option(
    "--days",
    type=click.IntRange(0, 1000),
    default=4,
    help="With --sumocfg, the days to learn from. Each seed is then one scored day.",
)
@option(
    "--obstruct",
    metavar="EDGE",
    help="With --sumocfg, slow this road to a walk for 20 minutes of each scored day, unannounced.",
)
@option(
    "--hard-day",
    type=click.Choice(HARD_DAYS),
    help="With --sumocfg, each scored day has a fifth more demand, a main road closed, or a crowd leaving one place.",
)
@option("--left-hand", is_flag=True, help="Have SUMO drive on the left.")
@option("--out", type=FOLDER, help="Write the table and its plot here.")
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
    sumocfg: Path | None,
    fleet_share: float,
    days: int,
    obstruct: str | None,
    hard_day: str | None,
    left_hand: bool,
    out: Path | None,
    as_json: bool,
    ours: CoordinatorParameters,
) -> None:
    """Drive the same trips under each policy, and compare their travel times.

    Finished runs are cached, so an evaluation that was stopped goes on where it was.
    """
    if not seeds or min(seeds) < 0 or len(set(seeds)) < len(seeds):
        raise InputError("--seeds needs different whole numbers from 0 up, such as 1,2,3")
    _refuse_unused(_OF_A_MAP if sumocfg else _OF_A_SCENARIO, "goes with a map, not" if sumocfg else "needs")
    if out:
        out.mkdir(parents=True, exist_ok=True)
    folder = (city.cache_dir or default_cache_dir()) / "evaluations"
    document: dict[str, object]
    if sumocfg:
        policies = _known(policies or (*PUBLISHED_BASELINES, "tfo"), policies_on("published"), "policy")
        sumo_program("sumo")  # Without SUMO, this says how to install it before the imports fail.
        from tfo_simulators.evaluation.published import PublishedTestbed

        testbed = PublishedTestbed(sumocfg, ours, fleet_share, days, hard_day, obstruct, folder, _note_day)
        best, summaries = summarise_days(testbed.compare(policies, seeds))
        document = {"format_version": PUBLISHED_FORMAT_VERSION, "scenario": sumocfg.stem, "fleet_share": fleet_share}
        document |= {"earlier_days": days, "seeds": seeds, "obstructed": obstruct, "hard_day": hard_day}
        document |= {"best_baseline": best, "policies": summaries}
        rows = report.published_rows(summaries)
    else:
        policies = _known(policies or policies_on(engine), policies_on("sumo"), "policy")
        if "sumo-device" in policies and engine != "sumo":
            raise InputError("the policy sumo-device needs --engine sumo")
        names = _known(SCENARIOS if scenarios == ("all",) else scenarios or (), SCENARIOS, "scenario")
        bench = Bench(
            city.load(), engine, folder, ours, duration, left_hand, overtime, lambda run: note(f"Driving: {run}")
        )
        comparisons = {}
        for name in names:
            scenario = SCENARIOS[name]
            comparisons[name] = compare(bench, scenario, vehicles or bench.calibrate(scenario.load), seeds, policies)
        if not names:
            comparisons["random"] = compare(bench, SCENARIOS["busy"], vehicles or DEFAULT_VEHICLES, seeds, policies)
        first = next(iter(comparisons.values()))
        document = {"engine": engine, "seeds": seeds, "policies": first.policies, "scenarios": comparisons}
        rows = report.map_rows(comparisons)

    if out:
        (out / "results.json").write_bytes(msgspec.json.format(msgspec.json.encode(document)))
        (out / "table.md").write_text(report.markdown(rows), encoding="utf-8")
        if not sumocfg:
            report.plot({f"{Path(city.source or 'Riverton').name}, {engine}": comparisons}, out / "plot.png")
    if as_json:
        print_json(msgspec.to_builtins(document))
    else:
        print_table(list(rows[0]), [list(row.values()) for row in rows])


def _note_day(day: str) -> None:
    note(f"Driven: {day}")


def _refuse_unused(names: Collection[str], why: str) -> None:
    """Refuse these options if given as flags. A variable or a key of tfo.toml may be meant for another command."""
    context = click.get_current_context()
    for each in context.command.params:
        if each.name in names and context.get_parameter_source(each.name) == click.core.ParameterSource.COMMANDLINE:
            raise InputError(f"{each.opts[0]} {why} --sumocfg")


def _known(names: Collection[str], known: Collection[str], kind: str) -> tuple[str, ...]:
    for name in names:
        if name not in known:
            raise InputError(f"there is no {kind} {name!r}: choose from {', '.join(known)}")
    return tuple(dict.fromkeys(names))
