"""Learning from a log of positions, by following its vehicles as the daemon would have, some hours on each core."""

import contextlib
import functools
import tempfile
from collections import Counter, deque
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from typing import NamedTuple

import numpy as np

from tfo.errors import InputError
from tfo.kernels.arrays import Bools, Floats, Ints, lookup
from tfo.kernels.compiling import CORES
from tfo.network.access.profiles import Profile
from tfo.network.access.rulebook import Rulebook
from tfo.traffic.history.corroboration import Corroboration, Reviewed
from tfo.traffic.history.passes import Passes, lesson_of, vehicle_keys, whole_passes
from tfo.traffic.history.sources import TRACK, mark_of
from tfo.traffic.history.usual import UsualAtTime
from tfo.traffic.live.window import SpeedWindow, WindowParameters
from tfo.traffic.local_time import of_week, quarters_at
from tfo_daemon.core.fleet.fleet import Fleet
from tfo_daemon.core.incidents.registry import IncidentRegistry
from tfo_daemon.core.tracking.apply_fixes import DOUBTED, LOST
from tfo_daemon.core.tracking.fix_filter import Fixes
from tfo_daemon.core.tracking.tracker import Tracker
from tfo_daemon.core.tracking.turn_times import LONGEST_GAP_S
from tfo_daemon.core.traffic.road_state import disturbed_by
from tfo_daemon.history.files import PositionLog
from tfo_daemon.history.fix_spool import FIX, PERIOD_S, Block, FixSpool
from tfo_daemon.history.gathering import SET_CLOCKS_FROM_S, UNSET_CLOCK, Gathering, Known
from tfo_daemon.history.tally import AGAIN, FUTURE, OFF_MAP, REPEATED, RowTally

STEP_S = 60.0  # The tracker takes a fix that is at most this old at its own time.
LEAD_IN_S = 240.0  # A block follows its vehicles from this much earlier, to know where they are and have waited.
LAG_S = 120.0  # A fix is counted by the block that follows it for this much longer, and so sees its turn completed.
REVIEW_S = 300.0  # of passes at a time
JOINED_S = 300.0  # Tracks of one vehicle with no more between them are remembered as one.
STRIP_M = 500.0  # The vehicles of a step are followed from west to east, in strips this wide.
READING_SHARE = 0.1  # of the work

SPARSE = f"over {LONGEST_GAP_S:.0f} s from the vehicle's other fixes"
CRAWLING = "far slower than other vehicles"
IDLE = "parked, or too short a drive"


class _Followed(NamedTuple):
    passes: Passes
    is_own: Bools  # by pass: whether this block teaches it, and not the one before
    fixes: np.ndarray  # those that this block counts, and that were placed on a road
    from_s: Floats  # the time of the fix before each, and of the one after
    to_s: Floats
    left_out: Counter[str]


def learn_log(known: Known, log: PositionLog, tally: RowTally, gathering: Gathering, *, force: bool) -> None:
    tally.reading_share = READING_SHARE
    with tempfile.TemporaryFile() as file:
        spool = FixSpool(file)
        names = _spool(known, log, spool, tally, np.inf if force or log.is_recording else known.latest_s)
        tally.refuse_if_mostly_bad()
        if not log.is_recording and 2 * (unset := spool.count_before(SET_CLOCKS_FROM_S)) < spool.size:
            tally.leave_out(UNSET_CLOCK, unset)
            spool.drop_before(SET_CLOCKS_FROM_S)
        follower = _Follower(known, log, names, tally)
        corroboration = None if force else Corroboration(known.movements)
        total, done = spool.size, 0
        for followed in _on_all_cores(follower.follow, spool.blocks()):
            _learn(known, followed, corroboration, tally, gathering)
            done += len(followed.fixes) + followed.left_out.total()
            tally.advance(READING_SHARE + (1 - READING_SHARE) * done / total)
    if 4 * tally.left_out[SPARSE] > tally.rows:
        lost = "no vehicle was" if not tally.used else "many vehicles could not be"
        tally.warnings.append(f"{lost} followed along a road: fixes must be at most {LONGEST_GAP_S:.0f} s apart")
    if tally.left_out[CRAWLING]:
        tally.warnings.append("a vehicle that crawls where no other does teaches nothing, unless you give --force")


