"""One hierarchy that guides A* at any time of the week, so that a departure needs no customization of its own."""

import threading

import numpy as np

from tfo.kernels.arrays import Floats, Ints
from tfo.kernels.compiling import lean_kernel, unsigned
from tfo.routing.cch.customizing import Shortcuts, customize
from tfo.routing.cch.hierarchy import NEVER
from tfo.routing.cch.weights import MAX_EDGE_S, PENALTY_MS
from tfo.routing.metric import Metric


class RoughGuide:
    """For the timed metrics of one network, and any thread. `floor_s` is a time that each turn seldom goes below."""

    def __init__(self, floor_s: Floats) -> None:
        self._floor_s = np.minimum(floor_s, MAX_EDGE_S).astype(np.float32)
        self._step_ms = np.full(len(floor_s), NEVER, np.int32)
        self._shortcuts: Shortcuts | None = None
        self._lock = threading.Lock()

    def under(self, metric: Metric) -> Shortcuts:
        """A hierarchy in which no turn costs more than it ever does in this metric.

        It is customized again only if a turn is cheaper or more open than in every metric before.
        """
        timeline = metric.timeline
        floor_s = self._floor_s
        if len(timeline.waves.row):
            floor_s = np.minimum(floor_s, timeline.least_s(metric.network.turn_edge))
        with self._lock:
            step_ms = self._step_ms.copy()
            is_lower = _lower(step_ms, floor_s, timeline.step_s, metric.step_ms, metric.costs.extra_ms)
            if is_lower or self._shortcuts is None:
                unused = np.empty((2, 0))  # They are half of the memory, and only unpacking a route needs them.
                self._shortcuts = customize(metric.hierarchy, step_ms)._replace(weight=unused, hint=unused)
                self._step_ms = step_ms
            return self._shortcuts


@lean_kernel
def _lower(least_ms: Ints, floor_s: Floats, step_s: Floats, step_ms: Ints, extra_ms: Ints) -> bool:
    """Lower each open turn to its floor or its least time, with its penalties and costs. Returns whether any fell."""
    is_lower = False
    for turn in range(unsigned(len(least_ms))):
        if step_ms[turn] < NEVER:
            least_s = floor_s[turn]
            for knot in range(unsigned(step_s.shape[1])):
                least_s = min(least_s, step_s[turn, knot])
            cost_ms = int(1000 * least_s) + (step_ms[turn] & -PENALTY_MS) + (extra_ms[turn] if len(extra_ms) else 0)
            if cost_ms < least_ms[turn]:
                least_ms[turn] = cost_ms
                is_lower = True
    return is_lower
