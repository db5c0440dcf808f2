"""A comparison as files: its figures, and plots of them."""

import csv
import dataclasses
import json
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from tfo.planning.comparison import Result, summarise

FORMAT_VERSION = 1
_PANELS = {
    "improvement_pct": "Cost under the fastest routes (%)",
    "cost_gap_pct": "Cost over the best solver's (%)",
    "delta_e_pct": "ΔE from the best solver (%)",
    "prepare_s": "Preparation (s)",
    "solve_s": "Solving (s)",
}


def comparison_document(results: Sequence[Result]) -> dict[str, Any]:
    rows = [dataclasses.asdict(result) for result in results]
    return {"format_version": FORMAT_VERSION, "results": rows, "means": summarise(results)}


def write_comparison(results: Sequence[Result], folder: Path | str) -> None:
    """Write results.json, results.csv, and the plots as comparison.png and comparison.svg."""
    folder = Path(folder)
    document = comparison_document(results)
    folder.mkdir(parents=True, exist_ok=True)
    (folder / "results.json").write_text(json.dumps(document, indent=2) + "\n", encoding="utf-8")
    with (folder / "results.csv").open("w", newline="", encoding="utf-8") as file:
        writer = csv.DictWriter(file, [field.name for field in dataclasses.fields(Result)], lineterminator="\n")
        writer.writeheader()
        writer.writerows(document["results"])
    _plot(document["means"], folder)


def _plot(means: list[dict[str, Any]], folder: Path) -> None:
    from matplotlib.figure import Figure
    from matplotlib.ticker import NullLocator

    means = sorted(means, key=lambda row: row["vehicles"])
    solvers = list(dict.fromkeys(row["solver"] for row in means))
    sizes = sorted({row["vehicles"] for row in means})
    figure = Figure(figsize=(13, 7.5), layout="constrained")
    *panels, costs = figure.subplots(2, 3).flat

    def draw(axes: Any, rows: list[dict[str, Any]], name: str, **style: Any) -> None:
        points = [(row["vehicles"], row[name]) for row in rows if row[name] is not None]
        axes.plot([x for x, _ in points], [y for _, y in points], fillstyle="none", **style)

    for axes, (name, title) in zip([*panels, costs], [*_PANELS.items(), ("cost", "Cost")], strict=True):
        for number, solver in enumerate(solvers):
            draw(
                axes, [row for row in means if row["solver"] == solver], name, label=solver, marker="os^vDP<>X*"[number]
            )
        axes.set(title=title, xlabel="Vehicles")
        if len(sizes) > 1 and sizes[0] > 0:
            axes.set_xscale("log")
        ticks = sizes[:: len(sizes) // 6 + 1]
        axes.set_xticks(ticks, [f"{size:,}" for size in ticks])
        axes.xaxis.set_minor_locator(NullLocator())
        axes.grid(alpha=0.3)
    each_size = list(
        {row["vehicles"]: row for row in sorted(means, key=lambda r: (r["vehicles"], r["answered"]))}.values()
    )
    draw(costs, each_size, "cost_shortest", label="fastest routes", color="black", linestyle="--", marker="_")
    draw(costs, each_size, "cost_random", label="random routes", color="grey", linestyle=":", marker="_")
    figure.legend(*costs.get_legend_handles_labels(), loc="outside lower center", ncols=len(solvers) + 2)
    for suffix in ("png", "svg"):
        figure.savefig(folder / f"comparison.{suffix}", dpi=110)