def _spool(known: Known, log: PositionLog, spool: FixSpool, tally: RowTally, latest_s: float) -> dict[int, str]:
    """Returns the vehicles' names by key, if the history has marks of format 1, which are made from them."""
    network = known.movements.network
    names: dict[int, str] = {}
    for batch in log.batches:
        keys = {name: _key_of(name) for name in set(batch.vehicle_id)}
        if len(known.old_marks):
            names |= {key: name for name, key in keys.items()}
        fixes = np.empty(len(batch.time_s), FIX)
        fixes["vehicle"] = [keys[name] for name in batch.vehicle_id]
        fixes["x"], fixes["y"] = network.frame.to_xy(batch.lat, batch.lon)
        for name in ("time_s", "heading_deg", "speed_mps"):
            fixes[name] = getattr(batch, name)
        is_past = batch.time_s <= latest_s
        is_near = known.is_near(batch.lat, batch.lon, tally)
        tally.leave_out(FUTURE, np.count_nonzero(~is_past))
        tally.leave_out(OFF_MAP, np.count_nonzero(is_past & ~is_near))
        spool.add(fixes[is_past & is_near])
    spool.flush()
    return names


@functools.lru_cache(maxsize=2**14)
def _key_of(vehicle_id: str) -> int:
    return mark_of(vehicle_id) >> 1 & 2**62 - 1 | 1 << 62


def _on_all_cores(follow: Callable[[Block], _Followed], blocks: Iterator[Block]) -> Iterator[_Followed]:
    """In order, with only a few blocks in memory."""
    with ThreadPoolExecutor(CORES, "tfo-import") as threads:
        running = deque[Future[_Followed]]()
        for block in blocks:
            running.append(threads.submit(follow, block))
            if len(running) > CORES:
                yield running.popleft().result()
        while running:
            yield running.popleft().result()


