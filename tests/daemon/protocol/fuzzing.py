"""Seeded awkward input for the shape, feed and time readers: `python -m tests.daemon.protocol.fuzzing SEED ROUNDS`.

It runs in a process of its own, since the limits on its memory and processor time must count GEOS and Numba too.
"""

import contextlib
import json
import random
import re
import resource
import sys
from datetime import UTC, datetime
from pathlib import Path

from tests.daemon.feeds import samples
from tests.daemon.feeds.test_datex import openlr, tpeg
from tfo.errors import InputError
from tfo_daemon.core.incidents.coverage import match_incident
from tfo_daemon.feeds.snapshots import read_snapshot
from tfo_daemon.protocol.decoding import Limits
from tfo_daemon.protocol.times import parse_time, parse_typed_time

SPARE_BYTES = 400 * 2**20
CPU_S_AN_INPUT = 20  # many times what any takes, so only a change in the order of growth fails
WORDS = ["", "0", "-1", "1e999", "nan", "9" * 400, "9999-12-31T23:59:59-12:00", "0001-01-01", "24:00", "tomorrow", "/"]
WORDS += ["1 " * 999, "5/14/27", "6 pm", "+25:00", "0.75", "EPSG:4978", "EPSG:5703", "<a/>" * 99, "both", "true", "٣"]
HOURS = {"recurringTimePeriodOfDay": {"startTimeOfPeriod": "22:00:00Z", "endTimeOfPeriod": "05:00:00Z"}}
TIMES = {"validPeriod": HOURS, "exceptionPeriod": {"startOfPeriod": "2027-01-01", "endOfPeriod": "2027-01-02"}}
NIGHTS = {"start_date": "2027-01-01", "end_date": "2027-02-01", "daily_start_time": "22:00", "daily_end_time": "05:00"}
FEEDS = [
    samples.datex(
        samples.record("a", samples.gml("BC"), validity={"validityTimeSpecification": TIMES}),
        samples.record("b", {"point": openlr("AC", 9, 0, 400, openlrOrientation="both")}),
        samples.record("c", tpeg("2", "E", "eastBound"), None, impact={"numberOfLanesRestricted": 1}),
    ),
    samples.open511(samples.road_event("o", "BC", schedule={"recurring_schedules": [NIGHTS]})),
    b"id,kind,street,between,Date,From,Until,minutes,speed_mph\na,slowdown,BE,AB;EF,2027-05-14,22:00,05:00,9,5\n",
]


def shapes(rng):
    def points(count):
        reach_m = rng.choice([1, 300, 3000])
        return [samples.TOWN.lon_lat("B", *(rng.uniform(-reach_m, reach_m) for _ in "xy")) for _ in range(count)]

    cloud = points(rng.choice([3, 2000, 20_000]))
    polygon = {"type": "Polygon", "coordinates": [cloud]}
    triangles = {"type": "MultiPolygon", "coordinates": [[cloud[at : at + 3]] for at in range(0, len(cloud) - 2, 3)]}
    for shape in (polygon, triangles, *({"type": kind, "coordinates": cloud} for kind in ("MultiPoint", "LineString"))):
        fields = {
            "radius_m": rng.choice([15, 200, 50_000]),
            "follow_road": shape["type"][0] == "L" and rng.random() < 0.5,
        }
        yield json.dumps({"id": "s", "kind": "closure", "geometry": shape, **fields}).encode()
    rules = [samples.rule(rng.choice("ab")) for _ in range(rng.choice([2, 300]))]
    yield samples.mds(samples.policy("p", *rules), a=polygon, b=triangles)
    days = [f"2027-{rng.randint(1, 12):02}-{rng.randint(1, 28):02}" for _ in range(rng.choice([40, 1500]))]
    event = samples.road_event("o", cloud, schedule={"intervals": [f"{day}T08:00/" for day in days]})
    yield samples.open511(event, event | {"schedule": event["schedule"] | {"exceptions": days}})


def feeds(rng):
    for feed in FEEDS * 60:
        values = list(re.finditer(rb'(?<=[>",])[^<>",\n{}\[\]]+(?=[<",\n])', feed))
        at = rng.choice(values)
        yield feed[: at.start()] + rng.choice(WORDS).encode() + feed[at.end() :]


def read(data):
    with contextlib.suppress(InputError):
        for incident in read_snapshot(data, "feed", Limits()).incidents[:3]:
            match_incident(samples.TOWN.network, incident)


def main(seed, rounds):
    for data in [
        *FEEDS,
        samples.mds(samples.policy("p", samples.rule("a")), a=samples.box("3")),
        b"id,kind,lat,lon\na,closure,48,17",
    ]:
        read(data)  # Compiling and importing are no part of it.
    held = int(Path("/proc/self/statm").read_text().split()[0]) * resource.getpagesize()
    resource.setrlimit(resource.RLIMIT_AS, (held + SPARE_BYTES, resource.RLIM_INFINITY))
    rng = random.Random(seed)
    count = 0
    for _ in range(rounds):
        for data in (*shapes(rng), *feeds(rng)):
            spent_s = int(sum(resource.getrusage(resource.RUSAGE_SELF)[:2]))
            resource.setrlimit(resource.RLIMIT_CPU, (spent_s + CPU_S_AN_INPUT, resource.RLIM_INFINITY))
            read(data)
            text = rng.choice(" T:").join(rng.choices(WORDS, k=rng.randint(1, 3)))
            for parse in (parse_time, lambda text: parse_typed_time(text, datetime.now(UTC))):
                with contextlib.suppress(InputError):
                    parse(text)
            count += 1
    print(count)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
