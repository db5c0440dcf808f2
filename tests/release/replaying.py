"""The release's recording, through the coordinator."""

import hashlib
from pathlib import Path

from tfo.network.loading import load_map
from tfo.optimize.chain import ChainParameters
from tfo_daemon.core.coordinator import Coordinator
from tfo_daemon.core.parameters import CoordinatorParameters
from tfo_simulators.links import DirectLink
from tfo_simulators.recording import replay

STORED = Path(__file__).with_name("stored")


def replayed(objective):
    """A line for each assignment."""
    parameters = CoordinatorParameters(objective=objective, chain=ChainParameters(solvers=("local", "shortest")))
    link = DirectLink(Coordinator(load_map(STORED / "town.osm"), parameters))
    for each in replay(STORED / "recording.jsonl.gz", link):
        route = hashlib.sha256(repr(each.osm_node_ids).encode()).hexdigest()[:8]
        yield f"{each.vehicle_id} {each.version} {each.status} {each.reason} {each.solver} {each.duration_s} {route}"