class _Follower:
    def __init__(self, known: Known, log: PositionLog, names: dict[int, str], tally: RowTally) -> None:
        self._known = known
        self._names = names
        self._tally = tally
        self._announced = sorted(log.incidents, key=lambda each: each[0])
        self._refused_to_cars = Rulebook(known.movements.network, Profile()).refused[None]
        usual_s = known.usual.broadly_s(np.arange(known.movements.count), np.array(48))
        self._usual = UsualAtTime(usual_s, usual_s, np.float32(0))

    def follow(self, block: Block) -> _Followed:
        """Any thread may call it."""
        left_out = Counter[str]()
        fixes = block.fixes.take(np.argsort(block.fixes["vehicle"], kind="stable"))
        time_s = fixes["time_s"]
        # With no fixes in the period beside it, a block has no neighbour to leave its ends to.
        counted_from_s = block.start_s - LAG_S
        counted_to_s = block.end_s - LAG_S * bool((time_s >= block.end_s).any())

        def counted(time_s: Floats) -> Bools:
            return (time_s >= counted_from_s) & (time_s < counted_to_s)

        def without(unwanted: Bools, why: str) -> np.ndarray:
            left_out[why] += int(np.count_nonzero(unwanted & counted(fixes["time_s"])))
            return fixes[~unwanted]

        fixes = without(self._were_imported(fixes), AGAIN)
        fixes = without(_gaps_s(fixes)[:-1] == 0, REPEATED)
        is_apart = _gaps_s(fixes) > LONGEST_GAP_S
        fixes = without(is_apart[:-1] & is_apart[1:], SPARSE)

        gap_s = _gaps_s(fixes)
        is_apart = gap_s > LONGEST_GAP_S
        time_s = fixes["time_s"]
        wanted = np.flatnonzero((time_s >= block.start_s - LEAD_IN_S) & (time_s < block.end_s))
        wanted = wanted[_in_steps(fixes.take(wanted))]
        track = np.cumsum(is_apart[:-1])[wanted]
        gap_s[is_apart] = 0
        from_s, to_s = (time_s - gap_s[:-1])[wanted], (time_s + gap_s[1:])[wanted]
        fixes = fixes.take(wanted)
        outcome, passes, is_own = self._track(fixes, track, is_apart[1:][wanted], block.start_s)

        is_counted = counted(fixes["time_s"])
        left_out[OFF_MAP] += int(np.count_nonzero(is_counted & (outcome == LOST)))
        left_out["not believed"] += int(np.count_nonzero(is_counted & (outcome == DOUBTED)))
        placed = is_counted & (outcome != LOST) & (outcome != DOUBTED)
        passes = whole_passes(self._known.movements, passes, self._usual)
        return _Followed(passes, is_own, fixes[placed], from_s[placed], to_s[placed], left_out)

    def _were_imported(self, fixes: np.ndarray) -> Bools:
        """`fixes` are by vehicle and time."""
        vehicle, time_s = fixes["vehicle"], fixes["time_s"]
        were = _overlap(self._known.tracks, vehicle, time_s - 0.5, time_s + 0.5)
        if self._names:  # Format 1 marked each vehicle's fixes in each period by their first time and their number.
            first = np.flatnonzero((np.diff(vehicle, prepend=0) != 0) | (np.diff(time_s // PERIOD_S, prepend=-1) != 0))
            counts = np.diff(first, append=len(fixes))
            pieces = zip(vehicle[first].tolist(), time_s[first].tolist(), counts.tolist(), strict=True)
            marks = [mark_of(self._names[key], round(at_s), count) for key, at_s, count in pieces]
            were |= np.repeat(np.isin(marks, self._known.old_marks), counts)
        return were

    def _track(self, fixes: np.ndarray, track: Ints, is_last: Bools, start_s: float) -> tuple[Ints, Passes, Bools]:
        """Each fix's outcome, the passes, and which of them were completed from `start_s` on.

        Each track, a vehicle's fixes with no long gap, is a vehicle of its own to the tracker.
        """
        movements = self._known.movements
        network = movements.network
        fleet = Fleet()
        tracker = Tracker(network, fleet, SpeedWindow(network, WindowParameters()), movements.queues)
        _, first, track = np.unique(track, return_index=True, return_inverse=True)
        names = list(map(str, range(len(first))))
        slot = np.array([fleet.add(name, start_s) for name in names], np.int64)[track]
        columns = {name: fixes[name].copy() for name in ("time_s", "x", "y", "heading_deg", "speed_mps")}
        every = Fixes(slot=slot, accuracy_m=np.zeros(len(slot)), **columns)

        incidents = IncidentRegistry(network, len(self._announced))
        announced = deque(self._announced)
        disturbed = np.zeros(network.edge_count, bool)
        outcome = np.empty(len(slot), np.int8)
        parts: list[Passes] = []
        earlier = 0
        bounds = np.flatnonzero(np.diff(every.time_s // STEP_S, prepend=-np.inf, append=np.inf)).tolist()
        for step in map(slice, bounds, bounds[1:]):
            self._tally.advance()
            now_s = float(every.time_s[step].max())
            while announced and announced[0][0] <= now_s:
                at_s, incident = announced.popleft()
                with contextlib.suppress(InputError):  # The daemon refused it too.
                    incidents.apply(incident, at_s, may_repeat=False)
            if incidents.has_changed(now_s):
                disturbed = disturbed_by(network, incidents.effects(now_s))
            outcome[step] = tracker.track(Fixes(*(column[step] for column in every)), now_s, self._refused_to_cars)
            tracker.end_tracks(slot[step][is_last[step]])
            driven = tracker.take_passes()
            parts.append(driven.take(~disturbed[movements.edge[driven.movement]]))
            earlier += len(parts[-1].movement) * (now_s < start_s)
        passes = Passes.join(parts)
        vehicle = fixes["vehicle"][first][lookup(vehicle_keys(names), passes.vehicles)]
        return outcome, passes._replace(vehicle=vehicle), np.arange(len(vehicle)) >= earlier


def _learn(
    known: Known, followed: _Followed, corroboration: Corroboration | None, tally: RowTally, gathering: Gathering
) -> None:
    own = followed.passes.take(followed.is_own)
    reviewed = Reviewed(own, np.ones(len(own.movement)), Passes.join([]))
    if corroboration and len(own.movement):
        reviewed = _review(known, own, corroboration)
    lesson = lesson_of(known.movements, reviewed.passes, known.zone, reviewed.say)

    fixes = followed.fixes
    around = fixes["vehicle"], followed.from_s, followed.to_s
    is_used = _overlap(_spans(Passes.join([reviewed.passes, followed.passes.take(~followed.is_own)])), *around)
    crawled = ~is_used & _overlap(_spans(reviewed.discarded), *around)
    tally.left_out += followed.left_out
    tally.leave_out(CRAWLING, np.count_nonzero(crawled))
    tally.leave_out(IDLE, np.count_nonzero(~is_used & ~crawled))
    gathering.add(lesson.cells.summed(), timings=lesson.timings, tracks=_tracks(fixes, is_used))


def _review(known: Known, passes: Passes, corroboration: Corroboration) -> Reviewed:
    """In the order of time, as the daemon would have."""
    passes = passes.take(np.argsort(passes.entered_s + passes.took_s, kind="stable"))
    left_s = passes.entered_s + passes.took_s
    usual_s = known.usual.broadly_s(passes.movement, of_week(quarters_at(known.zone, left_s).astype(np.int64)))
    bounds = np.flatnonzero(np.diff(left_s // REVIEW_S, prepend=-np.inf, append=np.inf)).tolist()
    steps = [
        corroboration.review(passes.take(step), usual_s[step], left_s[step.stop - 1], is_last=step.stop == len(left_s))
        for step in map(slice, bounds, bounds[1:])
    ]
    sound, say, discarded = zip(*steps, strict=True)
    return Reviewed(Passes.join(list(sound)), np.concatenate(say), Passes.join(list(discarded)))


def _in_steps(fixes: np.ndarray) -> Ints:
    """The order in which to follow fixes that are by vehicle and time.

    Within a step, neighbouring vehicles come together, so that their roads are still in the processor's cache.
    """
    step = fixes["time_s"] // STEP_S
    is_first = (np.diff(fixes["vehicle"], prepend=0) != 0) | (np.diff(step, prepend=-np.inf) != 0)
    first = fixes[is_first][np.cumsum(is_first) - 1]
    return np.lexsort((first["x"], first["y"] // STRIP_M, step))


def _gaps_s(fixes: np.ndarray) -> Floats:
    """The time from its vehicle's last fix to each, and one more at the end. `fixes` are by vehicle and time."""
    gap_s = np.full(len(fixes) + 1, np.inf)
    gap_s[1:-1] = np.where(np.diff(fixes["vehicle"]) == 0, np.diff(fixes["time_s"]), np.inf)
    return gap_s


def _spans(passes: Passes) -> np.ndarray:
    spans = np.empty(len(passes.movement), TRACK)
    spans["vehicle"], spans["from_s"], spans["to_s"] = (
        passes.vehicles,
        passes.entered_s,
        passes.entered_s + passes.took_s,
    )
    return spans


def _tracks(fixes: np.ndarray, is_used: Bools) -> np.ndarray:
    """The stretches of the log from which something was learned."""
    order = np.argsort(fixes["vehicle"], kind="stable")
    fixes = fixes.take(order)
    bounds = np.flatnonzero(_gaps_s(fixes) > JOINED_S)
    tracks = np.empty(len(bounds) - 1, TRACK)
    tracks["vehicle"] = fixes["vehicle"][bounds[:-1]]
    tracks["from_s"], tracks["to_s"] = fixes["time_s"][bounds[:-1]], fixes["time_s"][bounds[1:] - 1]
    return tracks[np.diff(np.append(0, np.cumsum(is_used[order]))[bounds]) > 0]


def _overlap(spans: np.ndarray, vehicle: Ints, from_s: Floats, to_s: Floats) -> Bools:
    """Whether each of these times overlaps a span of the same vehicle."""
    if not len(vehicle):
        return np.zeros(0, bool)
    low_s, high_s = from_s.min() - 1, to_s.max() + 1
    spans = spans[(spans["to_s"] > low_s) & (spans["from_s"] < high_s)]
    # Each vehicle gets a stretch of one long line of time, so that one search serves for all.
    rank = np.unique(np.concatenate([spans["vehicle"], vehicle]), return_inverse=True)[1]
    theirs_s, ours_s = np.split(rank * (high_s - low_s + 1) - low_s, [len(spans)])
    starts_s = np.maximum(spans["from_s"], low_s) + theirs_s
    order = np.argsort(starts_s)
    reached_s = np.append(-np.inf, np.maximum.accumulate((np.minimum(spans["to_s"], high_s) + theirs_s)[order]))
    return reached_s[np.searchsorted(starts_s[order], to_s + ours_s)] > from_s + ours_s
