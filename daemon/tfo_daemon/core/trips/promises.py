"""Keeping each stop's first promise while the trip around it changes."""

from tfo.kernels.arrays import Ints
from tfo_daemon.core.fleet.fleet import Fleet
from tfo_daemon.core.fleet.trip_notes import Promise


def update_promises(fleet: Fleet, slots: Ints) -> None:
    """Give each stop ahead a `Promise`. A stop that was ahead already keeps its own, as when the next job is queued.

    It also keeps the alternative that was chosen for it, so call this before the stops are put on the roads.
    """
    first_stops = fleet.stop_progress["stop"][slots].tolist()
    points = fleet.trips.take(slots)[["destination_lat", "destination_lon"]].tolist()
    for slot, row, (lat, lon) in zip(slots.tolist(), first_stops, points, strict=True):
        trip_id = fleet.trip_ids.get(slot)
        ahead = [Promise(stop.lat, stop.lon, stop.id, trip_id) for stop in fleet.stops.listed(row)] if row >= 0 else []
        ahead = ahead or [Promise(lat, lon, None, trip_id)]
        earlier = fleet.promises.get(slot, [])
        is_ordered_again = row < 0 and len(earlier) == 1 and earlier[0].trip_id not in (None, trip_id)
        for index, new in enumerate(ahead) if earlier and not is_ordered_again else ():
            if (at := next((at for at, old in enumerate(earlier) if old.is_for(new)), None)) is not None:
                ahead[index] = kept = earlier.pop(at)
                kept.stop_id = new.stop_id
        fleet.promises[slot] = ahead
        if any(each.chosen_id is not None for each in ahead):
            for at, promise in zip(fleet.stops.chain(row), ahead, strict=False):
                fleet.choose_place(at, fleet.stops.choice_of(at, promise.chosen_id))
            ahead[0].chosen_id = ahead[0].chosen_id if row >= 0 else None
