"""A history in figures, and as a file."""

from datetime import date, timedelta

import numpy as np

from tfo.traffic.history.model import MOST_CELLS, History
from tfo.traffic.history.storing import every_part, records_of
from tfo.traffic.local_time import DAY, of_week
from tfo.traffic.movements import Movements
from tfo_daemon.history.files import EXPORT_FORMAT, EXPORT_VERSION, Export
from tfo_daemon.protocol.messages import HistorySummary, encode


def summarise(movements: Movements, history: History, time_zone: str) -> HistorySummary:
    cells = history.cells()
    length_m = movements.network.edges.length_m
    days = [date(1970, 1, 1) + timedelta(days=day) for day in np.unique(cells.quarter // DAY).tolist()]
    covered = np.union1d(movements.edge[cells.movement], history.typical.edge)
    return HistorySummary(
        time_zone=time_zone,
        first_day=days[0] if days else None,
        last_day=days[-1] if days else None,
        days=len(days),
        hours_of_week=len(np.unique(of_week(cells.quarter) // 4)),
        road_share=round(float(length_m[covered].sum() / length_m.sum()), 4),
        turns=len(np.unique(cells.movement[cells.movement < movements.turn_count])),
        passes=round(float(cells.passes.sum(dtype=float))),
        provider_edges=len(history.typical.edge),
        checked_trips=len(history.arrivals.trips),
        cells=cells.size,
        most_cells=MOST_CELLS,
    )


def export(movements: Movements, history: History) -> bytes:
    records = {name: body for name, body in records_of(movements, history, every_part(history)).items() if body}
    return encode(Export(EXPORT_FORMAT, EXPORT_VERSION, records)) + b"\n"
