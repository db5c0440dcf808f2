"""Learning from a log of positions, by following its vehicles as the daemon would have."""

import contextlib
from datetime import tzinfo

import numpy as np

from tfo.errors import InputError
from tfo.kernels.arrays import Bools
from tfo.network.access.profiles import Profile
from tfo.network.access.rulebook import Rulebook
from tfo.traffic.history.model import Lesson
from tfo.traffic.history.passes import Passes, lesson_of, whole_passes
from tfo.traffic.history.usual import Usual, UsualAtTime
from tfo.traffic.live.window import SpeedWindow, WindowParameters
from tfo.traffic.movements import Movements
from tfo_daemon.core.fleet.fleet import Fleet
from tfo_daemon.core.incidents.registry import IncidentRegistry
from tfo_daemon.core.tracking.apply_fixes import DOUBTED, LOST, STALE
from tfo_daemon.core.tracking.fix_filter import Fixes
from tfo_daemon.core.tracking.tracker import Tracker
from tfo_daemon.core.tracking.turn_times import LONGEST_GAP_S
from tfo_daemon.core.traffic.road_state import disturbed_by
from tfo_daemon.history.files import PositionLog

STEP_S = 30.0


def lesson_of_log(
    movements: Movements, zone: tzinfo, usual: Usual, log: PositionLog, wanted: Bools
) -> tuple[Lesson, dict[str, int]]:
    """From the fixes `wanted`. With the number that were left out, by why."""
    network = movements.network
    fleet = Fleet()
    tracker = Tracker(network, fleet, SpeedWindow(network, WindowParameters()), movements.queues)
    refused_to_cars = Rulebook(network, Profile()).refused[None]
    incidents = IncidentRegistry(network, len(log.incidents))
    announced = sorted(log.incidents, key=lambda each: each[0], reverse=True)
    disturbed = np.zeros(network.edge_count, bool)

    order = np.flatnonzero(wanted)[np.argsort(log.time_s[wanted], kind="stable")]
    ids = [log.vehicle_id[index] for index in order.tolist()]
    time_s = log.time_s[order]
    x, y = network.frame.to_xy(log.lat[order], log.lon[order])
    ends_track = _last_before_a_gap(ids, time_s)
    outcomes, passes = [np.empty(0, np.int8)], []
    for step in np.split(np.arange(len(order)), np.flatnonzero(np.diff(time_s // STEP_S)) + 1) if len(order) else ():
        now_s = float(time_s[step[-1]])
        while announced and announced[-1][0] <= now_s:
            at_s, incident = announced.pop()
            with contextlib.suppress(InputError):  # The daemon refused it too.
                incidents.apply(incident, at_s, may_repeat=False)
        if incidents.has_changed(now_s):
            disturbed = disturbed_by(network, incidents.effects(now_s))
        slot = np.array([fleet.slots[ids[i]] if ids[i] in fleet.slots else fleet.add(ids[i], now_s) for i in step])
        motion = log.heading_deg[order[step]], log.speed_mps[order[step]]
        fixes = Fixes(slot, time_s[step], x[step], y[step], *motion, np.zeros(len(step)))
        outcomes.append(tracker.track(fixes, now_s, refused_to_cars))
        tracker.end_tracks(ended := slot[ends_track[step]])
        fleet.forget(ended)
        driven = tracker.take_passes()
        passes.append(driven.take(~disturbed[movements.edge[driven.movement]]))

    counts = np.bincount(np.concatenate(outcomes), minlength=max(STALE, DOUBTED, LOST) + 1).tolist()
    left_out = {"off the map": counts[LOST], "repeated": counts[STALE], "not believed": counts[DOUBTED]}
    usual_s = usual.broadly_s(np.arange(movements.count), np.array(48))
    driven = whole_passes(movements, Passes.join(passes), UsualAtTime(usual_s, usual_s, np.float32(0)))
    return lesson_of(movements, driven, zone), left_out


def _last_before_a_gap(ids: list[str], time_s: np.ndarray) -> Bools:
    vehicle = np.unique(ids, return_inverse=True)[1]
    order = np.argsort(vehicle, kind="stable")
    last = np.ones(len(ids), bool)
    last[order[:-1]] = (np.diff(vehicle[order]) != 0) | (np.diff(time_s[order]) > LONGEST_GAP_S)
    return last
