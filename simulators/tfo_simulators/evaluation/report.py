"""An evaluation's figures as a table and as a plot. A table's row is its cells by column title."""

from collections.abc import Mapping, Sequence
from pathlib import Path

from tfo_simulators.evaluation.summary import Comparison, DaysSummary, Difference

COLOURS = {"static": "#999999", "paper": "#cc79a7", "sumo-device": "#e69f00", "selfish": "#56b4e9", "tfo": "#00694d"}


def map_rows(comparisons: Mapping[str, Comparison]) -> list[dict[str, str]]:
    return [
        {
            "scenario": name,
            "trips": f"{comparison.vehicles:,}",
            "policy": policy,
            "mean, s": f"{figures.mean_travel_time_s:.0f}" + _cell(figures.interval_s, " ± {:.0f}"),
            "against selfish, %": _difference(figures.against.get("selfish")),
            "fleet's mean, s": f"{figures.fleet_mean_travel_time_s:.0f}",
            "p95, s": f"{figures.p95_travel_time_s:.0f}",
            "arrived": f"{figures.arrived_share:.1%}",
            "km": f"{figures.mean_distance_m / 1000:.2f}",
            "reroutes": f"{figures.reroutes_per_vehicle:.2f}",
            "teleports": f"{figures.teleports:.1f}",
            "25% slower": f"{figures.much_slower_share:.1%}" if "selfish" in figures.against else "",
        }
        for name, comparison in comparisons.items()
        for policy, figures in comparison.policies.items()
    ]


def published_rows(summaries: Mapping[str, DaysSummary]) -> list[dict[str, str]]:
    return [
        {
            "policy": policy,
            "fleet's mean, s": f"{summary.mean.fleet_mean_s:.1f}",
            # The best baseline's difference from itself is exactly zero, and needs no interval.
            "against the best baseline, %": _difference(summary.against_best).removesuffix(" ± 0.0"),
            "against selfish, %": _difference(summary.against_selfish).removesuffix(" ± 0.0"),
            "days locked up": f"{summary.locked_days} of {len(summary.earlier_days) + len(summary.days)}",
            "others' mean, s": _cell(summary.mean.others_mean_s, "{:.1f}"),
            "arrived": f"{summary.mean.arrived_share:.1%}",
            "reroutes": f"{summary.mean.reroutes:.2f}",
            "arrival error": _cell(summary.mean.arrival_error, "{:.1%}"),
            "bias": _cell(summary.mean.arrival_bias, "{:+.1%}"),
        }
        for policy, summary in summaries.items()
    ]


def markdown(rows: Sequence[Mapping[str, str]]) -> str:
    rule = ["---" if title in ("scenario", "policy") else "--:" for title in rows[0]]
    return "".join(f"| {' | '.join(cells)} |\n" for cells in [rows[0].keys(), rule, *(row.values() for row in rows)])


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


def _difference(difference: Difference | None) -> str:
    return f"{difference.pct:+.1f}" + _cell(difference.interval_pct, " ± {:.1f}") if difference else ""


def _cell(value: float | None, form: str) -> str:
    return "" if value is None else form.format(value)
