"""A coordinator on a drawn town, spoken to by the town's letters."""

from msgspec.json import decode

from tfo.network.access.profiles import Profile
from tfo_daemon.core.changes import Changes
from tfo_daemon.core.coordinator import Coordinator
from tfo_daemon.protocol.messages import (
    Assignment,
    Incident,
    LatLon,
    LineString,
    Point,
    Polygon,
    Position,
    Stop,
    encode,
)
from tfo_daemon.stores.base import Commit

START_S = 1_800_000_000.0
NORTH, EAST, SOUTH, WEST = 0.0, 90.0, 180.0, 270.0


class Desk:
    """`now_s` is the time, `held` the newest assignment of each vehicle, and `issued` all of them."""

    def __init__(self, town, parameters=None):
        self.town, self.coordinator, self.now_s = town, Coordinator(town.network, parameters), START_S
        self.held, self.issued, self._records, self.stored = {}, [], {}, {}
        self.alerts, self.streamed, self.warnings = {}, [], []

    def take(self, changes):
        self.issued += changes.assignments
        self.held |= {assignment.vehicle_id: assignment for assignment in changes.assignments}
        self._records |= {record.incident.incident_id: record for record in changes.incidents}
        self.stored |= changes.records
        self.alerts |= {alert.alert_id: alert for alert in changes.alerts}
        self.streamed += changes.vehicles.items()
        self.warnings += changes.warnings.values()
        for vehicle in changes.forgotten_vehicles:
            del self.held[vehicle]
        return changes.assignments

    def restart(self, after=0.0, *, crashed=False, parameters=None):
        """Go on with a new coordinator that knows only what a store would have kept."""
        self.now_s += after
        is_keeping = self.coordinator.recorder.is_keeping
        self.stored |= self.coordinator.recorder.unsaved_records()
        old, self.coordinator = (
            self.coordinator,
            Coordinator(self.town.network, parameters or self.coordinator.parameters),
        )
        self.coordinator.recorder.is_keeping = is_keeping
        kept = Changes(list(self.held.values()), list(self._records.values()), records=self.stored)
        saved = Commit.of(kept, old.highest_version).decode()
        changes = (self.coordinator.take_over if crashed else self.coordinator.restore)(saved, self.now_s)
        changes.assignments = [decode(encode(each), type=Assignment) for each in changes.assignments]
        return self.take(changes)

    def stops(self, spots, **fields):
        """Each has its spot as its id."""
        return tuple(Stop(*self.town.at(spot), spot, **fields) for spot in spots)

    def profile(self, name, **fields):
        profile_map = self.coordinator.profiles.lay_out(Profile.of(fields))
        return self.take(self.coordinator.put_profile(name, profile_map, self.now_s)[0])

    def position(self, vehicle, spot, heading=None, to=None, *, east=0.0, north=0.0, time=None, **fields):
        goal = LatLon(*self.town.at(to)) if to else None
        time = self.now_s if time is None else time
        return Position(vehicle, time, *self.town.at(spot, east, north), heading, destination=goal, **fields)

    def send(self, *positions):
        return self.take(self.coordinator.report(positions, self.now_s).changes)

    def report(self, *arguments, after=0.0, **fields):
        """Let `after` seconds pass, report one position, and return the assignments that it caused."""
        self.now_s += after
        return self.send(self.position(*arguments, **fields))

    def cycle(self, after=0.0):
        self.now_s += after
        return self.take(self.coordinator.cycle(self.now_s))

    def incident(self, name, where=None, *, kind="closure", may_repeat=False, **fields):
        """`where` is a geometry, or spots: one is a point, two a line, more a polygon."""
        if isinstance(where, str):
            points = [self.town.lon_lat(spot) for spot in where]
            where = Point(points[0]) if len(points) == 1 else LineString(points)
            where = Polygon([points + points[:1]]) if len(points) > 2 else where
        message = Incident(name, kind, where, **fields)
        changes, (ack,) = self.coordinator.update_incidents([message], self.now_s, may_repeat=may_repeat)
        self.take(changes)
        return ack

    def open_alerts(self, vehicle="v"):
        """The kinds, as a subscriber to the alerts knows them."""
        return {each.kind for each in self.alerts.values() if each.vehicle_id == vehicle and not each.ended_at}

    def state(self, vehicle="v"):
        (state,) = self.coordinator.monitor.states(self.coordinator.roads, self.now_s, vehicle)
        return state

    def stand(self, vehicle, spot, heading, seconds, **fields):
        """Report from one spot every 5 s, with a cycle after each. Returns the assignments."""
        before = len(self.issued)
        for _ in range(seconds // 5):
            self.report(vehicle, spot, heading, speed_mps=0.0, after=5, **fields)
            self.cycle()
        return self.issued[before:]

    def route(self, vehicle):
        return self.town.letters(self.held[vehicle].osm_node_ids)
