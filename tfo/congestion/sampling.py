"""The paper's objective: routes are sampled in time, and vehicles close together on an edge cost."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from tfo.congestion.marks import Marks
from tfo.kernels.arrays import Floats, Ints, offsets
from tfo.kernels.compiling import in_chunks, lean_kernel
from tfo.parameters import Parameters, setting
from tfo.routing.metric import Metric
from tfo.routing.timetable import Timetable, Tolls

TOLL_PERIOD_STEPS = 3  # one step alone is too noisy


@dataclass(frozen=True, kw_only=True)
class SamplingParameters(Parameters):
    step_s: float = setting(10.0, "Time between the samples of a route (α).", at_least=0.1)
    window_s: float = setting(600.0, "How far ahead routes are compared (w).", above=0, at_most=86_400)
    headway_s: float = setting(4.0, "Headway beyond which two vehicles cost nothing (γ).", at_least=0.01)


class Samples(NamedTuple):
    """The samples of route `r` are `first[r]:first[r + 1]`, at the times `step × α`."""

    first: Ints
    step: Ints
    edge: Ints
    offset_m: Floats


def sample(metric: Metric, table: Timetable, now_s: float, parameters: SamplingParameters) -> Samples:
    """Where each route is at every multiple of α in the window, both ends included (equation 1).

    The times are absolute, so a vehicle that keeps to its timetable keeps its samples.
    """
    step_s = float(parameters.step_s)
    opens = np.ceil(np.maximum(table.depart_s, now_s) / step_s).astype(np.int64)
    closes = np.floor(np.minimum(table.arrive_s, now_s + parameters.window_s) / step_s).astype(np.int64)
    first = offsets(np.where(table.routes.found, np.maximum(closes - opens + 1, 0), 0))
    samples = Samples(first, np.empty(first[-1], np.int64), np.empty(first[-1], np.int32), np.empty(first[-1]))
    roads = metric.network.turns.link_edge, metric.costs.length_m
    in_chunks(lambda a, b: _sample(*roads, table, opens, step_s, a, b, samples), table.routes.size, 4096)
    return samples


def headway_marks(metric: Metric, table: Timetable, now_s: float, parameters: SamplingParameters) -> Marks:
    """Marks whose cost is the score α · max(1 − d / (γ · v), 0) of equation 2.

    Everyone on an edge has its speed v, so a position counts in units of γ · v along the edge. The steps
    follow each other on that axis, too far apart to meet.
    """
    samples = sample(metric, table, now_s, parameters)
    span = metric.costs.edge_s / parameters.headway_s
    position = samples.offset_m
    per_metre = span / metric.costs.length_m
    _place(samples, math.floor(now_s / parameters.step_s), np.ceil(span) + 1, per_metre, position)
    return Marks(samples.first, samples.edge, position, np.full(len(position), math.sqrt(parameters.step_s)))


@lean_kernel
def _place(samples: Samples, first_step: int, stride: Floats, per_metre: Floats, position: Floats) -> None:
    for i in range(len(position)):
        edge = samples.edge[i]
        position[i] = (samples.step[i] - first_step) * stride[edge] + samples.offset_m[i] * per_metre[edge]


@lean_kernel
def _sample(
    link_edge: Ints,
    length_m: Floats,
    table: Timetable,
    opens: Ints,
    step_s: float,
    start: int,
    stop: int,
    out: Samples,
) -> None:
    routes = table.routes
    for route in range(start, stop):
        index = routes.first[route]
        last = routes.first[route + 1] - 1
        entered_s = table.depart_s[route]
        from_m = routes.start_m[route]
        for slot in range(out.first[route], out.first[route + 1]):
            step = opens[route] + slot - out.first[route]
            while index < last and table.leave_s[index] <= step * step_s:
                entered_s = table.leave_s[index]
                from_m = 0.0
                index += 1
            edge = link_edge[routes.links[index]]
            to_m = routes.end_m[route] if index == last else length_m[edge]
            share = min(max((step * step_s - entered_s) / max(table.leave_s[index] - entered_s, 1e-9), 0.0), 1.0)
            out.step[slot] = step
            out.edge[slot] = edge
            out.offset_m[slot] = from_m + share * (to_m - from_m)


def headway_tolls(metric: Metric, table: Timetable, start_s: float, parameters: SamplingParameters) -> Tolls:
    """The expected score of driving each edge among the routes of `table`, to seek further routes against.

    An edge driven in T seconds holds T / α samples. Each scores α · γ / T, on average, with every vehicle that
    is anywhere on the edge. So a pass costs γ for each vehicle there, whatever the edge's length.
    """
    samples = sample(metric, table, start_s, parameters)
    period = (samples.step - math.ceil(start_s / parameters.step_s)) // TOLL_PERIOD_STEPS
    periods = int(period.max(initial=0)) + 1
    edges = metric.network.edge_count
    present = np.bincount(samples.edge * np.int64(periods) + period, minlength=edges * periods) / TOLL_PERIOD_STEPS
    # On an edge shorter than the headway, part of the kernel falls beyond its ends.
    reach = np.minimum(metric.costs.edge_s / parameters.headway_s, 1.0)
    each_s = np.where(reach < 1, reach - reach**2 / 3, 1 - parameters.headway_s / (3 * metric.costs.edge_s))
    seconds = present.reshape(edges, periods) * (parameters.headway_s * each_s)[:, None]
    return Tolls(seconds.astype(np.float32), TOLL_PERIOD_STEPS * parameters.step_s)
