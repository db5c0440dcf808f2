"""A history in figures, source by source, and as a file."""

from collections.abc import Iterable
from datetime import date

import numpy as np

from tfo.traffic.history.model import MOST_CELLS, History
from tfo.traffic.history.odd_days import odd_days
from tfo.traffic.history.sources import HOUR, Source
from tfo.traffic.history.storing import every_part, records_of
from tfo.traffic.local_time import DAY, date_of, of_week
from tfo.traffic.movements import Movements
from tfo_daemon.history.files import EXPORT_FORMAT, EXPORT_VERSION, Export
from tfo_daemon.protocol.history import HistorySource, HistorySummary
from tfo_daemon.protocol.messages import encode, to_datetime


def summarise(movements: Movements, history: History, time_zone: str) -> HistorySummary:
    cells, typical = history.cells(), history.typical()
    length_m = movements.network.edges.length_m
    days = _dates(np.unique(cells.quarter // DAY).tolist())
    covered = np.union1d(movements.edge[cells.movement], typical.edge)
    return HistorySummary(
        time_zone=time_zone,
        first_day=days[0] if days else None,
        last_day=days[-1] if days else None,
        days=len(days),
        hours_of_week=len(np.unique(of_week(cells.quarter) // HOUR)),
        road_share=round(float(length_m[covered].sum() / length_m.sum()), 4),
        turns=len(np.unique(cells.movement[cells.movement < movements.turn_count])),
        passes=round(float(cells.passes.sum(dtype=float))),
        provider_edges=len(typical.edge),
        checked_trips=len(history.arrivals.trips),
        cells=history.size,
        most_cells=MOST_CELLS,
        days_set_aside=_dates(odd_days(movements, cells).tolist()),
    )


def list_sources(history: History) -> list[HistorySource]:
    """The oldest first."""
    return [describe(source) for source in history.in_order()]


def describe(source: Source) -> HistorySource:
    label = source.label
    days = _dates(hour * HOUR // DAY for hour in source.hours)
    return HistorySource(
        source_id=label.source_id,
        kind=label.kind,
        name=label.name or None,
        imported_at=None if label.added_s is None else to_datetime(label.added_s),
        first_day=min(days, default=None),
        last_day=max(days, default=None),
        passes=round(sum(float(cells.passes.sum(dtype=float)) for cells in source.hours.values())),
        provider_edges=len(source.typical.edge),
        checked_trips=len(source.checks.trips),
    )


def export(movements: Movements, history: History) -> bytes:
    records = {name: body for name, body in records_of(movements, history, every_part(history)).items() if body}
    return encode(Export(EXPORT_FORMAT, EXPORT_VERSION, records)) + b"\n"


def _dates(days: Iterable[int]) -> list[date]:
    return [date_of(day) for day in days]
