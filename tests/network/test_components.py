import networkx as nx
import numpy as np
import pytest

from tests.routing.closures.test_reachability import graph_of
from tfo.network.components import links_after, main_component


@pytest.mark.parametrize("open_share", [1.0, 0.999, 0.99, 0.9, 0.5])
def test_what_follows_and_the_heaviest_part_are_those_of_a_plain_search(helsinki, open_share):
    random = np.random.default_rng(1)
    turns = random.random(len(helsinki.turns.to)) < open_share
    weight = random.random(len(helsinki.turns.link_edge))
    graph = graph_of(helsinki, turns)
    heaviest = max(nx.strongly_connected_components(graph), key=lambda part: weight[list(part)].sum())
    assert set(np.flatnonzero(main_component(helsinki, turns, weight)).tolist()) == heaviest
    starts = weight < 0.005
    for backwards, plain in ((False, graph), (True, graph.reverse())):
        expected = {link for layer in nx.bfs_layers(plain, np.flatnonzero(starts).tolist()) for link in layer}
        assert set(np.flatnonzero(links_after(helsinki, starts, turns, backwards=backwards)).tolist()) == expected
