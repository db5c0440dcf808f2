"""A cycle's part in sharing kerbs: candidates that end at a stop's other places, and the waits' terms in the QUBO."""

from typing import NamedTuple

import numpy as np

from tfo.kernels.arrays import Floats, Ints, lookup, owners
from tfo.optimize.planner import PlanStep
from tfo.optimize.queues import KerbTerms
from tfo_daemon.core.cycle.candidates import Candidates, CandidateSource
from tfo_daemon.core.cycle.snapshot import Snapshot
from tfo_daemon.core.limits.kerb_choice import StopMove, StopOptions


class CycleKerbs(NamedTuple):
    options: StopOptions
    candidates: Candidates  # the cycle's own, and after each vehicle's those to its stop's other places
    elsewhere: Ints  # the candidates that end at another place
    option: Ints  # of each candidate, or -1 if its leg's end cannot move
    terms: KerbTerms

    @classmethod
    def of(cls, options: StopOptions, snapshot: Snapshot, source: CandidateSource) -> "CycleKerbs | None":
        """None if no stop can move. A later leg's stop must wait until the leg is in the snapshot."""
        queues = options.queues
        vehicle = lookup(snapshot.trip, options.leg)
        stop = owners(queues.first)
        others = np.flatnonzero((vehicle[stop] >= 0) & (np.arange(len(stop)) != queues.held[stop]))
        if not len(others):
            return None
        candidates, elsewhere = source.with_others(
            options.table.take(others), vehicle[stop[others]], options.added_s[others]
        )
        held = np.full(len(snapshot.trip), -1)
        held[vehicle[stop[others]]] = queues.held[stop[others]]
        option = held[owners(candidates.first)]
        option[elsewhere] = others
        return cls(options, candidates, elsewhere, option, KerbTerms(candidates.first, option, queues))

    @property
    def price_s(self) -> Floats:
        """What each candidate to another place must gain."""
        return self.options.price_s[self.option[self.elsewhere]]

    def staying(self, choice: Ints) -> Ints:
        """The choice among the cycle's own candidates, in which a vehicle whose stop moves keeps its route."""
        choice = np.where(np.isin(choice, self.elsewhere), self.candidates.first[:-1], choice)
        return choice - np.searchsorted(np.sort(self.elsewhere), choice)

    def moves(self, step: PlanStep) -> dict[str, list[StopMove]]:
        """By the solver that chose them."""
        vehicles = self.terms.moving(step.choice)
        solver = step.solvers_of(vehicles)
        chosen = self.option[step.choice[vehicles]]
        return {name: self.options.moves(chosen[solver == name]) for name in np.unique(solver).tolist()}
