"""What lies behind gates and behind roads that are not for passing through."""

import numpy as np
from scipy.sparse.csgraph import connected_components

from tfo.kernels.arrays import Bools
from tfo.network.components import Components, links_after
from tfo.network.graph import RoadNetwork
from tfo.network.permissions import Permissions, Use, Uses

SMALL = 2 / 3  # of the length of the main part


def with_gated_areas(network: RoadNetwork, uses: Uses, is_private: Bools, is_private_gate: Bools) -> Uses:
    """Let trips begin and end on public roads that only such ways lead to, and let vehicles out by a private gate.

    Behind a road for destination traffic that holds for everything. Behind a private one it holds for what is small and
    meets no public road: a street that only a one-way sign or the map's edge cuts off gives no right to a private yard.
    """
    ends_only = uses.edge == Use.ENDS_ONLY
    if not ends_only.any() and not is_private_gate.any():
        return uses
    link_edge = network.turns.link_edge
    opened = Permissions(network, Uses(uses.edge, np.where(is_private_gate, Use.THROUGH, uses.turn)))
    nothing = np.zeros(network.edge_count, bool)
    joining = network.usable_turns(nothing, opened) & opened.may_enter[network.turn_edge]
    # A gate makes a dead end to turn round in.
    ungated = network.usable_turns(nothing, Permissions(network, uses)) & opened.may_enter[network.turn_edge]
    joining |= ungated

    def avoiding(edges: Bools) -> Bools:
        return ungated & ~edges[network.turn_edge] & ~edges[network.turn_onto]

    weight = network.edges.length_m * np.where(uses.edge == Use.THROUGH, 1, 1e-6)
    parts = Components(network, joining, avoiding(ends_only), weight)

    def gained(turns: Bools) -> Bools:
        """The links that these turns join to the main part, in a direction in which public roads do not."""
        entered, left = (links_after(network, parts.is_main, turns, backwards=back) for back in (False, True))
        return (entered & ~public_entered) | (left & ~public_left)

    public_entered, public_left = (
        links_after(network, parts.is_main, avoiding(ends_only), backwards=b) for b in (False, True)
    )
    behind_any = gained(joining)
    is_small = parts.cluster_m(behind_any) <= SMALL * parts.main_m
    piece = connected_components(network.link_graph(avoiding(uses.edge != Use.THROUGH)), connection="weak")[1]
    is_apart = ~np.isin(piece, piece[parts.is_main & (uses.edge[link_edge] == Use.THROUGH)])
    enclave = gained(avoiding(is_private)) | (behind_any & is_small & is_apart)
    enclave_edges = parts.edges_of(enclave) & ~parts.edges_of(parts.is_main)
    edge_use = np.where(enclave_edges, np.maximum(uses.edge, Use.LAST_RESORT), uses.edge).astype(np.int8)

    locked_in = ~links_after(network, parts.is_main, ungated, backwards=True) & (edge_use[link_edge] != Use.THROUGH)
    leads_out = links_after(network, parts.is_main, joining, backwards=True)
    # Where anybody can drive up to the gate, it must open up no road that they could not get to before.
    is_open = links_after(network, parts.is_main, ungated)
    lets_in = is_open[network.turn_from] & ~is_open[network.turns.to]
    way_out = is_private_gate & locked_in[network.turn_from] & leads_out[network.turns.to] & ~lets_in
    # So that no route comes in by one way and leaves by the gate.
    edge_use[network.turn_edge[way_out]] = np.maximum(edge_use[network.turn_edge[way_out]], Use.ENDS_ONLY)
    return Uses(edge_use, np.where(way_out, Use.THROUGH, uses.turn).astype(np.int8))
