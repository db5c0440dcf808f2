"""The operator's rules in `tfo plan` and `tfo what-if`."""

import csv
import json
from pathlib import Path

import dimod
import pytest

from tests.support.maps import draw

TOWN = draw(
    """
    X1----------A-------3-------B--9Y
                |               |
                |               5
                |               |
                |               |
                C-------4-------D
    """
)


def given(rule, goals="959595", every_s=20):
    lines = ["vehicle_id,origin_lat,origin_lon,destination_lat,destination_lon,depart_s"]
    lines += [",".join(map(str, (n, *TOWN.at("1"), *TOWN.at(to), every_s * n))) for n, to in enumerate(goals)]
    Path("trips.csv").write_text("\n".join(lines))
    point = {"type": "Point", "coordinates": TOWN.lon_lat("3")}
    Path("rule.json").write_text(json.dumps({"incident_id": "rule", "geometry": point} | rule))
    return "--map", TOWN.path, "--trips", "trips.csv", "--incidents", "rule.json", "--max-stretch", 1.01, "--out", "out"


def passing():
    features = json.loads(Path("out/routes.geojson").read_text())["features"]
    return ["AB" in TOWN.letters(each["properties"]["osm_node_ids"]) for each in features]


@pytest.mark.parametrize(
    "rule",
    [
        {"kind": "avoid", "cost_factor": 20},
        {"kind": "no_through"},
        {"kind": "size_limit", "max_height_m": 1.2},
        {"kind": "cap", "max_vehicles": 0},
        {"kind": "turn_ban", "geometry": {"type": "LineString", "coordinates": [TOWN.lon_lat(each) for each in "1A3"]}},
    ],
    ids=lambda rule: rule["kind"],
)
def test_a_plan_obeys_each_rule_but_one_for_another_profile(run, rule):
    run("plan", *given(rule))
    assert not any(passing())
    run("plan", *given(rule | {"profiles": ["van"]}), "--profiles", '{"van": {}}')
    assert all(passing())


@pytest.mark.parametrize("solver", ["local", "shortest", "random", "cbc", "tabu"])
def test_a_cap_gives_its_places_to_those_that_lose_most_whatever_the_solver(run, solver):
    summary = run("plan", *given({"kind": "cap", "max_vehicles": 3}), "--solver", solver, "--json")
    (use,) = summary["rules"]
    assert use["peak"] == use["vehicles"] == sum(passing()) <= 3
    if solver != "random":
        assert passing() == [True, False] * 3
        assert use["diverted"] == 3 and use["added_minutes"] == pytest.approx(summary["cost"] / 60, abs=0.06)


def test_a_cap_counts_in_every_period(run):
    run("plan", *given({"kind": "cap", "max_vehicles": 1, "per_s": 150}, "999999", 100))
    assert sum(passing()) == 3 and "True, True" not in str(passing())


def test_the_best_answer_to_an_exported_qubo_keeps_the_cap(run):
    run("plan", *given({"kind": "cap", "max_vehicles": 3}), "--qubos")
    with Path("out/qubos/cluster-0000.bqm").open("rb") as file:
        best = dimod.ExactSolver().sample(dimod.BQM.from_file(file)).first.sample
    (cluster,) = json.loads(Path("out/qubos/index.json").read_text())["clusters"]
    taken = dict(cluster["variables"][variable] for variable, is_set in best.items() if is_set)
    assert taken == {str(number): number % 2 for number in range(6)}


def test_the_waits_at_a_kerb_are_in_the_plan_and_in_the_delay(run):
    flags = given({"kind": "stop_capacity", "max_vehicles": 1}, "333")
    assert "They wait 2.0 min in all" in run("plan", *flags)
    rows = csv.DictReader(Path("out/assignments.csv").read_text().splitlines())
    assert [float(row["queue_s"]) for row in rows] == pytest.approx([0, 40, 80])
    summary = run("what-if", *flags, "--json")
    assert summary["mean_delay_s"] == pytest.approx(40) and summary["after"]["rules"][0]["peak"] == 3


def test_what_if_gives_the_price_of_a_cap(run):
    flags = given({"kind": "cap", "max_vehicles": 3})
    assert run("what-if", *flags, "--json")["delayed_vehicles"] == 3
    assert "3 go round" in run("what-if", *flags)
