"""What a map's timed rules make of a profile's roads, turns and speed limits in the hours ahead."""

import functools
from collections.abc import Callable
from datetime import tzinfo
from typing import NamedTuple

import numpy as np
from msgspec.json import encode

from tfo.kernels.arrays import Bools, Floats, Ints
from tfo.network.access.access_rules import Permit
from tfo.network.access.calendar import Calendar
from tfo.network.access.rulebook import EDGE_USE, Rulebook
from tfo.network.derived import derived
from tfo.network.facts import Facts
from tfo.network.permissions import Hours, Permissions, Use, Uses

HOUR_S = 3600.0
AHEAD_S = 24 * HOUR_S


class RuleSchedule(NamedTuple):
    hours: Hours
    speed_starts_s: Floats
    limit_mps: Floats  # (periods, edges of `TimedRules.speed_edges`)

    def limits_at(self, time_s: float) -> Floats:
        return self.limit_mps[np.searchsorted(self.speed_starts_s[1:], time_s, "right")]


class TimedRules:
    """Any thread may ask it."""

    def __init__(self, rulebook: Rulebook, zone: tzinfo) -> None:
        self._rulebook = rulebook
        self._network = network = rulebook.network
        self._hours_of = [frozenset(facts.hours()) for facts in network.facts]
        self._calendar = Calendar(network, sorted(frozenset().union(*self._hours_of)), zone)
        self._changing = np.array([len({v.leave for v in rulebook.judge.verdicts(f)}) > 1 for f in network.facts])
        self._has_speeds = np.array([bool(facts.speed_kph) for facts in network.facts])
        found = derived(network, self._find, encode(rulebook.profile))
        self.edges, self.turns, self.speed_edges, self._edge_row, self._turn_row, self.is_timed = found
        self._outlook = functools.lru_cache(4)(self._outlook_from)
        self._permissions = functools.lru_cache(4)(self._permissions_with)

    def _find(self) -> tuple[Ints, Ints, Ints, Ints, Ints, Bools]:
        network = self._network
        rulebook = self._rulebook
        edges = np.flatnonzero(self._changing[network.edges.facts] & rulebook.permissions.may_enter)
        changes = self._changing[network.turns.facts] | self._changing[rulebook.node_facts()]
        turns = np.flatnonzero(changes & rulebook.permissions.may_turn)
        speed_edges = np.flatnonzero(self._has_speeds[network.edges.facts])
        is_timed = np.isin(network.turns.link_edge, edges)
        is_timed[network.turn_from[turns]] = True
        return edges, turns, speed_edges, _rows(edges, network.edge_count), _rows(turns, len(changes)), is_timed

    def outlook(self, start_s: float) -> RuleSchedule:
        """From at least an hour before, for two days."""
        return self._outlook(start_s // HOUR_S * HOUR_S - HOUR_S)

    def strictest(self, hours: Hours, first: int, last: int) -> Permissions:
        """What is allowed all through these periods. The same object is returned for the same rules."""
        edge_use, turn_use = (use[:, first : last + 1].max(axis=1) for use in (hours.edge_use, hours.turn_use))
        return self._permissions(edge_use.tobytes(), turn_use.tobytes())

    def _permissions_with(self, edge_use: bytes, turn_use: bytes) -> Permissions:
        freest = self._rulebook.permissions
        if not edge_use and not turn_use:
            return freest
        uses = Uses(freest.uses.edge.copy(), freest.uses.turn.copy())
        uses.edge[self.edges] = np.frombuffer(edge_use, np.int8)
        uses.turn[self.turns] = np.frombuffer(turn_use, np.int8)
        return self._rulebook.permitting(uses)

    def _outlook_from(self, from_s: float) -> RuleSchedule:
        network = self._network
        rulebook = self._rulebook
        freest = rulebook.permissions.uses
        starts_s, holding = self._calendar.periods(from_s, from_s + 2 * AHEAD_S)
        leave = self._by_period(self._changing, holding, lambda f, hours: rulebook.judge.verdict(f, hours).leave)
        leave = leave.astype(np.int8)
        edge_use = np.minimum(EDGE_USE[leave[network.edges.facts[self.edges]]], Use.SHUT)
        edge_use = np.maximum(edge_use, freest.edge[self.edges, None]).astype(np.int8)
        # A node that is freer at other times is simply shut while it is not.
        best = np.array([verdict.leave for verdict in rulebook.freest])[:, None]
        node_use = np.where(leave > np.maximum(best, Permit.LAST_RESORT), Use.SHUT, Use.THROUGH)
        turn_use = np.maximum(node_use[network.turns.facts[self.turns]], node_use[rulebook.node_facts(self.turns)])
        turn_use = np.maximum(turn_use, freest.turn[self.turns, None]).astype(np.int8)
        differs = np.append(True, np.diff(np.vstack([edge_use, turn_use]), axis=1).any(axis=0))
        edge_use, turn_use = (np.ascontiguousarray(use[:, differs]) for use in (edge_use, turn_use))
        hours = Hours(starts_s[differs], self._edge_row, edge_use, self._turn_row, turn_use, self.is_timed)

        return RuleSchedule(hours, starts_s, self._limits_mps(holding))

    def _limits_mps(self, holding: list[frozenset[str]]) -> Floats:
        network = self._network
        judge = self._rulebook.judge
        facts = network.edges.facts[self.speed_edges]
        limit_kph = self._by_period(self._has_speeds, holding, lambda f, hours: judge.speed_kph(f, hours)[0])[facts].T
        may_be_own = self._by_period(self._has_speeds, holding, lambda f, hours: judge.speed_kph(f, hours)[1])[facts].T
        own_mps = np.where(may_be_own, network.edges.speed_mps[self.speed_edges], np.inf)
        return np.minimum(own_mps, np.where(limit_kph > 0, limit_kph / 3.6, np.inf))

    def _by_period(
        self, among: Bools, holding: list[frozenset[str]], value: Callable[[Facts, frozenset[str]], float]
    ) -> Floats:
        """A value for each of the map's facts in each period. It is 0 for those that are not `among` these."""
        table = np.zeros((len(among), len(holding)))
        for number in np.flatnonzero(among).tolist():
            own = [hours & self._hours_of[number] for hours in holding]
            values = {hours: value(self._network.facts[number], hours) for hours in set(own)}
            table[number] = [values[hours] for hours in own]
        return table


def _rows(timed: Ints, count: int) -> Ints:
    """Empty if nothing is timed."""
    row = np.full(count if len(timed) else 0, -1, np.int32)
    row[timed] = np.arange(len(timed))
    return row
