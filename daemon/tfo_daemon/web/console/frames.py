"""A frame: where every vehicle is, and how the daemon is doing. The console asks for one each second."""

from typing import Any, NamedTuple

import numpy as np

from tfo.kernels.arrays import Ints
from tfo.network.graph import Places, RoadNetwork
from tfo.network.spatial.nearest import locate
from tfo.optimize.tally import USUAL_CAUSES
from tfo.traffic.local_time import of_week, quarters_at
from tfo_daemon.core.coordinator import Coordinator
from tfo_daemon.core.fleet.assignments import ARRIVED, NO_TRIP, OK
from tfo_daemon.protocol.live import Alert, AlertKind
from tfo_daemon.web.console.packing import microdegrees, pack

HIDDEN, ROUTED, IDLE, REROUTED, STUCK = range(5)  # as in static/map/vehicles.js
REROUTED_FOR_S = 20.0
HELD_UP: tuple[AlertKind, ...] = ("stuck", "no_route", "at_closure")  # the alerts that are drawn as `STUCK`


class Glimpse(NamedTuple):
    """The few columns that a frame needs. Copying them is all that it costs the coordinator's thread."""

    columns: dict[str, np.ndarray]
    vehicles: int
    cycle: dict[str, Any] | None
    alerts: list[Alert]
    held_up: list[int]  # slots
    profiles: list[str]
    time_zone: str
    quarter_of_week: int

    @classmethod
    def of(cls, coordinator: Coordinator, now_s: float) -> "Glimpse":
        fleet = coordinator.fleet
        report = coordinator.last_cycle and coordinator.last_cycle.report
        figures = ("number", "time_s", "vehicles", "rerouted", "solved_by")
        cycle = None
        if report:
            cycle = {name: getattr(report, name) for name in figures}
            cycle["passed_over"] = sorted({solver for solver, cause in report.fallbacks if cause not in USUAL_CAUSES})
        columns = {name: fleet.locations[name].copy() for name in ("link", "offset_m", "x", "y", "seen_s")}
        columns |= {name: fleet.assignments[name].copy() for name in ("status", "rerouted_s")}
        open_alerts = coordinator.monitor.alerts.open
        alerts = [alert for by_vehicle in open_alerts.values() for alert in by_vehicle.values()]
        held_up = [fleet.slots[name] for kind in HELD_UP for name in open_alerts[kind] if name in fleet.slots]
        vehicles = len(fleet.slots) + sum(name not in fleet.slots for name in open_alerts["silent"])
        quarter = of_week(quarters_at(coordinator.times.zone, np.array([now_s])).astype(np.int64))
        profiles = list(coordinator.profiles.definitions)
        return cls(columns, vehicles, cycle, alerts, held_up, profiles, coordinator.memory.time_zone, int(quarter[0]))


def pack_frame(network: RoadNetwork, glimpse: Glimpse, now_s: float, header: dict[str, Any]) -> bytes:
    """Ten bytes a vehicle, by slot, so that the page can glide each from one frame to the next."""
    columns = glimpse.columns
    lat, lon = network.frame.to_lat_lon(columns["x"], columns["y"])
    heading = np.zeros(len(lat))
    placed = np.flatnonzero(columns["link"] >= 0)
    places = Places(network.turns.link_edge[columns["link"][placed]], columns["offset_m"][placed])
    lat[placed], lon[placed], heading[placed] = locate(network, places)
    newest_s = float(columns["seen_s"].max(initial=-np.inf))
    state = _states(columns, now_s)
    state[glimpse.held_up] = STUCK
    header = header | {
        "time_s": now_s,
        "newest_report_s": newest_s if np.isfinite(newest_s) else None,
        "vehicles": glimpse.vehicles,
        "routed": int(np.count_nonzero((state == ROUTED) | (state == REROUTED))),
        "cycle": glimpse.cycle,
        "alerts_stamp": str(hash(tuple((each.alert_id, each.detail, each.acknowledged_by) for each in glimpse.alerts))),
        "profiles": glimpse.profiles,
        "time_zone": glimpse.time_zone,
        "quarter_of_week": glimpse.quarter_of_week,
    }
    heading = np.rint(np.nan_to_num(heading) * 256 / 360) % 256
    return pack(header, points=microdegrees(*np.nan_to_num([lat, lon])), heading=heading.astype(np.uint8), state=state)


def _states(columns: dict[str, np.ndarray], now_s: float) -> Ints:
    status = columns["status"]
    cases = {
        HIDDEN: ~np.isfinite(columns["seen_s"]) | (status == ARRIVED),
        REROUTED: (status != NO_TRIP) & (columns["rerouted_s"] > now_s - REROUTED_FOR_S),
        ROUTED: status == OK,
    }
    return np.select(list(cases.values()), list(cases), IDLE).astype(np.uint8)
