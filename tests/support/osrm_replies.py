"""Comparing our replies with those of osrm-routed."""

import numpy as np

from tests.support.oracles import haversine_m
from tfo.network.graph import Places
from tfo.network.spatial.nearest import locate

TURNS = ("turn", "continue", "end of road", "fork", "on ramp", "off ramp")
SAME_PLACE_M = 5.0


def street_points(network, count, seed=0):
    """As `LON,LAT`, in the middle parts of through streets."""
    random = np.random.default_rng(seed)
    edges = random.choice(np.flatnonzero(network.core & network.may_stop & (network.edges.length_m > 20)), count)
    spots = locate(network, Places(edges, network.edges.length_m[edges] * random.uniform(0.3, 0.7, count)))
    return [f"{lon:.6f},{lat:.6f}" for lat, lon in zip(*spots.lat_lon, strict=True)]


def shape(value, path=""):
    """The path and the kind of every value in a reply."""
    if isinstance(value, dict):
        return {each for name, item in value.items() for each in shape(item, f"{path}.{name}")}
    if isinstance(value, list):
        return {(path, "list")} | {each for item in value for each in shape(item, f"{path}[]")}
    return {(path, "number" if type(value) in (int, float) else type(value).__name__)}


def nodes_of(reply):
    return reply["routes"][0]["legs"][0]["annotation"]["nodes"]


def turns_of(reply):
    """The manoeuvres that take a driver off the way straight on, each as its (lat, lon) and its side or exit."""
    turns = []
    for step in reply["routes"][0]["legs"][0]["steps"]:
        maneuver = step["maneuver"]
        side = maneuver.get("modifier", "").rpartition(" ")[2]
        place = tuple(maneuver["location"][::-1])
        if maneuver["type"] in ("roundabout", "rotary", "roundabout turn"):
            turns.append((place, f"exit {maneuver.get('exit')}"))
        elif maneuver["type"] in TURNS and side != "straight":
            turns.append((place, side))
    return turns


def unmatched(turns, others):
    """The turns that the others lack: none is to the same side within `SAME_PLACE_M`."""
    return [
        (place, side)
        for place, side in turns
        if not any(side == theirs and haversine_m(place, there) <= SAME_PLACE_M for there, theirs in others)
    ]
