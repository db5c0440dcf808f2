"""A daemon on a drawn town, whose clock the test sets."""

import json

import numpy as np

from tests.support.maps import draw
from tests.support.processes import Daemon, eventually

TOKEN, READ_TOKEN = "to-write", "to-read"
WIDE = {"highway": "primary", "lanes": "8"}
TOWN = draw(
    """
    X1--A-----2---3-----B--9Y
        |               |
        C-5-------------D
          P   Q   S   T
            R       U
    """,
    ways={
        "AB": {"name": "High Street"},
        "CD": {"name": "Mill Lane"},
        "XA": WIDE,
        "BY": WIDE,
        "PQRP": {"highway": "no", "natural": "water"},
        "STUS": {"highway": "no", "leisure": "park"},
    },
    metres=60,
)
CRASH = {"incident_id": "crash", "kind": "closure", "geometry": {"type": "Point", "coordinates": TOWN.lon_lat("3")}}


def _place(spot, east=0.0):
    return dict(zip(("lat", "lon"), TOWN.at(spot, east), strict=True))


def changed(before, after):
    """The fields that differ between two listings of an incident. One that is gone is None."""
    names = (before.keys() | after.keys()) - {"revision", "updated_at"}
    return {name: after.get(name) for name in names if before.get(name) != after.get(name)}


class TownDaemon(Daemon):
    def __init__(self, folder, *flags):
        tokens = {"TFO_TOKEN": TOKEN, "TFO_READ_TOKEN": READ_TOKEN}
        super().__init__(folder, "--map", TOWN.path, "--clock", "fleet", "--spread-s", 240, *flags, environment=tokens)
        self.now_s = 1_800_000_000.0

    def request(self, method, path, token=TOKEN, source="", **options):
        headers = {"Authorization": f"Bearer {token}"} | ({"TFO-Source": source} if source else {})
        return super().request(method, path, headers=headers, **options)

    def report(self, *vehicles, at="1", to="9", heading=90, after=1.0, east=0.0, **fields):
        """A probe reports with them each time, since the clock does not take a newcomer's word alone."""
        self.now_s += after
        fields = _place(at, east) | {"heading_deg": heading, "destination": to and _place(to)} | fields
        positions = [{"vehicle_id": name} | fields for name in vehicles] + [{"vehicle_id": "probe"} | _place("5")]
        receipt = self.request("POST", "/v1/positions", json=[each | {"time": self.now_s} for each in positions])
        assert receipt.json()["accepted"] == len(positions)

    def cycle(self, *vehicles):
        """Report these vehicles at the time of the next cycle, and wait for that."""
        self.report(*vehicles, after=10)
        return self.request("GET", "/v1/status?settled").json()

    def empty(self):
        """Clear every incident, and let so much time pass that only the probe is left."""
        for incident in self.incidents():
            self.request("DELETE", f"/v1/incidents/{incident['incident_id']}")

        def only_the_probe_is_left():
            self.now_s += 7200  # The first leap suspends the trips, and the next drops them.
            self.cycle()
            return [each["vehicle_id"] for each in self.request("GET", "/v1/vehicles").json()] == ["probe"]

        eventually(only_the_probe_is_left)

    def incidents(self):
        return self.request("GET", "/v1/incidents").json()

    def route(self, vehicle):
        return TOWN.letters(self.request("GET", f"/v1/assignments/{vehicle}").json()["osm_node_ids"])

    def incident_log(self):
        lines = [json.loads(line) for line in self.log.read_text().splitlines() if line.startswith("{")]
        return [line for line in lines if line["event"] == "incident"]

    def packet(self, name):
        body = self.request("GET", f"/console/{name}", READ_TOKEN).content
        at = 4 + int.from_bytes(body[:4], "little")
        packet = json.loads(body[4:at])
        for array, kind, size in packet.pop("arrays"):
            packet[array] = np.frombuffer(body, kind, size, at)
            at += -(-packet[array].nbytes // 4) * 4
        assert at == len(body)
        return packet
