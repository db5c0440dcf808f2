"""Routes as they are published, against the rules in the raw map file."""

import numpy as np
import pytest

from tests.support.legality import Law
from tests.support.maps import draw
from tfo.network import osm
from tfo.network.graph import Places
from tfo.network.loading import load_map
from tfo.routing.alternatives import RouteParameters, alternative_routes
from tfo.routing.fastest import fastest_routes
from tfo.routing.metric import Metric
from tfo.routing.outlines import Outliner


def faults_of_routes(path, network, trips):
    """The number of routes, fastest and alternative, between random edges, and everything illegal about them."""
    random, metric, law = np.random.default_rng(0), Metric(network), Law(path)
    edges = random.integers(network.edge_count, size=(2, trips), dtype=np.int32)
    queries = metric.queries(*(Places(some, network.edges.length_m[some] / 2) for some in edges), False)
    fastest = fastest_routes(metric, queries)
    others, _ = alternative_routes(metric, queries, fastest, RouteParameters(routes=3))
    outlines = [o for routes in (fastest, others) for o in Outliner(network).outlines(routes) if o]
    return len(outlines), {fault for outline in outlines for fault in law.faults(outline.node_ids)}


def test_the_check_knows_each_kind_of_fault():
    town = draw(
        "A-B-C-G-H\n| | |\nD-E-F",
        ways={"AD": {"oneway": "yes"}, "CG": {"access": "private"}},
        nodes={"G": {"barrier": "bollard"}},
        restrictions=[("no_right_turn", "AB", "B", "BE"), ("only_left_turn", "DE", ["EF"], "CF")],
    )
    law = Law(town.path)
    kinds = {
        path: [fault.partition(" at ")[0] for fault in law.faults([ord(letter) for letter in path])]
        for path in ("ADEFC", "DA", "AE", "BCGH", "ABE", "CBE", "DEBC")
    }
    assert kinds == {
        "ADEFC": [],
        "DA": ["wrong way"],
        "AE": ["no road"],
        "BCGH": ["barred road", "barrier"],
        "ABE": ["forbidden turn 1"],
        "CBE": [],
        "DEBC": ["forbidden turn 2"],
    }


def test_thousands_of_routes_in_helsinki_break_no_rule(helsinki_file, helsinki):
    routes, faults = faults_of_routes(helsinki_file, helsinki, 3000)
    assert routes > 2000 and not faults


def test_the_check_catches_a_loader_that_drops_restrictions(helsinki_file, tmp_path, monkeypatch):
    monkeypatch.setattr(osm.meaning, "restriction_kind", lambda tags: None)
    _, faults = faults_of_routes(helsinki_file, load_map(helsinki_file, cache_dir=tmp_path), 500)
    assert faults and all(fault.startswith("forbidden turn") for fault in faults)


@pytest.mark.realdata
def test_every_real_map_loads_and_its_routes_break_no_rule(real_data):
    found = {}
    for path in sorted((real_data / "maps").rglob("*.*")):
        network = load_map(path)
        assert network.edge_count and np.isfinite(network.free_flow_s).all()
        if path.suffix != ".graphml":
            routes, found[path.name] = faults_of_routes(path, network, 3000)
            print(f"{path.name}: {routes} routes, {network.restriction_count} restrictions, {found[path.name]}")
    assert found and not any(found.values())
