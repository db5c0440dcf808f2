"""Comparing our replies with those of osrm-routed."""

import numpy as np

from tfo.network.graph import Places
from tfo.network.snapping import locate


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
    """By place, the manoeuvres that have a driver leave the way straight on, each with its side or its exit."""
    turns = {}
    for step in reply["routes"][0]["legs"][0]["steps"]:
        maneuver = step["maneuver"]
        side = maneuver.get("modifier", "").rpartition(" ")[2]
        place = tuple(round(degrees, 4) for degrees in maneuver["location"])
        if maneuver["type"] in ("roundabout", "rotary", "roundabout turn"):
            turns[place] = f"exit {maneuver.get('exit')}"
        elif (
            maneuver["type"] in ("turn", "continue", "end of road", "fork", "on ramp", "off ramp")
            and side != "straight"
        ):
            turns[place] = side
    return turns
