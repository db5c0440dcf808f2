"""A plan's report: one HTML file with everything in it, so that it opens offline."""

import html
import math
from importlib import resources
from pathlib import Path
from string import Template

import numpy as np

from tfo.kernels.arrays import Floats, Ints
from tfo.network.graph import RoadNetwork
from tfo.optimize.solvers.built_in import random_choice
from tfo.planning.instance import Instance
from tfo.planning.measures import Driving, StreetCosts, edge_costs, overlap_degrees, worst_streets
from tfo.planning.offline import Plan
from tfo.planning.scenarios import WhatIf

HEAT = ("#f6d55c", "#f5b041", "#f08a33", "#e35d2b", "#c9302c", "#9c1544", "#64104f", "#2b0a3d")
LINES = ("#b3412c", "#80868b", "#1565a7")
HOTSPOTS = 15
BINS = 30

Panels = dict[str, tuple[Instance, Ints]]


def write_report(result: Plan | WhatIf, path: Path | str, title: str = "Congestion report") -> None:
    """For a plan, shortest, random and optimised routes side by side. For a what-if, before and after."""
    if isinstance(result, WhatIf):
        panels = {
            "Before": (result.before.instance, result.before.choice),
            "After": (result.after.instance, result.after.choice),
        }
        ranking = "The streets whose congestion grows most."
        plan = result.after
        change = result.summary
        remark = (
            f" The change delays {change['delayed_vehicles']:,} vehicles, and cuts {change['cut_off_vehicles']:,} off "
            f"from their destinations. Trips that still arrive change by {change['mean_delay_s']:+.1f} s on average."
        )
    else:
        instance = result.instance
        plan = result
        at_random = random_choice(instance.problem.first, plan.parameters.seed)
        choices = {"Shortest": instance.fastest, "Random": at_random, "Optimised": plan.choice}
        panels = {name: (instance, choice) for name, choice in choices.items()}
        ranking = "The streets with the most congestion when everyone takes the fastest route."
        stranded = len(instance.unrouted) + int(instance.blocked.sum())
        remark = f" {stranded:,} trips cannot reach their destinations." if stranded else ""
    network = plan.instance.metric.network
    costs = [edge_costs(*panel) for panel in panels.values()]
    streets = worst_streets(network, costs[1] - costs[0] if isinstance(result, WhatIf) else costs[0], costs, HOTSPOTS)
    drawing = StreetDrawing(network)
    heat = [drawing.per_100_m(cost) for cost in costs]
    floors = _scale(np.concatenate(heat))
    page = Template(resources.files(__package__).joinpath("report.html").read_text(encoding="utf-8")).substitute(
        title=html.escape(title),
        facts=html.escape(
            f"{plan.summary['vehicles']:,} vehicles with up to {plan.parameters.instance.routing.routes} routes each, "
            f"planned by {plan.summary['solver']} with seed {plan.parameters.seed}. Cost is congestion plus detours, "
            f"in seconds of the headway model; it is not travel time.{remark}"
        ),
        figures=_figures(panels),
        roads=drawing.path(drawing.streets),
        maps="".join(
            _map(drawing, name, panel, each, floors) for (name, panel), each in zip(panels.items(), heat, strict=True)
        ),
        legend="".join(
            f'<li style="border-color:{c}">{floor:,.{0 if floor >= 10 else 1}f}</li>'
            for c, floor in zip(HEAT, floors, strict=True)
        ),
        ranking=ranking if streets else "There are none.",
        hotspots=_table(network, list(panels), streets),
        degrees=_histogram({name: overlap_degrees(*panel) for name, panel in panels.items()}),
    )
    Path(path).write_text(page, encoding="utf-8")


class StreetDrawing:
    """Streets as SVG paths in metres. The two directions of a street are one line, with their sum."""

    def __init__(self, network: RoadNetwork) -> None:
        edges = np.arange(network.edge_count)
        twin = network.edges.twin
        self._street = np.where(twin >= 0, np.minimum(edges, twin), edges)
        self._network = network
        self.streets = np.unique(self._street)
        self._x, self._y = np.rint(network.shapes.x).astype(int), -np.rint(network.shapes.y).astype(int)
        self.box = f"{self._x.min() - 20} {self._y.min() - 20} {np.ptp(self._x) + 40} {np.ptp(self._y) + 40}"

    def per_100_m(self, costs: Floats) -> Floats:
        """By length, or a long street would look hot for being long. The shortest count as 20 m."""
        return 100 * np.bincount(self._street, costs, len(costs)) / np.maximum(self._network.edges.length_m, 20)

    def path(self, edges: Ints) -> str:
        first = self._network.shapes.first
        parts = []
        for edge in edges:
            x, y = (values[first[edge] : first[edge + 1]].tolist() for values in (self._x, self._y))
            parts.append(
                f"M{x[0]} {y[0]}l" + " ".join(f"{x[i] - x[i - 1]} {y[i] - y[i - 1]}" for i in range(1, len(x)))
            )
        return "".join(parts)


