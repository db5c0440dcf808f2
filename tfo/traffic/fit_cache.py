"""A large map's history, placed on its roads and fitted, kept beside the map from a clean stop to the next start.

It is only a cache. It is filed under a digest of the stored records and of this code, and is not used with any others.
"""

import hashlib
from collections.abc import Mapping
from typing import Any

from tfo.kernels.cache import source_digest
from tfo.network.derived import CachedArrays
from tfo.routing.timeline import Waves
from tfo.traffic.history.cells import Cells
from tfo.traffic.history.model import History
from tfo.traffic.history.signals import Timings
from tfo.traffic.history.sources import Source, by_hour
from tfo.traffic.history.storing import PREFIX, read_records, source_of
from tfo.traffic.history.usual import Usual
from tfo.traffic.travel_times import FittedHistory, TravelTimes

NAME = "history"


def keep_fit(times: TravelTimes, records: Mapping[str, bytes]) -> None:
    """`records` are the stored ones, which must hold all of the history."""
    if not (file := CachedArrays.beside(times.movements.network, NAME)):
        return
    arrays: dict[str, Any] = {}
    if times.history.sources:
        fit = times.fit
        groups = {"fit": fit._asdict(), "waves": fit.waves._asdict(), "usual": fit.usual.arrays()}
        del groups["fit"]["usual"], groups["fit"]["waves"]
        for source_id, source in times.history.sources.items():
            groups[f"cells of {source_id}"] = source.cells()._asdict()
            groups[f"timings of {source_id}"] = source.timings._asdict()
        arrays = {f"{group}/{name}": array for group, named in groups.items() for name, array in named.items()}
    file.write(_version(times, records), arrays)


def resume_fit(times: TravelTimes, records: Mapping[str, bytes]) -> bool:
    """Give `times` the history in these records and its fit. Returns False, and does nothing, if they were not kept."""
    file = CachedArrays.beside(times.movements.network, NAME)
    if not (arrays := file and file.read(_version(times, records))):
        return False
    groups: dict[str, dict[str, Any]] = {}
    for key, array in arrays.items():
        group, _, name = key.rpartition("/")
        groups.setdefault(group, {})[name] = array if array.ndim else array.item()
    placed = {
        source_id: Source(hours=by_hour(Cells(**cells)), timings=Timings(**groups[f"timings of {source_id}"]))
        for source_id in {source_of(name) for name in records if name.startswith(PREFIX)}
        if (cells := groups.get(f"cells of {source_id}"))
    }
    history = History()
    history.restore(read_records(times.movements, records, placed)[0])
    usual = Usual.of_arrays(times.movements, times.usual.tuning, groups["usual"])
    times.resume(history, FittedHistory(usual, Waves(**groups["waves"]), **groups["fit"]))
    return True


def _version(times: TravelTimes, records: Mapping[str, bytes]) -> str:
    digest = hashlib.sha256(f"{source_digest(__name__)} {times.zone} {times.usual.tuning}".encode())
    for name in sorted(name for name in records if name.startswith(PREFIX)):
        digest.update(f"{name} {len(records[name])}".encode())
        digest.update(records[name])
    return digest.hexdigest()[:16]
