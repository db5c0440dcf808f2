import csv
from pathlib import Path

import pytest

import tfo
from tfo_simulators.fleets import FleetParameters, generate_trips


def test_solvers_meet_the_same_instances_and_are_measured_from_the_best(run, helsinki_file):
    flags = ["--map", helsinki_file, "--vehicles", "15,30", "--seeds", "1,2", "--time-limit-s", 60, "--out", "out"]
    document = run("compare", "--solvers", "cbc,local,shortest,random", *flags, "--json")
    results = document["results"]
    assert len(results) == 16 and len(document["means"]) == 8
    for cbc, local, shortest, random in zip(*[iter(results)] * 4, strict=True):
        assert (cbc["optimality_gap"], cbc["cost_gap_pct"], cbc["valid"]) == (0, 0, True)
        assert local["cost"] == pytest.approx(cbc["cost"])
        assert (shortest["cost"], random["cost"]) == pytest.approx((cbc["cost_shortest"], cbc["cost_random"]))
        assert random["cost_gap_pct"] == pytest.approx(100 * (random["cost"] / cbc["cost"] - 1))
        assert random["delta_e_pct"] == pytest.approx(100 * (random["energy"] - cbc["energy"]) / abs(cbc["energy"]))
        assert 0 < random["delta_e_pct"] < random["cost_gap_pct"]
    with Path("out/results.csv").open() as file:
        assert [float(row["cost"]) for row in csv.DictReader(file)] == [result["cost"] for result in results]
    assert Path("out/comparison.png").read_bytes().startswith(b"\x89PNG")
    assert len(run("runs", "list", "--json")) == 16


def test_energy_and_density_are_those_of_the_qubo(helsinki):
    trips = generate_trips(helsinki, FleetParameters(vehicles=40), 0)
    (result,), made = tfo.compare(helsinki, [(trips, 0)], ["local"]), tfo.plan(helsinki, trips)
    (qubo,) = made.qubos()
    bqm = qubo.to_bqm()
    assert result.energy == pytest.approx(bqm.energy(dict(enumerate(qubo.to_sample(made.choice)))), rel=1e-6)
    assert result.density == pytest.approx(bqm.num_interactions / (len(bqm) * (len(bqm) - 1) / 2))


def test_a_solver_that_gives_no_answer_has_an_empty_row(run):
    _, gurobi, local = run("compare", "--solvers", "gurobi,local", "--vehicles", 300, "--out", "out").splitlines()
    assert gurobi.split()[:3] == ["gurobi", "300", "-"] and "-" not in local.split()


@pytest.mark.parametrize(
    ("flags", "cause"),
    [("--solvers magic", "no solver 'magic'"), ("--seeds ,", "at least one"), ("--vehicles 10,-1", "at least 0")],
)
def test_a_mistake_is_named(run, flags, cause):
    with pytest.raises(tfo.InputError, match=cause):
        run("compare", *flags.split())


def test_local_reaches_the_optimum_that_cbc_proves(helsinki):
    fleets = [(generate_trips(helsinki, FleetParameters(vehicles=5 * seed), seed), seed) for seed in range(1, 21)]
    results = list(tfo.compare(helsinki, fleets, ["local", "cbc"], tfo.plan_parameters(time_limit_s=120)))
    assert [result.optimality_gap for result in results[1::2]] == [0] * 20
    assert [result.cost for result in results[::2]] == pytest.approx([result.cost for result in results[1::2]])
