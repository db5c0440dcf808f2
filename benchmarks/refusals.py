"""How many real trips get no route: `python -m benchmarks.refusals MAP TRIPS.csv`."""

import csv
import sys
from collections import Counter
from datetime import datetime
from pathlib import Path

import numpy as np

from tfo import load_map
from tfo.network.geo import haversine_m
from tfo_daemon.core.coordinator import Coordinator
from tfo_daemon.protocol.messages import LatLon, Position

START_S = datetime.fromisoformat("2027-03-03T12:00Z").timestamp()


def main(map_file: Path, trips_file: Path) -> None:
    """Each trip is a vehicle's first report, with no heading."""
    with trips_file.open() as file:
        rows = [{key: float(row[key]) for key in row if key[-4:] in ("_lat", "_lon")} for row in csv.DictReader(file)]
    goals = [LatLon(row["destination_lat"], row["destination_lon"]) for row in rows]
    positions = [
        Position(str(number), START_S, row["origin_lat"], row["origin_lon"], destination=goals[number])
        for number, row in enumerate(rows)
    ]
    assignments = Coordinator(load_map(map_file)).report(positions, START_S).changes.assignments
    print(f"{len(rows)} trips:", dict(Counter(each.status for each in assignments)))
    routed = [each for each in assignments if each.status == "ok"]
    lon, lat = np.array([each.geometry.coordinates[-1] for each in routed]).T
    wanted = [goals[int(each.vehicle_id)] for each in routed]
    short_m = haversine_m(lat, lon, [goal.lat for goal in wanted], [goal.lon for goal in wanted])
    print(
        f"{np.count_nonzero(short_m > 100)} routes end over 100 m from the destination, and one {short_m.max():.0f} m"
    )
    for each in assignments:
        if each.status not in ("ok", "arrived"):
            print(each.status, rows[int(each.vehicle_id)])


if __name__ == "__main__":
    main(Path(sys.argv[1]), Path(sys.argv[2]))
