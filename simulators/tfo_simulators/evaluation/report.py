"""Comparisons as a table and as a plot."""

from collections.abc import Mapping, Sequence
from pathlib import Path

from tfo_simulators.evaluation.summary import Comparison

HEADER = (
    "scenario",
    "trips",
    "policy",
    "mean, s",
    "against selfish, %",
    "fleet's mean, s",
    "p95, s",
    "arrived",
    "km",
    "reroutes",
    "teleports",
    "25% slower",
)
COLOURS = {"static": "#999999", "paper": "#cc79a7", "sumo-device": "#e69f00", "selfish": "#56b4e9", "tfo": "#00694d"}


def rows(comparisons: Mapping[str, Comparison]) -> list[list[str]]:
    table = []
    for name, comparison in comparisons.items():
        for policy, figures in comparison.policies.items():
            selfish = figures.against.get("selfish")
            table.append(
                [
                    name,
                    f"{comparison.vehicles:,}",
                    policy,
                    f"{figures.mean_travel_time_s:.0f}{_give_or_take(figures.interval_s, 0)}",
                    f"{selfish.pct:+.1f}{_give_or_take(selfish.interval_pct, 1)}" if selfish else "",
                    f"{figures.fleet_mean_travel_time_s:.0f}",
                    f"{figures.p95_travel_time_s:.0f}",
                    f"{figures.arrived_share:.1%}",
                    f"{figures.mean_distance_m / 1000:.2f}",
                    f"{figures.reroutes_per_vehicle:.2f}",
                    f"{figures.teleports:.1f}",
                    f"{figures.much_slower_share:.1%}" if selfish else "",
                ]
            )
    return table


def markdown(header: Sequence[str], table: Sequence[Sequence[str]]) -> str:
    rule = ["---" if column in ("scenario", "policy") else "--:" for column in header]
    return "".join(f"| {' | '.join(row)} |\n" for row in [header, rule, *table])


def plot(panels: Mapping[str, Mapping[str, Comparison]], path: Path) -> None:
    """Mean travel times with their intervals: a panel under each title, and in it a group for each scenario."""
    from matplotlib.figure import Figure

    figure = Figure(figsize=(9, 0.6 + 2.6 * len(panels)), layout="constrained")
    legend = {}
    for row, (title, comparisons) in enumerate(panels.items(), start=1):
        axes = figure.add_subplot(len(panels), 1, row)
        for group, comparison in enumerate(comparisons.values()):
            width = 0.8 / len(comparison.policies)
            for place, (policy, figures) in enumerate(comparison.policies.items()):
                x = group - 0.4 + (place + 0.5) * width
                mean_s = figures.mean_travel_time_s
                legend[policy] = axes.bar(x, mean_s, width, yerr=figures.interval_s, color=COLOURS[policy])[0]
        labels = [f"{name}\n{comparison.vehicles:,} trips" for name, comparison in comparisons.items()]
        axes.set_xticks(range(len(labels)), labels)
        axes.set(title=title, ylabel="mean travel time, s", ylim=(0, None))
        axes.spines[["top", "right"]].set_visible(False)
    figure.legend(legend.values(), legend, loc="outside lower center", ncols=len(legend), frameon=False)
    figure.savefig(path, dpi=90)


def _give_or_take(interval: float | None, decimals: int) -> str:
    return "" if interval is None else f" ± {interval:.{decimals}f}"
