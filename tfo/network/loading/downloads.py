"""Downloading a place by name.

OSMnx finds the place's outline. Its own road download drops turn restrictions, so the roads are asked of the
same Overpass server as OpenStreetMap XML, which the usual reader takes.
"""

from pathlib import Path

import osmnx
import requests

from tfo.errors import InputError
from tfo.network.road_classes import CLASS_INDEX

_QUERY = """[out:xml][timeout:{timeout}];
(way["highway"~"^({classes})$"](poly:"{outline}");
way["highway"][~"^(access|vehicle|motor_vehicle|motorcar|psv|bus|taxi)(:|$)"~"."](poly:"{outline}");
way["route"~"^(ferry|shuttle_train)$"](poly:"{outline}");)->.roads;
(node(w.roads); .roads; relation(bw.roads)["type"~"^restriction"];);
out body;"""


def download_place(name: str, target: Path) -> None:
    """Write the roads of the place called `name` to `target`."""
    settings = osmnx.settings
    settings.cache_folder = target.parent / "osmnx"
    try:
        outline = osmnx.geocode_to_gdf(name).geometry.iloc[0].convex_hull.simplify(0.001)
        query = _QUERY.format(
            timeout=int(settings.requests_timeout),
            classes="|".join([*CLASS_INDEX, "busway"]),
            outline=" ".join(f"{lat:.5f} {lon:.5f}" for lon, lat in outline.exterior.coords),
        )
        reply = requests.post(
            settings.overpass_url.rstrip("/") + "/interpreter",
            data={"data": query},
            headers={"User-Agent": settings.http_user_agent},
            timeout=settings.requests_timeout,
        )
        reply.raise_for_status()
    except requests.RequestException as error:
        cause = type(error).__name__
        raise InputError(f"{name!r} is no file, and it could not be downloaded as a place ({cause})") from error
    except (ValueError, TypeError) as error:
        raise InputError(f"{name!r} is neither a file nor a place with an outline: {error}") from error
    # Overpass reports a query that ran out of time or memory inside a well-formed, partial answer.
    if b"<remark>" in reply.content[-2000:]:
        raise InputError(f"the Overpass server gave up on {name!r}: try a smaller place, or an extract")
    partial = target.with_suffix(".part")
    partial.write_bytes(reply.content)
    partial.replace(target)
