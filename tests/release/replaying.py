"""The releases' recordings, through the coordinator. `python -m tests.release.replaying` rewrites `replays/`."""

import hashlib
import itertools
from pathlib import Path

from tfo.network.loading.maps import load_map
from tfo.optimize.chain import ChainParameters
from tfo_daemon.core.coordinator import Coordinator
from tfo_daemon.core.parameters import CoordinatorParameters
from tfo_simulators.links import DirectLink
from tfo_simulators.recording import replay

STORED = Path(__file__).with_name("stored")
TOWN = STORED / "town.osm"
FIRST, SECOND = STORED / "910ccf2", STORED / "33ed24d"
REPLAYS = list(itertools.product((FIRST.name, SECOND.name), ("delay", "paper")))


def expected_file(release, objective):
    return Path(__file__).with_name("replays") / f"{release}-{objective}.txt"


def replayed(release, objective, on_moment=lambda coordinator: None):
    """A line for each assignment, with a digest of its route and the duration of each leg."""
    profiles = STORED / release / "profiles.json"
    parameters = CoordinatorParameters(
        objective=objective,
        chain=ChainParameters(solvers=("local", "shortest")),
        profiles=profiles.read_text() if profiles.exists() else None,
    )
    link = DirectLink(Coordinator(load_map(TOWN), parameters))
    for each in replay(STORED / release / "recording.jsonl.gz", link, on_moment=lambda: on_moment(link.coordinator)):
        route = hashlib.sha256(repr((each.osm_node_ids, each.geometry)).encode()).hexdigest()[:8]
        legs = (f"{leg.stop_id}:{leg.status}:{leg.duration_s}" for leg in each.legs or ())
        fields = each.vehicle_id, each.version, each.status, each.reason, each.solver, each.duration_s, each.distance_m
        yield " ".join(map(str, (*fields, route, *legs)))


if __name__ == "__main__":
    for case in REPLAYS:
        expected_file(*case).write_text("\n".join(replayed(*case)) + "\n")
