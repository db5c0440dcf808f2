"""The page's plots, as SVG. Each is about as wide as a phone, so its letters keep their size there."""

import io
from collections.abc import Mapping, Sequence
from html import escape
from typing import Any

import matplotlib as mpl
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, PercentFormatter

from tfo.traffic.eta_correction import KEPT_SHARE
from tfo_cli.results.wording import REASONS
from tfo_daemon.protocol.results import Estimate, HourOfDay

BLUE, ORANGE, GREY = "#0072b2", "#d55e00", "#6b7178"  # Okabe and Ito's, which the colour-blind can tell apart
WIDTH_INCHES = 5.0


def estimate(figure: Estimate, unit: str) -> str:
    axes = new_axes(1.0)
    colour = BLUE if figure.low > 0 else ORANGE if figure.high < 0 else GREY
    axes.axvline(0, color="black", linewidth=1)
    axes.plot([figure.low, figure.high], [0, 0], color=colour, linewidth=8, alpha=0.35, solid_capstyle="butt")
    axes.plot(figure.saved, 0, "o", color=colour, markersize=10)
    reach = 1.15 * max(abs(figure.low), abs(figure.high), 0.01)
    axes.set(xlim=(-reach, reach), yticks=[], xlabel=f"← {unit} lost | {unit} saved →")
    axes.xaxis.set_major_locator(MaxNLocator(6))
    axes.spines["left"].set_visible(False)
    return as_svg(axes, f"The {unit} saved a trip, with the interval")


def arrival_error(hours: Sequence[HourOfDay]) -> str:
    axes = _by_hour("Arrival error, seconds")
    axes.bar([each.hour + 0.5 for each in hours], [each.error_s for each in hours], color=BLUE, label="either way")
    axes.plot([each.hour + 0.5 for each in hours], [each.bias_s for each in hours], "o", color=ORANGE, label="late by")
    axes.axhline(0, color="black", linewidth=0.8)
    axes.legend(frameon=False, ncols=2, loc="lower right", bbox_to_anchor=(1, 0.96), handlelength=1, columnspacing=1)
    return as_svg(axes, "Arrival error by hour")


def on_time(hours: Sequence[HourOfDay]) -> str:
    axes = _by_hour("Trips on time")
    axes.bar([each.hour + 0.5 for each in hours], [each.on_time_share for each in hours], color=BLUE)
    axes.axhline(KEPT_SHARE, color=ORANGE, linestyle="--", linewidth=1, label="nine in ten")
    axes.set_ylim(0, 1)
    axes.yaxis.set_major_formatter(PercentFormatter(1))
    axes.legend(frameon=False, loc="lower right", bbox_to_anchor=(1, 0.96))
    return as_svg(axes, "Punctuality by hour")


def reroutes(counts: Mapping[str, int]) -> str:
    if not any(counts.values()):
        return ""
    axes = new_axes(1.3)
    bars = axes.barh([REASONS.get(reason, reason) for reason in counts], list(counts.values()), color=BLUE)
    axes.bar_label(bars, fmt="{:,.0f}", padding=3)
    axes.set(xticks=[], xlim=(0, 1.25 * max(counts.values())))
    axes.spines["bottom"].set_visible(False)
    axes.invert_yaxis()
    return as_svg(axes, "Reroutes by reason")


def new_axes(height_inches: float) -> Any:
    axes = Figure(figsize=(WIDTH_INCHES, height_inches), layout="constrained").subplots()
    axes.spines[["top", "right"]].set_visible(False)
    return axes


def _by_hour(title: str) -> Any:
    axes = new_axes(2.6)
    axes.set_title(title, loc="left", fontsize=11)
    axes.set(xlim=(0, 24), xticks=range(0, 25, 3), xlabel="Hour of departure", axisbelow=True)
    axes.grid(axis="y", alpha=0.3)
    return axes


def as_svg(axes: Any, label: str) -> str:
    text = io.StringIO()
    with mpl.rc_context({"svg.fonttype": "none", "svg.hashsalt": label}):
        axes.figure.savefig(
            text, format="svg", transparent=True, metadata=dict.fromkeys(("Creator", "Date", "Format", "Type"))
        )
    return f'<svg role="img" aria-label="{escape(label)}"' + text.getvalue().partition("<svg")[2]
