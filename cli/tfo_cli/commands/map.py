"""`tfo map`."""

import click
import numpy as np

from tfo_cli.options import json_option
from tfo_cli.shared import MapChoice, map_options, print_facts, print_json


@click.command("map")
@click.argument("name", required=False, metavar="[FILE|PLACE]")
@map_options
@json_option
def command(name: str | None, city: MapChoice, as_json: bool) -> None:
    """Compile a map into the cache, downloading it first if it is a place name, and describe it."""
    network = city._replace(source=name or city.source).load()
    edges = network.edges
    shapes = network.shapes
    facts = {
        "edges": network.edge_count,
        "junctions": len(np.union1d(edges.tail, edges.head)),
        "length_km": round(float(edges.length_m.sum()) / 1000, 1),
        "one_way_edges": int(np.count_nonzero(edges.twin < 0)),
        "signal_approaches": int(edges.signal.sum()),
        "turn_restrictions": network.restriction_count,
        "connected_share": round(float(edges.length_m[network.core].sum() / edges.length_m.sum()), 3),
        "center": [round(value, 5) for value in network.frame],
        "bbox": [round(float(v), 5) for v in (shapes.lon.min(), shapes.lat.min(), shapes.lon.max(), shapes.lat.max())],
    }
    if as_json:
        print_json(facts | {"notes": network.notes, "unread_tags": network.unread_tags})
    else:
        print_facts({name.replace("_", " "): value for name, value in facts.items()} | network.notes)
        if network.unread_tags:
            click.echo("\nTags that are not read, and how many roads, nodes and relations have each:")
            print_facts(network.unread_tags)
