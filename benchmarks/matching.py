"""How well and how fast positions are matched: python -m benchmarks.matching {simulated,alarms,taxis,speed} MAP..."""

import argparse
import csv
import math
import time
from collections import Counter
from pathlib import Path

import numpy as np

from tests.support.tracks import START_S, false_alarms, follow, legal_distance_m, right_edges, simulate_tracks
from tfo.network.geo import haversine_m
from tfo.network.graph import RoadNetwork
from tfo.network.loading.maps import load_map
from tfo_daemon.core.coordinator import Coordinator
from tfo_daemon.core.tracking.apply_fixes import DOUBTED, TRACKED
from tfo_daemon.protocol.decoding import Decoder, Limits
from tfo_daemon.protocol.messages import Position, encode

AWAY_M = 30.0  # from a junction: three standard deviations of the noise
STANDING_M = 20.0  # a step back along one edge that is put down to noise


def simulated(network: RoadNetwork, seed: int) -> str:
    cells = []
    for every_s, vehicles, drift_s in ((1, 300, 0), (15, 2000, 0), (1, 300, 30)):
        tracks = simulate_tracks(network, vehicles, every_s, seed=seed, drift_s=drift_s)
        right = right_edges(network, tracks)
        away = tracks.from_junction_m > AWAY_M
        later = tracks.time_s > START_S
        shares = (100 * right[chosen].mean() for chosen in (away, away & later, later))
        cells.append("{:.1f} / {:.1f} / {:.1f}".format(*shares))
    return " | ".join(cells)


def alarms(network: RoadNetwork, seed: int) -> str:
    tracks = (simulate_tracks(network, 300, *how, seed, obedient=True) for how in ((1, 10), (15, 10), (1, 5)))
    return " | ".join(f"{false_alarms(network, some) / 3:.1f}%" for some in tracks)


def _joined(network: RoadNetwork, start: tuple[int, float], end: tuple[int, float], limit_m: float) -> bool:
    same_edge = network.turns.link_edge[start[0]] == network.turns.link_edge[end[0]]
    standing = same_edge and 0 <= start[1] - end[1] <= STANDING_M
    return bool(standing or legal_distance_m(network, start, end, limit_m) <= limit_m)


def taxi_steps(network: RoadNetwork, path: Path) -> Counter[str]:
    """What became of each pair of consecutive fixes, in a CSV file of `trip, time, lat, lon`."""
    with path.open() as file:
        trip, time_s, lat, lon = np.array(list(csv.reader(file))[1:], float).T
    first = np.unique(trip, return_index=True)[1]
    time_s += START_S - time_s[first][np.searchsorted(trip[first], trip)]
    outcome, link, offset_m = follow(network, trip.astype(int), time_s, lat, lon)
    steps = Counter[str]()
    for a in np.flatnonzero(trip[1:] == trip[:-1]).tolist():
        b = a + 1
        straight_m = haversine_m(lat[a], lon[a], lat[b], lon[b])
        elapsed_s = time_s[b] - time_s[a]
        limit_m = min(2 * straight_m + 100, 50 * elapsed_s)
        if straight_m > 50 * elapsed_s + 100:
            steps["jump, rejected" if DOUBTED in (outcome[a], outcome[b]) else "jump, believed"] += 1
        elif min(outcome[a], outcome[b]) < TRACKED:
            steps["not matched"] += 1
        else:
            end = (link[b, 0], offset_m[b, 0])
            starts = zip(link[a], offset_m[a], strict=True)
            joined = [_joined(network, start, end, limit_m) for start in starts if start[0] >= 0]
            steps["joined" if joined[0] else "joined after revision" if any(joined) else "not joined"] += 1
    return steps


def speed(network: RoadNetwork, seed: int) -> str:
    """Positions a second of processor time, from JSON in batches of 1,000 to the updated window."""
    cells = []
    for every_s in (1, 15):
        tracks = simulate_tracks(network, 5000, every_s, seed=seed)
        coordinator = Coordinator(network)
        decoder = Decoder(Position, Limits(), None)
        columns = tracks.vehicle, tracks.time_s, tracks.lat, tracks.lon
        rows = zip(*(column[:100_000].tolist() for column in columns), strict=True)
        positions = [Position(f"v{vehicle}", *fix) for vehicle, *fix in rows]
        batches = [(encode(positions[i : i + 1000]), positions[i].time) for i in range(0, len(positions), 1000)]
        started = math.nan
        for number, (payload, now_s) in enumerate(batches):
            started = time.process_time() if number == 10 else started
            coordinator.report(decoder.decode(payload).messages, now_s)  # type: ignore[arg-type]
        cells.append(f"{(len(positions) - 10_000) / (time.process_time() - started):,.0f}")
    return " | ".join(cells)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("what", choices=["simulated", "alarms", "taxis", "speed"])
    parser.add_argument("maps", nargs="+", type=Path)
    parser.add_argument("--traces", type=Path, help="for taxis: a CSV file of trip, time, lat, lon")
    parser.add_argument("--seed", type=int, default=1)
    arguments = parser.parse_args()
    for path in arguments.maps:
        network = load_map(path)
        if arguments.what == "taxis":
            steps = taxi_steps(network, arguments.traces)
            result = " | ".join(f"{what}: {n} ({n / steps.total():.1%})" for what, n in steps.most_common())
        else:
            result = {"simulated": simulated, "alarms": alarms, "speed": speed}[arguments.what](network, arguments.seed)
        print(f"| {path.name.partition('.')[0]} | {result} |", flush=True)


if __name__ == "__main__":
    main()
