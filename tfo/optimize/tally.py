"""What the solvers did, and what it was worth."""

from collections import Counter, defaultdict
from dataclasses import dataclass, field

from tfo.optimize.solvers.base import Solution

# Causes for passing a solver over that are no fault. The default chain names solvers that most daemons lack.
USUAL_CAUSES = (
    "not_configured",
    "not_installed",
    "too_large",
    "no_time",
    "paid_cap",
    "no_gain",
    "unchanged",
    "stale",
    "worse",
)


@dataclass
class SolverTally:
    """One solver's jobs."""

    sent: int = 0
    latencies_s: list[float] = field(default_factory=list)  # of each that was answered, and weighed
    used: int = 0  # answers that changed the plan
    paid_s: float = 0.0
    saved_s: float = 0.0  # the cost that they took off the built-in solver's plan
    gap: float | None = None  # an exact solver's widest optimality gap

    @property
    def finished(self) -> int:
        return len(self.latencies_s)


@dataclass
class SolverTotals:
    """Tallies added up."""

    sent: int = 0
    finished: int = 0
    used: int = 0
    paid_s: float = 0.0
    saved_s: float = 0.0
    waited_s: float = 0.0

    def add(self, tally: SolverTally) -> None:
        self.sent += tally.sent
        self.finished += tally.finished
        self.used += tally.used
        self.paid_s += tally.paid_s
        self.saved_s += tally.saved_s
        self.waited_s += sum(tally.latencies_s)

    def figures(self) -> dict[str, float | None]:
        return {
            "sent": self.sent,
            "finished": self.finished,
            "used": self.used,
            "mean_latency_s": round(self.waited_s / self.finished, 3) if self.finished else None,
            "paid_s": round(self.paid_s, 3),
            "saved_s": round(self.saved_s, 3),
        }


@dataclass
class ChainReport:
    """One cycle's. A remote job is sent in one cycle and finished in a later one."""

    solvers: dict[int, str] = field(default_factory=dict)  # the built-in one, for each cluster that was solved
    jobs: defaultdict[str, SolverTally] = field(default_factory=lambda: defaultdict(SolverTally))  # by solver
    fallbacks: Counter[tuple[str, str]] = field(default_factory=Counter)  # clusters, by solver and cause

    def note_answer(self, answer: Solution, latency_s: float, saved_s: float, why_unused: str) -> None:
        tally = self.jobs[answer.solver]
        tally.latencies_s.append(latency_s)
        if answer.gap is not None:
            tally.gap = max(tally.gap or 0.0, answer.gap)
        if saved_s > 0:
            tally.used += 1
            tally.saved_s += saved_s
        else:
            self.fallbacks[answer.solver, why_unused if answer.valid else "invalid"] += 1

    @property
    def solved_by(self) -> dict[str, int]:
        """The clusters that each built-in solver solved, and the answers of each other solver that were used."""
        used = {name: tally.used for name, tally in self.jobs.items() if tally.used}
        return used | Counter(self.solvers.values())
