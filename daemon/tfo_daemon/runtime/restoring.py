"""Giving a new coordinator a region's stored state, at a start or for a new map."""

import contextlib
from collections.abc import Collection

import structlog

from tfo.errors import InputError
from tfo.kernels.compiling import side_by_side
from tfo_daemon.core.changes import Changes
from tfo_daemon.core.coordinator import Coordinator
from tfo_daemon.runtime import maps
from tfo_daemon.runtime.maps import City
from tfo_daemon.stores.base import Commit, Store


def restore_ahead(coordinator: Coordinator, stored: Commit, now_s: float) -> None:
    """The part of `restore` that can take long, so that it can be done ahead on another thread."""
    saved = Commit(incidents=stored.incidents, records=stored.records).decode()
    for record in saved.incidents:
        coordinator.incidents.restore(record, now_s)
    side_by_side(
        lambda: coordinator.memory.restore(saved.records, now_s), lambda: coordinator.profiles.restore(saved.records)
    )


async def explain_empty_start(store: Store, region: str, city: City, regions: Collection[str]) -> None:
    """Warn if the city's state is stored under a name that is not among `regions`, and say how to move it."""
    log = structlog.get_logger().bind(region=region)
    log.info("no state is stored for this region, so it starts empty")
    for other, body in (await store.records_elsewhere(maps.RECORD)).items():
        with contextlib.suppress(InputError):
            stored = Commit(records={maps.RECORD: body}).record(maps.RECORD, City)
            if other not in regions and (not stored or stored.overlaps(city)):
                where = "--redis URL" if store.shared else "--state-dir FOLDER"
                log.warning(
                    f"this region starts with no incidents and no history, while those of region {other!r} are stored "
                    f"and not used. To move them, stop the daemon, and run `tfo backup FILE {where} --region {other}` "
                    f"and `tfo restore FILE {where} --region {region}`"
                )


def restore(coordinator: Coordinator, stored: Commit, now_s: float, region: str, map_name: str) -> Changes:
    """Raises `InputError` if the state is another city's."""
    log = structlog.get_logger().bind(region=region)
    claim = City.of(map_name, coordinator.network).claim(region, stored)
    try:
        if stored.window:
            coordinator.window.load_bytes(stored.window)
    except InputError as error:
        log.warning("the stored speeds are not used", error=str(error))
    saved = stored.decode()
    coordinator.recorder.is_keeping = coordinator.issuer.writes_json = True
    groundless = [record for record in saved.incidents if record.ground is None]
    floor = stored.restored_floor
    may_be_overruled = not stored.final or any(assignment.version < floor for assignment in saved.assignments)
    changes = (coordinator.take_over if may_be_overruled else coordinator.restore)(saved, now_s)
    changes.incidents += [record for record in groundless if record.ground]
    changes.records |= claim
    for name, why in coordinator.incidents.misfits().items():
        log.warning("an incident does not fit this map, and is kept", id=name, why=why)
    return changes