def _scale(heat: Floats) -> Floats:
    """Where each colour begins. Each is double the last, and the darkest holds the hottest hundredth."""
    top = np.quantile(heat[heat > 1e-6], 0.99) if (heat > 1e-6).any() else 1.0
    floors = top / 2.0 ** np.arange(len(HEAT))[::-1]
    return np.append(0.0, floors[1:])


def _map(drawing: StreetDrawing, name: str, panel: tuple[Instance, Ints], heat: Floats, floors: Floats) -> str:
    instance, choice = panel
    level = np.where(heat > 1e-6, np.searchsorted(floors, heat, "right") - 1, -1)
    paths = [
        f'<path class="heat" stroke="{colour}" stroke-width="{1 + step / 3:.1f}" d="{drawing.path(edges)}"/>'
        for step, colour in enumerate(HEAT)
        if len(edges := np.flatnonzero(level == step))
    ]
    if len(closed := np.flatnonzero(instance.metric.is_closed)):
        paths.append(f'<path class="closed" d="{drawing.path(closed)}"><title>Closed</title></path>')
    return (
        f'<figure><figcaption><b>{name}</b> cost <span class="cost">{instance.problem.cost(choice):,.0f}</span>'
        f'</figcaption><svg class="map" viewBox="{drawing.box}" role="img" aria-label="Congestion: {name}">'
        f'<use href="#roads"/>{"".join(paths)}<path class="pin"/></svg></figure>'
    )


def _figures(panels: Panels) -> str:
    columns = {}
    for name, (instance, choice) in panels.items():
        driving = Driving.of(instance, choice)
        columns[name] = {
            "The paper's cost": f"{instance.problem.cost(choice):,.0f}",
            "Driving, in minutes": f"{driving.minutes:,.0f}",
            "Driving, in km": f"{driving.km:,.1f}",
            "Vehicles on a detour": f"{driving.detoured_vehicles:,}",
            "Mean detour, in minutes": f"{driving.mean_detour_minutes:.1f}",
            "Longest detour, in minutes": f"{driving.longest_detour_minutes:.1f}",
        }
    head = "".join(f"<th>{name}</th>" for name in columns)
    rows = (
        f"<tr><td>{label}</td>" + "".join(f"<td>{column[label]}</td>" for column in columns.values()) + "</tr>"
        for label in next(iter(columns.values()))
    )
    return f"<thead><tr><th>The whole fleet</th>{head}</tr></thead><tbody>{''.join(rows)}</tbody>"


def _table(network: RoadNetwork, names: list[str], streets: list[StreetCosts]) -> str:
    rows = ["<thead><tr><th>Street</th>" + "".join(f"<th>{name}</th>" for name in names) + "</tr></thead><tbody>"]
    for street in streets:
        x, y = network.frame.to_xy(street.lat, street.lon)
        button = f'<button data-x="{x:.0f}" data-y="{-y:.0f}">{html.escape(street.name)}</button>'
        rows.append(f"<tr><td>{button}</td>" + "".join(f"<td>{cost:,.0f}</td>" for cost in street.costs) + "</tr>")
    return "".join(rows) + "</tbody>"


def _histogram(degrees: dict[str, Ints]) -> str:
    """An outline for each panel, on a canvas of 500 by 300."""
    width = math.ceil((max(int(values.max(initial=0)) for values in degrees.values()) + 1) / BINS)
    counts = {name: np.bincount(values // width, minlength=BINS) for name, values in degrees.items()}
    tick = max(math.ceil(max(int(count.max()) for count in counts.values()) / 4), 1)
    parts = []
    for step in range(5):
        y = 300 - 75 * step
        parts.append(
            f'<path class="grid" d="M0 {y}h500"/><text x="-8" y="{y + 4}" text-anchor="end">{step * tick:,}</text>'
        )
    parts += [
        f'<text x="{100 * step}" y="320" text-anchor="middle">{step * width * BINS // 5:,}</text>' for step in range(6)
    ]
    for number, (name, count) in enumerate(counts.items()):
        colour = LINES[-1 if number == len(counts) - 1 else number]
        outline = "".join(f"V{300 - 75 * value / tick:.1f}h{500 / BINS:.2f}" for value in count.tolist())
        mean = degrees[name].mean() if len(degrees[name]) else 0
        parts.append(
            f'<path class="degrees" stroke="{colour}" d="M0 300{outline}V300"/>'
            f'<text x="495" y="{20 + 20 * number}" text-anchor="end" style="fill:{colour}">'
            f"{name}: mean {mean:,.1f}</text>"
        )
    return "".join(parts)
