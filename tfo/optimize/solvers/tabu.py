"""Ocean's tabu search, on the QUBO with its penalty terms."""

import threading
import time

import dimod
from dwave.samplers import TabuSampler

from tfo.optimize.backend import Answer, Job, SolverLimits, best_sample

MAX_READS = 100


class Tabu:
    limits = SolverLimits(max_variables=4000)  # It builds a dense matrix, several times over.

    def solve(self, job: Job, cancelled: threading.Event) -> Answer:
        """Its own restarts stay near one valley, which λ makes deep. So small models get many fresh starts."""
        started = time.monotonic()
        bqm = job.model.to_bqm()
        prepare_s = time.monotonic() - started
        reads = list[dimod.SampleSet]()
        while len(reads) < MAX_READS:
            left_ms = int(1000 * (started + job.limit_s - time.monotonic()))
            if reads and left_ms <= 0:
                break
            seed = (job.seed * MAX_READS + len(reads)) % 2**31
            reads.append(TabuSampler().sample(bqm, timeout=max(left_ms, 1), num_restarts=len(bqm) // 20, seed=seed))
        return Answer(best_sample(dimod.concatenate(reads), len(bqm)), prepare_s)
