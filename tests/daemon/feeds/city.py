"""The town of `samples`, kept in line with one feed."""

from datetime import datetime

from tests.daemon.feeds.samples import TOWN
from tests.support.desk import Desk
from tfo_daemon.feeds.snapshots import read_snapshot
from tfo_daemon.feeds.syncing import Sync
from tfo_daemon.protocol.decoding import Limits

EDGES = {name: TOWN.edge(name) for way in ("AB", "BC", "AD", "BE", "CF", "DE", "EF") for name in (way, way[::-1])}


class City:
    def __init__(self, *, is_polled=False):
        self.desk = Desk(TOWN)
        self.sync = Sync("city", is_polled=is_polled)

    def take(self, data, zone=None, **options):
        coordinator, sync, now_s = self.desk.coordinator, self.sync, self.desk.now_s
        self.snapshot = read_snapshot(data, "feed", Limits(), zone, **options)
        self.sent = sync.updates(self.snapshot, now_s)
        sync.note(self.sent, coordinator.update_incidents(self.sent, now_s)[1])
        clearings = sync.clearings(coordinator.incidents.from_source("city"))
        sync.note(clearings, coordinator.update_incidents(clearings, now_s)[1])
        return self

    def closed(self, at=None):
        effects = self.desk.coordinator.incidents.effects(at.timestamp() if at else self.desk.now_s)
        return {name for name, edge in EDGES.items() if edge in effects.closed.edge}

    def closed_at(self, *moments):
        """Whether anything is closed at each of these times."""
        return [bool(self.closed(datetime.fromisoformat(moment))) for moment in moments]

    def speeds_kph(self):
        """Of the slowed edges."""
        speeds = 3.6 * TOWN.network.edges.length_m / self.desk.coordinator.incidents.effects(self.desk.now_s).least_s
        return {name: round(speeds[edge]) for name, edge in EDGES.items() if speeds[edge] < 35}
