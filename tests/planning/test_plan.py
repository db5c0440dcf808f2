import csv
import json
from pathlib import Path

import dimod
import numpy as np
import pytest

import tfo
from tfo.optimize.deadline import NO_DEADLINE
from tfo.optimize.moves import Search
from tfo.planning.measures import edge_costs, overlap_degrees
from tfo_simulators.fleets import FleetParameters, generate_trips

CLUSTERED = {"min_cluster": 50, "seed": 3}


@pytest.fixture(scope="module")
def trips(riverton):
    return generate_trips(riverton, FleetParameters(vehicles=400), 1)


def rows(path):
    with Path(path).open() as file:
        return list(csv.DictReader(file))


def test_every_public_name_can_be_imported_and_is_documented():
    manual = (Path(__file__).parents[2] / "docs/reference/offline.md").read_text()
    assert [name for name in tfo.__all__ if not getattr(tfo, name).__doc__ or f"`{name}" not in manual] == []


def test_a_misspelt_setting_is_refused():
    with pytest.raises(tfo.InputError, match="no setting rutes"):
        tfo.plan_parameters(rutes=3)


@pytest.mark.parametrize(
    "change",
    [
        "--center 0 --radius-km 1",
        "--attraction 0",
        "--min-trip-m 1500",
        "--max-trip-m 1500",
        "--routes 3",
        "--step-s 5",
        "--window-s 60",
        "--headway-s 8",
        "--resolution 0.2",
        "--min-cluster 120",
        "--max-clusters 1",
        "--independent",
        "--penalty distance",
    ],
)
def test_each_parameter_of_table_one_changes_the_plan(run, riverton, change):
    middle = f"{riverton.frame.lat},{riverton.frame.lon}"
    plain = ["plan", "--vehicles", 300, "--min-cluster", 30, "--out", "out", "--json", "--no-store"]
    before, after = run(*plain), run(*plain, *(middle if word == "0" else word for word in change.split()))
    assert (before["cost"], before["clusters"]) != (after["cost"], after["clusters"])


def test_clusters_that_see_their_neighbours_do_better_and_unsolved_ones_keep_their_fastest_routes(riverton, trips):
    together, apart, heaviest = (
        tfo.plan(riverton, trips, tfo.plan_parameters(**CLUSTERED, **more))
        for more in ({}, {"independent": True}, {"independent": True, "max_clusters": 1})
    )
    assert together.summary["cost"] < apart.summary["cost"] and len(heaviest.clusters) > 2
    moved = np.flatnonzero(heaviest.choice != heaviest.instance.fastest)
    assert len(moved) and np.isin(moved, heaviest.clusters[0]).all()


@pytest.mark.parametrize("baseline", ["shortest", "random"])
def test_a_named_solver_is_not_polished(riverton, trips, baseline):
    summary = tfo.plan(riverton, trips, tfo.plan_parameters(solver=baseline, **CLUSTERED)).summary
    assert (summary["solver"], summary["cost"]) == (baseline, pytest.approx(summary[f"cost_{baseline}"]))


def test_local_stands_in_for_a_solver_that_cannot_take_the_cluster_and_the_summary_says_so(riverton, trips):
    summary = tfo.plan(riverton, trips, tfo.plan_parameters(solver="gurobi")).summary
    assert (summary["solver"], summary["fallbacks"]) == ("local", {"too_large": 1})


def test_an_exported_qubo_gives_the_plan_its_cost(run):
    summary = run("plan", "--vehicles", 200, "--routes", 3, "--qubos", "--out", "out", "--json")
    (cluster,) = json.loads(Path("out/qubos/index.json").read_text())["clusters"]
    with Path("out/qubos", cluster["file"]).open("rb") as file:
        bqm = dimod.BQM.from_file(file)
    chosen = {row["vehicle_id"]: int(row["route"]) for row in rows("out/assignments.csv")}
    sample = {variable: int(chosen[vehicle] == route) for variable, (vehicle, route) in enumerate(cluster["variables"])}
    assert bqm.energy(sample) + 200 * cluster["penalty"] == pytest.approx(summary["cost"], rel=1e-4)


def test_a_new_plan_removes_the_last_ones_extras_but_nobody_elses_files(run):
    plain = ["plan", "--vehicles", 20, "--out", "out"]
    run(*plain, "--points", "--qubos", "--report")
    run(*plain)
    assert {p.name for p in Path("out").rglob("*.*")} == {"summary.json", "assignments.csv", "routes.geojson"}
    for name in ("report.html", "points.csv"):
        Path("out", name).write_text("mine")
    run(*plain)
    assert Path("out/report.html").read_text() == Path("out/points.csv").read_text() == "mine"


@pytest.mark.parametrize("vehicles", [0, 1])
def test_the_smallest_fleets_get_every_file(run, vehicles):
    summary = run("plan", "--vehicles", vehicles, "--out", "out", "--points", "--qubos", "--report", "--json")
    assert (summary["cost"], summary["valid"], len(rows("out/assignments.csv"))) == (0, True, vehicles)
    assert "There are none" in Path("out/report.html").read_text()


def test_hotspots_and_degrees_agree_with_a_count_of_the_sampled_pairs(riverton, trips):
    made = tfo.plan(riverton, trips)
    problem, choice = made.instance.problem, made.choice
    total = edge_costs(made.instance, choice).sum() + problem.linear[choice].sum()
    assert total == pytest.approx(made.summary["cost"], rel=1e-5)
    (qubo,) = made.qubos()
    met = qubo.couplings.toarray()[np.ix_(choice, choice)] > 0
    assert overlap_degrees(made.instance, choice).tolist() == (met | met.T).sum(axis=1).tolist()


def test_a_fleet_of_a_thousand_is_searched_beyond_descent(riverton):
    made = tfo.plan(riverton, generate_trips(riverton, FleetParameters(vehicles=1000), 0))
    descent = Search(made.instance.problem, made.instance.fastest)
    descent.descend(NO_DEADLINE)
    assert made.summary["cost"] < 0.998 * made.instance.problem.cost(descent.choice)
