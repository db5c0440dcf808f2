"""A simulated fleet with profiles and stops, against a coordinator."""

import json

import numpy as np
import pytest

from tests.support.maps import draw
from tfo.errors import InputError
from tfo.network.access.profiles import Profile
from tfo.planning.trips import read_itineraries
from tfo_daemon.core.coordinator import Coordinator
from tfo_daemon.core.parameters import CoordinatorParameters
from tfo_simulators.driving import drive
from tfo_simulators.fleets import FleetParameters
from tfo_simulators.links import DirectLink
from tfo_simulators.services import ServiceParameters, from_legs, plan_service
from tfo_simulators.simulation import DriverParameters, Simulation

TOWN = draw(
    """
    A---B---C---D
    |   |   |   |
    E---F---G---H
    |   |   |   |
    I---J---K---L
    """,
    ways={"FG": {"maxheight": "2.5"}},
    metres=50,
)
PROFILES = {"van": {"height_m": 3}, "pod": {"max_speed_kph": 18}}
FLEET = FleetParameters(vehicles=24, min_trip_m=300)


class Listening(DirectLink):
    def __init__(self):
        super().__init__(Coordinator(TOWN.network, CoordinatorParameters(profiles=json.dumps(PROFILES))))
        self.last = {}

    def exchange(self, *moment):
        assignments = super().exchange(*moment)
        self.last |= {each.vehicle_id: each for each in assignments}
        return assignments


@pytest.mark.parametrize("noise_m", [0, 5])
def test_every_vehicle_dwells_at_its_stops_keeps_to_its_profile_and_arrives(noise_m):
    parameters = ServiceParameters(vehicle_profiles=("van", "pod"), stops=2, dwell_s=40)
    profiles = {name: Profile.of(fields) for name, fields in PROFILES.items()}
    trips, service = plan_service(TOWN.network, FLEET, parameters, profiles, 1, 60)
    simulation = Simulation(TOWN.network, trips, DriverParameters(noise_m=noise_m), 1, 1e9, service=service)
    link = Listening()
    seen = []
    outcome = drive(simulation, link, 1500, on_second=lambda now: seen.append(now.traffic.vehicles.copy()))
    seen = np.array(seen)
    assert outcome.arrived_share == 1 and {each.status for each in link.last.values()} == {"arrived"}
    assert not np.isin(seen["edge"][:, ::2], [TOWN.edge("FG"), TOWN.edge("GF")]).any()
    assert (simulation.travel_times_s() >= 80 + seen["driven_m"][-1] / np.tile([10, 5], 12) - 5).all()
    assert simulation.arrival_error() < 0.2


def test_an_unknown_profile_is_refused_by_name():
    with pytest.raises(InputError, match="no profile 'bus'"):
        plan_service(TOWN.network, FLEET, ServiceParameters(vehicle_profiles=("bus",)), {}, 1)


def test_a_file_of_trips_may_have_profiles_stops_and_kerbs_of_its_own(tmp_path):
    def point(*place):
        return ",".join(map(str, TOWN.at(*place)))

    (tmp_path / "trips.csv").write_text(
        "vehicle_id,origin_lat,origin_lon,destination_lat,destination_lon,profile,stop,dwell_s,approach\n"
        f"van,{point('E', 50)},{point('G', 100)},van,1,100,\n"
        f"van,,,{point('A', 100, 8)},van,2,,curb\n"
        f"car,{point('I', 50)},{point('K', 100, 8)},,,,curb\n"
    )
    profiles = {name: Profile.of(fields) for name, fields in PROFILES.items()}
    trips, service = from_legs(*read_itineraries(tmp_path / "trips.csv", profiles), profiles)
    simulation = Simulation(TOWN.network, trips, DriverParameters(), 1, 1e9, service=service)
    link = Listening()
    assert drive(simulation, link, 900).arrived_share == 1
    assert link.last["van"].profile == "van" and not link.last["car"].profile
    assert simulation.traffic.vehicles["edge"].tolist() == [TOWN.edge("BA"), TOWN.edge("LK")]
    assert simulation.travel_times_s()[0] > 100 + simulation.traffic.vehicles["driven_m"][0] / 10
