import json
import subprocess
import sys

import numpy as np
import pytest

from tfo_simulators.city import city_file
from tfo_simulators.fleets import FleetParameters, generate_trips

pytestmark = pytest.mark.xdist_group("brokers")


@pytest.mark.parametrize(("city", "objective"), [("riverton", "delay"), ("helsinki", "paper")])
def test_after_the_warm_up_the_live_path_needs_no_other_kernel(request, cache_dir, helsinki_file, city, objective):
    trips = generate_trips(request.getfixturevalue(city), FleetParameters(vehicles=600, min_trip_m=300), 0)
    path = helsinki_file if city == "helsinki" else city_file(cache_dir)
    command, ends = [sys.executable, "-m", "tests.daemon.live_path", path, objective], np.column_stack(trips[1:5])
    run = subprocess.run(
        command, input=json.dumps(ends.tolist()), capture_output=True, text=True, cwd=request.config.rootpath
    )
    assert run.returncode == 0, run.stderr
    found = json.loads(run.stdout)
    assert found["cold"] == [] and found["warm"] > 10 and {"closure", "new_trip"} <= set(found["reasons"])
