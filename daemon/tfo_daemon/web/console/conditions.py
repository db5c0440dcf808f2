"""What changes only with a cycle or an incident: road speeds, incidents and hotspots."""

from typing import Any, NamedTuple

from tfo.network.graph import RoadNetwork
from tfo.network.spatial.drawing import span_lines, street_names
from tfo.network.spatial.spans import Spans
from tfo.routing.metric import Metric
from tfo.traffic.live.present import Present
from tfo_daemon.core.coordinator import Coordinator
from tfo_daemon.core.cycle.planning import PastCycle
from tfo_daemon.protocol.messages import IncidentView
from tfo_daemon.web.console.hotspots import find_hotspots
from tfo_daemon.web.console.packing import pack
from tfo_daemon.web.console.speeds import slow_now

INCIDENTS_SHOWN = 1000


class Conditions(NamedTuple):
    """Taken on the coordinator's thread. None of its parts changes afterwards."""

    metric: Metric
    present: Present
    cycle: PastCycle | None
    incidents: list[tuple[IncidentView, Spans]]
    incident_count: int
    window_s: float

    @classmethod
    def of(cls, coordinator: Coordinator, now_s: float) -> "Conditions":
        views = coordinator.incidents.views(now_s)
        shown = [(view, coordinator.incidents.spans(view.incident_id)) for view in views[::-1][:INCIDENTS_SHOWN]]
        window_s = coordinator.parameters.sampling.window_s
        return cls(
            coordinator.navigator.metric, coordinator.roads.present, coordinator.last_cycle, shown, len(views), window_s
        )


def _entry(network: RoadNetwork, view: IncidentView, spans: Spans) -> dict[str, Any]:
    """A rule whose only place is its road classes is not drawn: it would cover the map, and be sent with each cycle."""
    if not (view.geometry or view.osm_way_ids or view.street):
        return {"incident": view, "streets": [], "lines": []}
    return {"incident": view, "streets": street_names(network, spans)[:3], "lines": span_lines(network, spans)}


def pack_conditions(conditions: Conditions) -> bytes:
    network = conditions.metric.network
    cycle = conditions.cycle
    hotspots = []
    if cycle and cycle.proposal:
        plan = cycle.proposal.candidates.table.take(cycle.proposal.step.choice)
        hotspots = find_hotspots(network, plan, cycle.report.time_s, conditions.window_s)
    incidents = [_entry(network, view, spans) for view, spans in conditions.incidents]
    header = {
        "incidents": incidents,
        "incident_count": conditions.incident_count,
        "hotspots": hotspots,
        "window_s": conditions.window_s,
    }
    return pack(header, **slow_now(conditions.present, conditions.metric.timeline))
