"""Bad data and real change, on real taxi trips."""

import gzip
from datetime import datetime

import numpy as np
import pytest

from tests.support.history import City, change
from tests.support.tracks import simulate_tracks
from tfo import load_map
from tfo.traffic.eta_correction import MOST_INFLUENCE
from tfo_daemon.history.plausibility import DoubtedFile
from tfo_daemon.history.summary import summarise

pytestmark = pytest.mark.realdata

NOW_S, SATURDAY_S, TUESDAY_S = (datetime.fromisoformat(f"2016-02-0{day}T15:00-05:00").timestamp() for day in "169")


@pytest.fixture(scope="module")
def manhattan(real_data):
    return load_map(real_data / "maps" / "manhattan.osm.pbf")


def walk(city, minutes):
    """One vehicle reports along a real route at 1.4 m/s, and then falls silent."""
    tracks = simulate_tracks(city.town.network, 3, 1, 0.0, seed=3)
    lat, lon = (axis[tracks.vehicle == np.bincount(tracks.vehicle).argmax()] for axis in (tracks.lat, tracks.lon))
    along_m = np.append(0, np.hypot(*np.diff(city.town.network.frame.to_xy(lat, lon))).cumsum())
    since_s = np.arange(0, min(60 * minutes, along_m[-1] / 1.4), 10)
    rows = np.column_stack([city.now_s + since_s, *(np.interp(1.4 * since_s, along_m, axis) for axis in (lat, lon))])
    city.live(dict(zip(("time", "lat", "lon"), row, strict=True), vehicle_id="walker") for row in rows.tolist())
    city.cycle(after=1000)


def test_a_walk_through_manhattan_on_a_new_install_changes_no_quote(manhattan):
    city = City.on(manhattan, NOW_S)
    before = city.quotes(TUESDAY_S)
    walk(city, 18)
    assert city.quotes(TUESDAY_S) == pytest.approx(before, rel=0.001)


def test_nine_weeks_in_porto_outlast_a_walk_and_trips_in_minutes(real_data):
    city = City.on(load_map(real_data / "maps" / "porto.osm.pbf"), NOW_S)
    header, *lines = (real_data / "traces" / "porto-trips.csv").read_text().splitlines()
    city.load("\n".join([header, *lines]))
    before = city.quotes(NOW_S + 7 * 86_400)
    rows = (line.replace("2014", "2015", 1).split(",") for line in lines[:300])
    with pytest.raises(DoubtedFile, match="in minutes"):
        city.load("\n".join([header, *(",".join([*row[:5], str(float(row[5]) / 60), row[6]]) for row in rows)]))
    walk(city, 60)
    assert city.quotes(NOW_S + 7 * 86_400) == pytest.approx(before, rel=0.001)


def test_manhattans_blizzard_is_believed_while_its_jams_last_and_does_not_become_the_usual(real_data, manhattan):
    """It snowed on 23 January 2016, and the streets were slow for the week after."""
    header, *lines = (
        gzip.decompress((real_data / "traces" / "manhattan-trips.csv.gz").read_bytes()).decode().splitlines()
    )

    def until(day):
        city = City.on(manhattan, NOW_S)
        city.load("\n".join([header, *(line for line in lines if int(line[8:10]) <= day)]))
        return city

    before, during, after = until(22), until(27), until(31)
    assert change(during.quotes(TUESDAY_S), before.quotes(TUESDAY_S)) > 2 * MOST_INFLUENCE
    for time_s in (SATURDAY_S, TUESDAY_S):
        assert abs(change(after.quotes(time_s), before.quotes(time_s))) < MOST_INFLUENCE
    set_aside = summarise(after.times.movements, after.times.history, "").days_set_aside
    assert {1, 18, 23, 25, 26} <= {day.day for day in set_aside}
