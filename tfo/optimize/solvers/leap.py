"""D-Wave's three cloud solvers, and waiting for a job that may be cancelled."""

import contextlib
import math
import threading
import time
from collections.abc import Iterator
from typing import Any

import dimod
import minorminer
from dwave.cloud.api.exceptions import ResourceAccessForbiddenError, ResourceAuthenticationError
from dwave.cloud.exceptions import SolverAuthenticationError
from dwave.embedding import embed_bqm, unembed_sampleset
from dwave.system import DWaveSampler, LeapHybridCQMSampler, LeapHybridSampler

from tfo.optimize.backend import Answer, Fallback, Job, SolverLimits, best_sample

READS = 200
ACCESS_S = 0.1  # booked against the cap for each job: an estimate for programming the chip and READS reads
LABEL = "tfo"
# By default the client retries a silent server for about eleven minutes.
CLIENT = {"request_timeout": 10, "http_retry_total": 1, "poll_wait_time": 1, "poll_pause": 0.02}


class Hybrid:
    """Leap's hybrid solver for binary quadratic models."""

    def __init__(self) -> None:
        with _signed_in():
            # The sampler's own `sample` returns a sample set, which cannot be cancelled. Its solver's future can.
            self._solver = LeapHybridSampler(**CLIENT).solver
        properties = self._solver.properties
        least_time = tuple((size, seconds) for size, seconds in properties["minimum_time_limit"])
        self.limits = SolverLimits(properties.get("maximum_number_of_variables", least_time[-1][0]), least_time)

    def solve(self, job: Job, cancelled: threading.Event) -> Answer:
        started = time.monotonic()
        bqm = job.model.to_bqm()
        if len(bqm) + bqm.num_interactions > self._solver.properties.get("maximum_number_of_biases", 2**62):
            raise Fallback("too_large", "the model has more couplings than Leap takes")
        with bqm.to_file() as file:
            prepare_s = time.monotonic() - started
            uploaded = self._solver.upload_bqm(file).result()
        _raise_if_cancelled(cancelled)
        future = self._solver.sample_bqm(uploaded, time_limit=job.limit_s, label=LABEL)
        return Answer(best_sample(_samples_of(future, cancelled), len(bqm)), prepare_s)


class Cqm:
    """Leap's hybrid solver for constrained models. One-hot is a constraint here, so there is no λ."""

    def __init__(self) -> None:
        with _signed_in():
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
        _raise_if_cancelled(cancelled)
        future = solver.sample_cqm(uploaded, time_limit=job.limit_s, label=LABEL)
        return Answer(best_sample(_samples_of(future, cancelled), len(job.model.linear)), prepare_s)


class Qpu:
    """A quantum annealer, onto whose qubits each job is embedded."""

    def __init__(self) -> None:
        with _signed_in():
            self._sampler = DWaveSampler(**CLIENT)
        self.limits = SolverLimits(min(200, len(self._sampler.nodelist)), fixed_price_s=ACCESS_S)

    def solve(self, job: Job, cancelled: threading.Event) -> Answer:
        started = time.monotonic()
        sampler = self._sampler
        bqm = job.model.to_bqm().spin
        # A loop gives a qubit to a variable that has no coupling.
        links = [*bqm.quadratic, *((variable, variable) for variable in bqm.variables)]
        embedding = minorminer.find_embedding(
            links, sampler.edgelist, timeout=math.ceil(job.limit_s / 2), random_seed=job.seed
        )
        if not embedding:
            raise Fallback("too_large", "no embedding was found in the time")
        embedded = embed_bqm(bqm, embedding, sampler.adjacency)
        prepare_s = time.monotonic() - started
        _raise_if_cancelled(cancelled)
        future = sampler.solver.sample_bqm(embedded, num_reads=READS, label=LABEL)
        samples = unembed_sampleset(_samples_of(future, cancelled), embedding, bqm)
        return Answer(best_sample(samples, len(bqm)) > 0, prepare_s)


@contextlib.contextmanager
def _signed_in() -> Iterator[None]:
    try:
        yield
    except (SolverAuthenticationError, ResourceAuthenticationError, ResourceAccessForbiddenError) as error:
        raise Fallback("auth", "D-Wave refused the API token") from error


def _raise_if_cancelled(cancelled: threading.Event) -> None:
    """Call before submitting, so that a slow upload never starts a job that nobody waits for."""
    if cancelled.is_set():
        raise Fallback("timeout")


def _samples_of(future: Any, cancelled: threading.Event) -> dimod.SampleSet:
    """Wait for a job. Once it is cancelled, tell Leap, and wait on until Leap confirms."""
    while not future.wait(0.02):
        # Without the id, the client would drop the request if the job had already started.
        if cancelled.is_set() and future.id is not None:
            future.cancel()
    with _signed_in():
        samples = future.sampleset
        samples.resolve()
    return samples
