"""Weighing each vehicle's passes against the other vehicles', so that one bad vehicle cannot spoil the history.

A vehicle that crawls while those around it do not teaches nothing: it may be towed, or be a phone in a pocket. Any
other vehicle teaches the roads that it drove. It speaks for the neighbourhood and the city only as far as other
vehicles bear out its pace.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from tfo.kernels.arrays import Bools, Floats, Ints, distinct, lookup
from tfo.traffic.eta_correction import MOST_INFLUENCE
from tfo.traffic.history.passes import Passes
from tfo.traffic.movements import Movements

MANY_VEHICLES = 1000  # Among more, a vehicle is soon forgotten, since there are always others to compare with.

_VEHICLE = np.dtype(
    [("key", "i8"), ("zone", "i8"), ("seen_s", "f8"), ("paced_s", "f8")]
    + [(name, "f8") for name in ("driven_s", "crawled_s", "took_s", "usual_s")]  # sums that fade
)


@dataclass(frozen=True)
class CorroborationTuning:
    """The constants of weighing vehicles. They are for experiments, and are not a user's settings."""

    crawl_factor: float = 2.5
    """A pass that takes this many times its usual time is a crawl. One red light seldom does that twice running."""
    walk_mps: float = 2.2
    """A brisk walk. Where signals make the usual time long, a pass at this speed is a crawl from `walk_factor` on."""
    walk_factor: float = 1.4
    """See `walk_mps`."""
    crawl_half_life_s: float = 120.0
    """How quickly a vehicle stops counting as crawling: a couple of blocks of ordinary driving."""
    walked_m: float = 500.0
    """A lone crawl at a walk is discarded from this length. A shorter one may be a queue that no other vehicle met."""
    crawled_m: float = 2000.0
    """The same for a faster crawl, such as a bicycle's."""
    queue_gap_s: float = 120.0
    """A vehicle that enters an edge this soon after another has crawled off it may meet the same queue."""
    around_s: float = 900.0
    """Vehicles that drove within this time are compared, and a crawl ends after as long with no pass."""
    longest_hold_s: float = 3600.0
    """A crawl is judged after this long even if it goes on, which bounds the memory."""
    pace_half_life_s: float = 1800.0
    """A vehicle's pace is that of its last few trips."""
    witness_s: float = 30.0
    """The usual time of the driving that a vehicle needs to bear out another: more than one turn."""
    witness_lasts_s: float = 86_400.0
    """A small fleet's vehicles may never be out together, so one bears out another for a day."""
    agreement: float = 0.1
    """Paces whose logarithms are this close agree: drivers differ by about as much."""
    luck_s: float = 15.0
    """The variance of a drive's time for each second of it, from signals. A short drive's pace has more leeway."""


class Reviewed(NamedTuple):
    passes: Passes  # to learn from. Some may have been held back earlier.
    say: Floats  # as in `Cells`
    discarded: Passes


