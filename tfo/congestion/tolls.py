"""What a plan's traffic would cost one more vehicle, road by road: the price to find further routes against."""

import math

import numpy as np

from tfo.congestion.sampling import SamplingParameters, sample
from tfo.routing.metric import Metric
from tfo.routing.timetable import Timetable, Tolls

PERIOD_STEPS = 3  # one step alone is too noisy


def headway_tolls(metric: Metric, table: Timetable, start_s: float, parameters: SamplingParameters) -> Tolls:
    """The expected score of driving each edge among the routes of `table`.

    An edge driven in T seconds holds T / α samples. Each scores α · γ / T, on average, with every vehicle that
    is anywhere on the edge. So a pass costs γ for each vehicle there, whatever the edge's length.
    """
    samples = sample(metric, table, start_s, parameters)
    period = (samples.step - math.ceil(start_s / parameters.step_s)) // PERIOD_STEPS
    periods = int(period.max(initial=0)) + 1
    edges = metric.network.edge_count
    present = np.bincount(samples.edge * np.int64(periods) + period, minlength=edges * periods) / PERIOD_STEPS
    # On an edge shorter than the headway, part of the kernel falls beyond its ends.
    reach = np.minimum(metric.costs.edge_s / parameters.headway_s, 1.0)
    each_s = np.where(reach < 1, reach - reach**2 / 3, 1 - parameters.headway_s / (3 * metric.costs.edge_s))
    seconds = present.reshape(edges, periods) * (parameters.headway_s * each_s)[:, None]
    return Tolls(seconds.astype(np.float32), PERIOD_STEPS * parameters.step_s)
