"""Imperfect drivers, against the coordinator."""

import pytest

from tests.daemon.web.console.town import TOWN
from tfo.optimize.chain import ChainParameters
from tfo_daemon.core.coordinator import Coordinator
from tfo_daemon.core.parameters import CoordinatorParameters
from tfo_simulators.driving import drive
from tfo_simulators.fleets import FleetParameters, generate_trips
from tfo_simulators.links import DirectLink
from tfo_simulators.simulation import DriverParameters, Simulation


@pytest.mark.parametrize(
    ("mishap", "signs"),
    [
        ({}, set()),
        ({"missed_turns": 0.3}, {"off_route"}),
        ({"stalls_an_hour": 10}, {"stuck"}),
        ({"silences_an_hour": 20}, {"silent"}),
    ],
)
def test_each_mishap_shows_as_what_it_is_and_every_trip_still_ends(mishap, signs):
    coordinator = Coordinator(TOWN.network, CoordinatorParameters(chain=ChainParameters(solvers=("shortest",))))
    coordinator.recorder.is_keeping = True
    trips = generate_trips(TOWN.network, FleetParameters(vehicles=20, min_trip_m=300), seed=1)
    simulation = Simulation(TOWN.network, trips, DriverParameters(**mishap), seed=1)
    assert drive(simulation, DirectLink(coordinator), 3000).arrived_share == 1
    seen = {alert.kind for alert in coordinator.monitor.alerts.listed(0)} & {"stuck", "silent"}
    has_strayed = any(trips.rows["off_route"].any() for trips in coordinator.recorder.take_ended())
    assert seen | ({"off_route"} if has_strayed else set()) == signs