class Corroboration:
    """Passes with no vehicle are each taken to be another vehicle's."""

    def __init__(self, movements: Movements, tuning: CorroborationTuning = CorroborationTuning()) -> None:
        self._movements = movements
        self._tuning = tuning
        self._vehicles = np.zeros(0, _VEHICLE)  # by key
        self._held = Passes.join([])
        self._held_usual_s = np.empty(0)
        self._last_crawls = Passes.join([])  # of each edge

    def review(self, passes: Passes, usual_s: Floats, now_s: float, *, is_last: bool = False) -> Reviewed:
        """Take whole passes with their usual times. A crawl is held back until it ends, or `is_last`."""
        anonymous = passes.vehicles == 0
        trusted = passes.take(anonymous)
        passes, usual_s = passes.take(~anonymous), usual_s[~anonymous]
        self._admit(passes.vehicles, now_s)
        crawls = self._crawls(passes, usual_s)
        queued = self._queued(passes, crawls)
        self._note_crawling(passes, crawls & ~queued, now_s)

        queued = np.concatenate([np.zeros(len(self._held_usual_s), bool), queued])
        passes, usual_s = Passes.join([self._held, passes]), np.concatenate([self._held_usual_s, usual_s])
        waits, discarded = (each & ~queued for each in self._judge_crawls(passes, usual_s, now_s, is_last))
        self._held, self._held_usual_s = passes.take(waits), usual_s[waits]
        sound = ~waits & ~discarded
        say = self._say(passes.take(sound), usual_s[sound], now_s)
        every_say = np.concatenate([np.ones(len(trusted.movement)), say])
        return Reviewed(Passes.join([trusted, passes.take(sound)]), every_say, passes.take(discarded))

    def fleet_pace(self, now_s: float) -> float:
        """How many times the usual the fleet takes now, by its median vehicle. It is 1 with fewer than three."""
        vehicles = self._vehicles
        out = vehicles[(vehicles["paced_s"] > now_s - self._tuning.around_s) & (vehicles["usual_s"] > 0)]
        return float(np.median(out["took_s"] / out["usual_s"])) if len(out) >= 3 else 1.0

    def _rows(self, passes: Passes) -> Ints:
        return lookup(self._vehicles["key"], passes.vehicles)

    def _admit(self, keys: Ints, now_s: float) -> None:
        vehicles, tuning = self._vehicles, self._tuning
        lasts_s = tuning.witness_lasts_s if len(vehicles) <= MANY_VEHICLES else 2 * tuning.around_s
        is_kept = np.abs(now_s - vehicles["seen_s"]) < lasts_s
        is_kept[self._rows(self._held)] = True
        if not is_kept.all():
            vehicles = vehicles[is_kept]
        if len(new := distinct(keys[lookup(vehicles["key"], keys) < 0])):
            blank = np.zeros(len(new), _VEHICLE)
            blank["key"] = new
            vehicles = np.insert(vehicles, np.searchsorted(vehicles["key"], new), blank)
        self._vehicles = vehicles

    def _add(self, row: Ints, clock: str, now_s: float, half_life_s: float, **amounts: Floats) -> None:
        """A vehicle's sums fade only as it drives, so it keeps its pace while it is parked."""
        vehicles = self._vehicles
        rows = np.flatnonzero(np.bincount(row))
        fading = np.exp2(-np.abs(now_s - vehicles[clock][rows]) / half_life_s)
        vehicles[clock][rows] = now_s
        for name, amount in amounts.items():
            vehicles[name][rows] = fading * vehicles[name][rows] + np.bincount(row, amount)[rows]

    def _length_m(self, passes: Passes) -> Floats:
        return self._movements.network.edges.length_m[self._movements.edge[passes.movement]]

    def _crawls(self, passes: Passes, usual_s: Floats) -> Bools:
        tuning = self._tuning
        at_a_walk = self._length_m(passes) < tuning.walk_mps * passes.took_s
        return passes.took_s > np.where(at_a_walk, tuning.walk_factor, tuning.crawl_factor) * usual_s

    def _queued(self, passes: Passes, crawls: Bools) -> Bools:
        """The crawls that followed another vehicle's along their edge. They are a queue, however free the area is."""
        new, earlier = passes.take(crawls), len(self._last_crawls.movement)
        known = Passes.join([self._last_crawls, new])
        edge, left_s = self._movements.edge[known.movement], known.entered_s + known.took_s
        order = np.lexsort((left_s, edge))
        before, after = order[:-1], order[1:]
        same_edge = edge[before] == edge[after]
        follows = np.zeros(len(order), bool)
        follows[after] = (
            same_edge
            & (known.vehicles[before] != known.vehicles[after])
            & (left_s[before] > known.entered_s[after] - self._tuning.queue_gap_s)
            & (2 * known.took_s[before] > known.took_s[after])
        )
        last = np.concatenate([before[~same_edge], order[-1:]])
        self._last_crawls = known.take(last[left_s[last] > left_s[earlier:].max(initial=0) - self._tuning.around_s])
        queued = np.zeros(len(crawls), bool)
        queued[crawls] = follows[earlier:]
        return queued

    def _note_crawling(self, passes: Passes, crawls: Bools, now_s: float) -> None:
        row = self._rows(passes)
        crawled_s = passes.took_s * crawls
        self._add(row, "seen_s", now_s, self._tuning.crawl_half_life_s, driven_s=passes.took_s, crawled_s=crawled_s)
        self._vehicles["zone"][row] = self._movements.zone[passes.movement]

    def _judge_crawls(self, passes: Passes, usual_s: Floats, now_s: float, is_last: bool) -> tuple[Bools, Bools]:
        """Which passes wait, and which are discarded."""
        vehicles, tuning = self._vehicles, self._tuning
        row = self._rows(passes)
        share = vehicles["crawled_s"] / np.maximum(vehicles["driven_s"], 1e-9)
        is_out = np.abs(now_s - vehicles["seen_s"]) < tuning.around_s
        is_crawling = share > 0.5
        is_alone = self._share_around(share, is_out) < 0.4

        was_held = np.arange(len(row)) < len(self._held.movement)
        suspect = is_alone[row] & (is_crawling[row] | was_held)
        is_overdue = np.bincount(row, suspect & (now_s - passes.entered_s > tuning.longest_hold_s), len(vehicles)) > 0
        waits = suspect & (is_crawling & is_out & ~is_overdue)[row] & (not is_last)
        crawl = suspect & self._crawls(passes, usual_s)
        metres = np.bincount(row, crawl * self._length_m(passes), len(vehicles))
        at_a_walk = metres < tuning.walk_mps * np.bincount(row, crawl * passes.took_s, len(vehicles))
        is_long = metres >= np.where(at_a_walk, tuning.walked_m, tuning.crawled_m)
        return waits, suspect & ~waits & is_long[row]

    def _share_around(self, share: Floats, is_out: Bools) -> Floats:
        """How much the other vehicles of each one's neighbourhood crawl; with none there, those of the whole city."""
        zone = self._vehicles["zone"]
        own = share * is_out
        near = np.bincount(zone, is_out)[zone] - is_out
        in_the_city = (own.sum() - own) / np.maximum(np.count_nonzero(is_out) - is_out, 1)
        return np.where(near > 0, (np.bincount(zone, own)[zone] - own) / np.maximum(near, 1), in_the_city)

    def _say(self, passes: Passes, usual_s: Floats, now_s: float) -> Floats:
        vehicles, tuning = self._vehicles, self._tuning
        row = self._rows(passes)
        took_s = np.minimum(passes.took_s, 5 * usual_s)
        self._add(row, "paced_s", now_s, tuning.pace_half_life_s, took_s=took_s, usual_s=usual_s)
        driven_s = np.maximum(vehicles["usual_s"], 1e-9)
        pace = np.log(np.maximum(vehicles["took_s"], 1e-9) / driven_s)
        is_witness = driven_s >= tuning.witness_s

        # The slowest and the fastest of the other vehicles. With no other, they are infinite.
        paces = np.concatenate([[-np.inf, -np.inf], np.sort(pace[is_witness]), [np.inf, np.inf]])
        slowest = np.where(is_witness & (pace >= paces[-3]), paces[-4], paces[-3])[row]
        fastest = np.where(is_witness & (pace <= paces[2]), paces[3], paces[2])[row]
        beyond = np.maximum(pace[row] - slowest, fastest - pace[row])
        agrees = beyond <= tuning.agreement + np.sqrt(tuning.luck_s / driven_s[row]) * np.isfinite(beyond)

        recent_s = driven_s * np.exp2(-np.abs(now_s - vehicles["paced_s"]) / tuning.pace_half_life_s)
        others_s = np.maximum(recent_s.sum() - recent_s[row], 0)
        excess_s = driven_s[row] * np.expm1(np.maximum(beyond, tuning.agreement))
        return np.where(agrees, 1.0, np.minimum(MOST_INFLUENCE * others_s / excess_s, 1))
