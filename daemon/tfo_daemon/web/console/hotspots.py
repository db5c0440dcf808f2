"""Where the plan sends more traffic than a road carries with ease. It needs only timetables, so any objective fits."""

import math

import numpy as np
from msgspec import Struct

from tfo.congestion.delay import DELAY_TUNING
from tfo.network.graph import Places, RoadNetwork
from tfo.network.spatial.nearest import locate
from tfo.routing.timetable import Timetable

PERIOD_S = 120.0
MAX_PERIODS = 30
LEAST_LOAD = 0.6
APART_M = 400.0  # a queue spans many edges, and is one hotspot
MOST = 6


class Hotspot(Struct):
    edge: int
    street: str
    lon: float
    lat: float
    time_s: float  # when its busiest period begins
    vehicles: int  # that pass in that period
    load: float  # those, over what the road carries


def find_hotspots(network: RoadNetwork, plan: Timetable, now_s: float, window_s: float) -> list[Hotspot]:
    """The most loaded edges in the coming window, the worst first."""
    edges = network.edges
    periods = min(math.ceil(window_s / PERIOD_S), MAX_PERIODS)
    period = np.maximum(plan.leave_s - now_s, 0) // PERIOD_S
    soon = period < periods
    cell = network.turns.link_edge[plan.routes.links[soon]].astype(np.int64) * periods + period[soon].astype(np.int64)
    passing = np.bincount(cell, minlength=network.edge_count * periods).reshape(-1, periods)
    peak = passing.max(axis=1)
    green = np.where(edges.signal, DELAY_TUNING.green_share, 1.0)
    load = peak / (PERIOD_S * DELAY_TUNING.lane_flow * edges.lanes * green)

    busy = np.flatnonzero(load >= LEAST_LOAD)
    busy = busy[np.argsort(-load[busy], kind="stable")]
    lat, lon, _ = locate(network, Places(busy, edges.length_m[busy] / 2))
    x, y = network.frame.to_xy(lat, lon)
    hotspots: list[Hotspot] = []
    left = np.ones(len(busy), bool)
    while left.any() and len(hotspots) < MOST:
        index = left.argmax()
        edge = int(busy[index])
        time_s = now_s + int(passing[edge].argmax()) * PERIOD_S
        place = network.street_name(edge), float(lon[index]), float(lat[index])
        hotspots.append(Hotspot(edge, *place, time_s, int(peak[edge]), round(float(load[edge]), 2)))
        left &= np.hypot(x - x[index], y - y[index]) > APART_M
    return hotspots
