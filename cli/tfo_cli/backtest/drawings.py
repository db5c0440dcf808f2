"""The backtest's own plots and its map, as SVG."""

from collections.abc import Sequence

import numpy as np
from matplotlib.ticker import PercentFormatter

from tfo.kernels.arrays import Floats, Ints
from tfo.network.graph import RoadNetwork
from tfo.planning.report import StreetDrawing
from tfo_cli.backtest.findings import Departure, EtaAccuracy
from tfo_cli.results.plots import BLUE, GREY, ORANGE, as_svg, new_axes

MOST_DOTS = 1500
WIDTHS = 5  # of the map's lines
MARGIN_M = 300


def said_against_taken(said_s: Floats, took_s: Floats) -> str:
    scored = np.flatnonzero(np.isfinite(said_s))
    some = scored[:: len(scored) // MOST_DOTS + 1]
    most = 1.1 * np.quantile(np.maximum(said_s, took_s)[scored], 0.99) / 60
    axes = new_axes(3.2)
    axes.plot(said_s[some] / 60, took_s[some] / 60, ".", color=BLUE, markersize=4, alpha=0.4, markeredgewidth=0)
    axes.plot([0, most], [0, most], color=GREY, linewidth=1)
    axes.set_title("Minutes that each trip took", loc="left", fontsize=11)
    axes.set(xlim=(0, most), ylim=(0, most), xlabel="Minutes by the first ETA")
    return as_svg(axes, "Each trip's time against its first ETA")


def error_on_the_way(etas: Sequence[EtaAccuracy]) -> str:
    axes = new_axes(3.2)
    bars = axes.bar([each.share_over for each in etas], [each.error_s for each in etas], 0.15, color=BLUE)
    axes.bar_label(bars, fmt="{:,.0f}", padding=3)
    axes.set_title("ETA error on the way, seconds", loc="left", fontsize=11)
    axes.set(xticks=[each.share_over for each in etas], xlabel="Share of the trip's time that was over")
    axes.margins(y=0.12)
    axes.xaxis.set_major_formatter(PercentFormatter(1, decimals=0))
    return as_svg(axes, "ETA error on the way")


def difference_map(network: RoadNetwork, surplus: Ints, places: Sequence[Departure]) -> str:
    """`surplus` is by edge: the trips that drove it, less those that were routed on it. The view is where most are."""
    drawing = StreetDrawing(network)
    middle = (network.shapes.first[:-1] + network.shapes.first[1:]) // 2
    points = np.column_stack([network.shapes.x[middle], -network.shapes.y[middle]])
    x, y = network.frame.to_xy(np.array([each.lat for each in places]), np.array([each.lon for each in places]))
    pins = np.column_stack([x, -y])
    shown = np.vstack(
        [pins, np.quantile(np.repeat(points, np.abs(surplus), axis=0), (0.03, 0.97), axis=0) if surplus.any() else pins]
    )
    centre = (shown.min(axis=0) + shown.max(axis=0)) / 2
    side = np.ptp(shown, axis=0).max() * 1.1 + 2 * MARGIN_M
    is_seen = (np.abs(points - centre) < side / 2 + MARGIN_M).all(axis=1)
    parts = [
        f'<path stroke="#d5d9de" stroke-width="0.6" d="{drawing.path(drawing.streets[is_seen[drawing.streets]])}"/>'
    ]
    level = np.rint(WIDTHS * np.abs(surplus) / np.quantile(np.append(np.abs(surplus[surplus != 0]), 1), 0.99)).clip(
        max=WIDTHS
    )
    for width in range(1, WIDTHS + 1):
        for colour, is_side in ((BLUE, surplus < 0), (ORANGE, surplus > 0)):
            if path := drawing.path(np.flatnonzero(is_side & is_seen & (level == width))):
                parts.append(
                    f'<path stroke="{colour}" stroke-width="{0.8 * width:.1f}" stroke-linecap="round" d="{path}"/>'
                )
    radius = side / 50
    for number, (east, south) in reversed(list(enumerate(pins.round().tolist(), start=1))):
        parts.append(
            f'<circle cx="{east}" cy="{south}" r="{radius:.0f}" fill="#202124"/>'
            f'<text x="{east}" y="{south}" font-size="{1.3 * radius:.0f}" fill="#fff" text-anchor="middle" '
            f'dominant-baseline="central">{number}</text>'
        )
    box = " ".join(f"{each:.0f}" for each in (*(centre - side / 2), side, side))
    return f'<svg class="map" viewBox="{box}" role="img" aria-label="Where drivers differed">{"".join(parts)}</svg>'
