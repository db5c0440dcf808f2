from weakref import proxy

import numpy as np

from tfo import load_map
from tfo.network import derived
from tfo.network.access.profiles import Profile
from tfo.network.access.rulebook import Rulebook
from tfo.network.bounded_search import Explored
from tfo.routing.cch.hierarchy import hierarchy_of
from tfo.routing.costs import default_costs_ms
from tfo.routing.geometry.tracing import Tracer
from tfo.routing.profile_map import ProfileMap
from tfo.traffic.movements import Movements


def arrays_of(network):
    uses = [Rulebook(network, profile).permissions.uses for profile in (Profile(), Profile(avoid=("u_turn",)))]
    assert not np.array_equal(uses[0].turn, uses[1].turn)
    movements = Movements(network)
    roads = ProfileMap(network)
    arrays = [*hierarchy_of(network), movements.kind, movements.bend_s, *uses[0], *uses[1], roads.timed_links]
    return [*arrays, default_costs_ms(network), Explored.of(network).ends, *Tracer(proxy(network))._roads]


def test_what_follows_from_a_map_is_read_back_the_same_and_mended_if_damaged(
    helsinki, helsinki_file, tmp_path, monkeypatch
):
    monkeypatch.setattr(derived, "LEAST_EDGES", 0)
    expected = arrays_of(helsinki)

    def stamps_after_loading():
        found = arrays_of(load_map(helsinki_file, cache_dir=tmp_path))
        assert all(np.array_equal(a, b) and a.dtype == b.dtype for a, b in zip(found, expected, strict=True))
        return {path: path.stat().st_ino for path in tmp_path.glob("maps/*-*.arrays")}

    first = stamps_after_loading()
    assert len(first) == 10 and stamps_after_loading() == first
    for path in first:
        path.write_bytes(path.read_bytes()[:200])
    assert all(path.stat().st_size > 200 for path in stamps_after_loading())
