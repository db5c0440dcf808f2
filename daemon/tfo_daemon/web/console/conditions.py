"""What changes only with a cycle or an incident: road speeds, incidents and hotspots."""

from typing import NamedTuple

import numpy as np

from tfo.network.drawing import span_lines, street_names
from tfo.network.spans import Spans
from tfo.routing.metric import Metric
from tfo_daemon.core.coordinator import Coordinator
from tfo_daemon.core.cycle.planning import Cycle
from tfo_daemon.protocol.messages import IncidentView
from tfo_daemon.web.console.hotspots import find_hotspots
from tfo_daemon.web.console.packing import pack

SLOW_BELOW = 0.75  # of the speed on an empty road
NOTICED_S = 3.0  # less delay than this is noise, however short the edge
INCIDENTS_SHOWN = 1000


class Conditions(NamedTuple):
    """Taken on the coordinator's thread. None of its parts changes afterwards."""

    metric: Metric
    cycle: Cycle | None
    incidents: list[tuple[IncidentView, Spans]]
    incident_count: int
    window_s: float

    @classmethod
    def of(cls, coordinator: Coordinator, now_s: float) -> "Conditions":
        views = coordinator.incidents.views(now_s)
        shown = [(view, coordinator.incidents.spans(view.incident_id)) for view in views[::-1][:INCIDENTS_SHOWN]]
        window_s = coordinator.parameters.sampling.window_s
        return cls(coordinator.navigator.metric, coordinator.last_cycle, shown, len(views), window_s)


def pack_conditions(conditions: Conditions) -> bytes:
    network = conditions.metric.network
    edge_s = conditions.metric.costs.edge_s
    cycle = conditions.cycle
    share = network.free_flow_s / edge_s
    slow = np.flatnonzero((share < SLOW_BELOW) & (edge_s - network.free_flow_s >= NOTICED_S))
    hotspots = []
    if cycle and cycle.proposal:
        plan = cycle.proposal.candidates.table.take(cycle.proposal.step.choice)
        hotspots = find_hotspots(network, plan, cycle.report.time_s, conditions.window_s)
    incidents = [
        {"incident": view, "streets": street_names(network, spans)[:3], "lines": span_lines(network, spans)}
        for view, spans in conditions.incidents
    ]
    header = {
        "incidents": incidents,
        "incident_count": conditions.incident_count,
        "hotspots": hotspots,
        "window_s": conditions.window_s,
    }
    return pack(header, slow=slow.astype(np.int32), percent=np.rint(100 * share[slow]).astype(np.uint8))
