"""Send the nearest idle vehicle to a rider, and follow it there: `python dispatcher.py LAT,LON [URL]`.

If the vehicle cannot come, the next nearest is sent. The vehicles' own reports reach TFO by
another way. TFO_TOKEN may hold a token with the scopes read, quote, positions and incidents.
"""

import os
import sys
import uuid

from tfo_client import DEFAULT_URL, Alert, Assignment, Client, ClientError, LatLon, Position, VehicleState

CANNOT_COME = ("stuck", "silent", "no_route", "at_closure")
CANDIDATES = 100


def nearest(client: Client, rider: LatLon, tried: set[str]) -> Position | None:
    """The last report of the idle vehicle with the shortest drive. One matrix request gives the time of each."""
    idle = [
        Position(each.vehicle_id, each.time, each.lat, each.lon)
        for each in client.vehicles()
        if each.state == "idle" and each.vehicle_id not in tried and each.lat is not None and each.lon is not None
    ]
    idle = sorted(idle, key=lambda each: abs(each.lat - rider.lat) + abs(each.lon - rider.lon))[:CANDIDATES]
    if not idle:
        return None
    table = client.table([*idle, rider], sources=list(range(len(idle))), destinations=[len(idle)])
    times = [(seconds, index) for index, (seconds,) in enumerate(table["durations"]) if seconds is not None]
    return idle[min(times)[1]] if times else None


def send(client: Client, order: Position) -> bool:
    """Give a vehicle its trip, and return whether it arrived."""
    client.send_positions([order])
    for event in client.events(["assignments", "vehicles", "alerts"]):
        if event.vehicle_id != order.vehicle_id:
            continue
        match event:
            case Assignment(trip_id=order.trip_id, status="arrived" | "cancelled" as status):
                print(f"{order.vehicle_id}: {status}", flush=True)
                return status == "arrived"
            case Assignment(trip_id=order.trip_id, status="destination_blocked"):
                print(f"{order.vehicle_id}: a closure lies between it and the rider", flush=True)
                break
            case VehicleState(trip_id=order.trip_id, arrives_at=eta) if eta:
                print(f"{order.vehicle_id}: expected at {eta.astimezone():%H:%M:%S}", flush=True)
            case Alert(ended_at=None, acknowledged_by=None):
                print(f"{order.vehicle_id}: {event.kind}: {event.detail}", flush=True)
                client.acknowledge_alert(event.alert_id)
                if event.kind in CANNOT_COME:
                    break
    client.cancel_trip(order.vehicle_id)
    return False


def main(place: str, url: str = DEFAULT_URL) -> str | None:
    lat, lon = map(float, place.split(","))
    rider = LatLon(lat, lon)
    tried: set[str] = set()
    with Client(url, os.environ.get("TFO_TOKEN"), os.environ.get("TFO_REGION")) as client:
        while order := nearest(client, rider, tried):
            print(f"{order.vehicle_id}: sent", flush=True)
            tried.add(order.vehicle_id)
            order.destination = rider
            order.trip_id = uuid.uuid4().hex
            if send(client, order):
                return None
    return "No idle vehicle can reach the rider."


if __name__ == "__main__":
    if len(sys.argv) not in (2, 3) or sys.argv[1].count(",") != 1:
        sys.exit(__doc__)
    try:
        sys.exit(main(*sys.argv[1:]))
    except ClientError as error:
        sys.exit(str(error))
