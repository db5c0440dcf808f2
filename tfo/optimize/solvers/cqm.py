"""D-Wave's Leap hybrid solver for constrained models. One-hot is a constraint here, so there is no λ."""

import threading
import time

import dimod
from dwave.system import LeapHybridCQMSampler

from tfo.optimize.backend import Answer, Fallback, Job, SolverLimits, best_sample
from tfo.optimize.solvers.leap import CLIENT, LABEL, samples_of, signed_in, unless_cancelled


class Cqm:
    def __init__(self) -> None:
        with signed_in():
            self._sampler = LeapHybridCQMSampler(**CLIENT)
        properties = self._sampler.properties
        self.limits = SolverLimits(
            properties["maximum_number_of_variables"], ((1, properties["minimum_time_limit_s"]),)
        )

    def solve(self, job: Job, cancelled: threading.Event) -> Answer:
        started = time.monotonic()
        solver = self._sampler.solver
        cqm = dimod.ConstrainedQuadraticModel.from_bqm(job.model.objective())
        for vehicle, group in enumerate(job.model.groups):
            if len(group) > 1:
                cqm.add_discrete(group, label=f"vehicle {vehicle}")
            else:
                cqm.add_constraint([(group[0], 1)], "==", 1, label=f"vehicle {vehicle}")
        if (
            len(cqm.constraints) > solver.properties["maximum_number_of_constraints"]
            or cqm.num_biases() > solver.properties["maximum_number_of_biases"]
        ):
            raise Fallback("too_large", "the model has more constraints or couplings than Leap takes")
        if (least_s := self._sampler.min_time_limit(cqm)) > job.limit_s:
            raise Fallback("too_large", f"this model needs a time limit of {least_s:.1f} s")
        with cqm.to_file() as file:
            prepare_s = time.monotonic() - started
            uploaded = solver.upload_problem(file).result()
        unless_cancelled(cancelled)
        future = solver.sample_cqm(uploaded, time_limit=job.limit_s, label=LABEL)
        return Answer(best_sample(samples_of(future, cancelled), len(job.model.linear)), prepare_s)
