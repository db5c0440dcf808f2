"""The files that describe an offline plan."""

import csv
import json
import shutil
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

import msgspec
import numpy as np

from tfo.congestion.sampling import sample
from tfo.files.text import harmless_cell
from tfo.kernels.arrays import owners
from tfo.network.graph import Places
from tfo.network.spatial.nearest import locate
from tfo.planning.offline import Plan
from tfo.routing.geometry.outlines import Outliner

FORMAT_VERSION = 1
_OPTIONAL = {
    "points.csv": b"vehicle_id,route,t,edge,",
    "report.html": b'<meta name="generator" content="TFO">',
    "qubos/cluster-*.bqm": b"DIMODBQM",
    "qubos/index.json": b'"clusters":',
}


def write_plan(plan: Plan, folder: Path | str, *, points: bool = False, qubos: bool = False) -> None:
    """Write summary.json, assignments.csv, routes.geojson and, on request, points.csv and the folder qubos."""
    folder = Path(folder)
    folder.mkdir(parents=True, exist_ok=True)
    _remove_earlier(folder)
    instance = plan.instance
    listed = np.argsort(instance.trip)
    chosen = plan.choice[listed]
    ids = [instance.trips.vehicle_id[trip] for trip in instance.trip[listed]]
    legs = _legs(plan, instance.trip[listed])
    timing = {"depart_s": _departures_s(plan, chosen, legs["leg"]).round(6).tolist()} if legs else {}
    _write_csv(
        folder / "assignments.csv",
        vehicle_id=map(harmless_cell, ids),
        route=(chosen - instance.fastest[listed]).tolist(),
        duration_s=instance.table.duration_s[chosen].round(6).tolist(),
        penalty_s=instance.problem.linear[chosen].round(6).tolist(),
        **legs,
        **timing,
        **({} if plan.queue_s is None else {"queue_s": plan.queue_s[listed].round(6).tolist()}),
    )
    _write_routes(plan, chosen, ids, legs.get("leg"), folder / "routes.geojson")
    if points:
        _write_points(plan, folder / "points.csv")
    if qubos:
        _write_qubos(plan, folder / "qubos")
    summary = {"format_version": FORMAT_VERSION, **plan.summary}
    (folder / "summary.json").write_text(json.dumps(summary, indent=2) + "\n", encoding="utf-8")


def _legs(plan: Plan, trips: np.ndarray) -> dict[str, list[int]]:
    """A further column, where some vehicle has several stops."""
    leg = plan.instance.drivers.itineraries.leg
    return {"leg": leg[trips].tolist()} if leg.any() else {}


def _departures_s(plan: Plan, chosen: np.ndarray, legs: list[int]) -> np.ndarray:
    """A leg leaves later by as much as the legs before it are slower than their fastest routes, or wait at kerbs."""
    table = plan.instance.table
    fastest = plan.instance.fastest[owners(plan.instance.problem.first)[chosen]]
    queue_s = 0.0 if plan.queue_s is None else plan.queue_s[owners(plan.instance.problem.first)[chosen]]
    lost_s = np.append(0.0, np.cumsum(table.duration_s[chosen] - table.duration_s[fastest] + queue_s))
    index = np.arange(len(chosen))
    return table.depart_s[chosen] + lost_s[index] - lost_s[index - np.array(legs, np.int64)]


def _remove_earlier(folder: Path) -> None:
    """Remove an earlier plan's optional files, which would pass for this plan's. Files that TFO did not write stay."""
    for pattern, mark in _OPTIONAL.items():
        for path in list(folder.glob(pattern)):
            with path.open("rb") as file:
                ours = mark in file.read(256)
            if ours:
                path.unlink()


def _write_csv(path: Path, **columns: Iterable[Any]) -> None:
    with path.open("w", newline="", encoding="utf-8") as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(columns)
        writer.writerows(zip(*columns.values(), strict=True))


def _write_routes(plan: Plan, chosen: np.ndarray, ids: Sequence[str], legs: Sequence[int] | None, path: Path) -> None:
    outlines = Outliner(plan.instance.metric.network).outlines(plan.instance.table.routes.take(chosen))
    with path.open("wb") as file:
        file.write(b'{"type":"FeatureCollection","features":[')
        for index, (vehicle_id, outline) in enumerate(zip(ids, outlines, strict=True)):
            assert outline is not None
            feature = {
                "type": "Feature",
                "geometry": {"type": "LineString", "coordinates": outline.coordinates},
                "properties": {"vehicle_id": vehicle_id, "osm_node_ids": outline.node_ids}
                | ({"leg": legs[index]} if legs else {}),
            }
            file.write((b",\n" if index else b"\n") + msgspec.json.encode(feature))
        file.write(b"\n]}\n")


def _write_points(plan: Plan, path: Path) -> None:
    instance = plan.instance
    sampling = plan.instance.sampling
    metric = instance.metric
    samples = sample(metric, instance.table, instance.start_s, sampling)
    route = owners(samples.first)
    vehicle = owners(instance.problem.first)[route]
    cells = [harmless_cell(name) for name in instance.trips.vehicle_id]
    where = locate(metric.network, Places(samples.edge, samples.offset_m))
    _write_csv(
        path,
        vehicle_id=(cells[trip] for trip in instance.trip[vehicle].tolist()),
        route=(route - instance.fastest[vehicle]).tolist(),
        t=(f"{time:.12g}" for time in (samples.step * sampling.step_s).tolist()),
        edge=samples.edge.tolist(),
        lat=where.lat.round(9).tolist(),
        lon=where.lon.round(9).tolist(),
        speed_mps=(metric.costs.length_m / metric.costs.edge_s)[samples.edge].round(6).tolist(),
        **_legs(plan, instance.trip[vehicle]),
    )


def _write_qubos(plan: Plan, folder: Path) -> None:
    """A file of dimod's for each cluster, and an index that says which route each variable stands for."""
    folder.mkdir(exist_ok=True)
    instance = plan.instance
    index = []
    for number, (members, qubo) in enumerate(zip(plan.clusters, plan.qubos(), strict=True)):
        name = f"cluster-{number:04}.bqm"
        with qubo.to_bqm().to_file() as model, (folder / name).open("wb") as file:
            shutil.copyfileobj(model, file)
        counts = np.diff(qubo.problem.first).tolist()
        ids = [instance.trips.vehicle_id[trip] for trip in instance.trip[members]]
        variables = [(vehicle, route) for vehicle, count in zip(ids, counts, strict=True) for route in range(count)]
        legs = _legs(plan, np.repeat(instance.trip[members], counts))
        index.append({"file": name, "vehicles": len(members), "penalty": qubo.penalty, "variables": variables} | legs)
    (folder / "index.json").write_bytes(msgspec.json.encode({"format_version": FORMAT_VERSION, "clusters": index}))
