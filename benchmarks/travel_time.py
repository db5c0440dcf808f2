"""`python -m benchmarks.travel_time --maps DIR`: generated trips in districts of three cities, on SUMO."""

from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import click
import numpy as np

from tfo import load_map
from tfo.network.loading.cache import default_cache_dir
from tfo.optimize.chain import ChainParameters
from tfo_daemon.core.parameters import CoordinatorParameters
from tfo_simulators.evaluation import report
from tfo_simulators.evaluation.policies import policies_on
from tfo_simulators.evaluation.runs import Bench
from tfo_simulators.evaluation.scenarios import SCENARIOS
from tfo_simulators.evaluation.summary import Comparison, compare

SEEDS = 1, 2, 3, 4, 5
DURATION_S = 450
OVERTIME_S = 1800
OURS = CoordinatorParameters(chain=ChainParameters(solvers=("local", "shortest")))


class District(NamedTuple):
    """Around the middle of a map, with about 100 km of road."""

    file: str
    radius_km: float
    left_hand: bool = False

    def bench(self, maps: Path) -> Bench:
        network = load_map(maps / self.file, radius_km=self.radius_km)
        folder = default_cache_dir() / "evaluations"
        return Bench(network, "sumo", folder, OURS, DURATION_S, self.left_hand, OVERTIME_S, _note)


DISTRICTS = {
    "Porto": District("porto.osm.pbf", 1.2),
    "Newport": District("newport.osm.pbf", 2.0, left_hand=True),
    "Porto Alegre": District("porto-alegre.osm.pbf", 1.2),
}

BASELINES = "static", "sumo-device", "selfish"


def policies(scenario: str) -> tuple[str, ...]:
    """With part of the traffic in the fleet, fixed routes would only repeat the busy scenario."""
    return policies_on("sumo") if SCENARIOS[scenario].fleet_share == 1 else ("sumo-device", "selfish", "tfo")


def against_the_best(cities: dict[str, dict[str, Comparison]]) -> Iterator[str]:
    yield f"| `tfo` against the best baseline | {' | '.join(cities)} |\n|---|{'--:|' * len(cities)}"
    for scenario in SCENARIOS:
        cells = []
        for city in cities.values():
            figures = city[scenario].policies
            _, best = min((figures[name].mean_travel_time_s, name) for name in figures.keys() & BASELINES)
            difference = figures["tfo"].against[best]
            cells.append(f"{difference.pct:+.1f}% ± {difference.interval_pct:.1f}, `{best}`")
        yield f"| {scenario} | {' | '.join(cells)} |"


def loads(bench: Bench, comparisons: dict[str, Comparison]) -> str:
    parts = []
    for load in ("light", "busy", "saturated"):
        runs = [bench.run(SCENARIOS[load], comparisons[load].vehicles, seed, "selfish") for seed in SEEDS]
        parts.append(f"{np.mean([bench.slowdown(run) for run in runs]) - 1:.0%} when {load}")
    return f"`selfish` is slower than on near-empty roads by {', '.join(parts)}."


def _note(run: str) -> None:
    click.echo(f"Driving: {run}", err=True)


@click.command()
@click.option(
    "--maps",
    type=click.Path(exists=True, file_okay=False, path_type=Path),
    required=True,
    help="Folder with porto.osm.pbf, newport.osm.pbf and porto-alegre.osm.pbf.",
)
@click.option("--plot", type=click.Path(dir_okay=False, path_type=Path), default="build/travel-time.png")
def main(maps: Path, plot: Path) -> None:
    """Print the tables as Markdown. Finished runs are cached, so it goes on where it was stopped."""
    cities = {}
    sections = []
    for name, district in DISTRICTS.items():
        bench = district.bench(maps)
        cities[name] = {
            scenario: compare(bench, case, bench.calibrate(case.load), SEEDS, policies(scenario))
            for scenario, case in SCENARIOS.items()
        }
        table = report.markdown(report.map_rows(cities[name]))
        sections.append(f"\n### {name}\n\n{loads(bench, cities[name])}\n\n{table}")
    click.echo("\n".join([*against_the_best(cities), *sections]))
    plot.parent.mkdir(parents=True, exist_ok=True)
    report.plot(cities, plot)


if __name__ == "__main__":
    main()
