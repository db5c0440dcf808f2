"""Caps and kerbs in an offline plan, which has the same terms and the same queues as the daemon."""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from tfo.congestion.problem import Problem
from tfo.congestion.sampling import headway_marks
from tfo.kernels.arrays import Bools, Floats, Ints, owners
from tfo.optimize.diversions import LegGroup, find_detours
from tfo.optimize.places import CapTerms, Claims, peak_loads, problem_with
from tfo.optimize.queues import USUAL_DWELL_S, Calls, waits_s
from tfo.planning.instance import Instance, InstanceParameters, with_routes
from tfo.routing.caps import Bypasses, Limit, LimitMap
from tfo.routing.closures.navigator import Navigator
from tfo.routing.routes import Routes
from tfo.routing.timetable import Timetable


class PlanLimits(NamedTuple):
    """Their times count from the plan's start, and their `kinds` are the numbers of its profiles."""

    caps: Sequence[Limit] = ()
    kerbs: Sequence[Limit] = ()


NO_LIMITS = PlanLimits()


def with_ways_round(instance: Instance, caps: LimitMap, parameters: InstanceParameters) -> Instance:
    """The instance with a route round the full caps, for each vehicle whose fastest route may meet one."""
    drivers = instance.drivers

    def group(navigator: Navigator, vehicles: Ints) -> LegGroup:
        def is_legal(table: Timetable, theirs: Ints) -> Bools:
            return drivers.may_take(navigator, table, instance.trip[theirs])

        queries = drivers.queries(navigator.metric, instance.trip[vehicles])
        return LegGroup(vehicles, navigator.metric, Routes.none(len(vehicles)), queries, is_legal)

    def groups(vehicles: Ints) -> Iterator[LegGroup]:
        free = vehicles[drivers.fastest.may_vary[instance.trip[vehicles]]]
        return (group(navigator, free[which]) for navigator, which in drivers.groups(instance.trip[free]))

    def claiming(table: Timetable, vehicles: Ints) -> Claims:
        return _claims(instance, caps, table, vehicles)

    detours, _ = find_detours(Bypasses(caps), instance.table.take(instance.fastest), Claims.join(), groups, claiming)
    return with_routes(instance, [detours.table], [detours.leg], parameters)[0]


def cap_terms(instance: Instance, caps: LimitMap) -> tuple[CapTerms, Problem]:
    """Also returns the instance's problem with the terms."""
    first, linear, _ = instance.problem
    terms = CapTerms(caps, first, linear, _claims(instance, caps, instance.table, owners(first)))
    marks = headway_marks(instance.metric, instance.table, instance.start_s, instance.sampling)
    return terms, problem_with(first, linear, marks, [terms])


def cap_uses(instance: Instance, caps: LimitMap, choice: Ints) -> list[dict[str, Any]]:
    """For the summary. A vehicle is diverted if its fastest route enters the cap and its planned one does not."""
    vehicles = np.arange(len(choice))
    planned, fastest = (
        _claims(instance, caps, instance.table.take(each), vehicles) for each in (choice, instance.fastest)
    )
    added_s = instance.table.duration_s[choice] - instance.table.duration_s[instance.fastest]
    uses = []
    for number, peak in enumerate(peak_loads(planned, len(caps)).tolist()):
        entering = planned.route[planned.limit == number]
        diverted = np.setdiff1d(fastest.route[fastest.limit == number], entering)
        uses.append(
            _use(caps.limits[number], "cap", len(entering), peak)
            | {"diverted": len(diverted), "added_minutes": round(float(added_s[diverted].sum()) / 60, 1)}
        )
    return uses


def kerb_waits(instance: Instance, kerbs: LimitMap, choice: Ints) -> tuple[Floats, list[dict[str, Any]]]:
    """Each vehicle's wait for a place at its stop, and each kerb's figures for the summary."""
    table = instance.table.take(choice)
    itineraries = instance.drivers.itineraries
    kerb = kerbs.smallest_at(table.routes.ends(kerbs.network), itineraries.profile[instance.trip], table.arrive_s)
    kerb[instance.blocked] = -1
    dwell_s = itineraries.dwell_s[instance.trip]
    dwell_s = np.where(dwell_s > 0, dwell_s, USUAL_DWELL_S)
    wait_s = waits_s(Calls(kerb, table.arrive_s, dwell_s), kerbs.capacity)
    there = Claims(kerb, kerb, table.arrive_s, table.arrive_s + wait_s + dwell_s).take(kerb >= 0)
    uses = [
        _use(kerbs.limits[number], "stop_capacity", int((kerb == number).sum()), peak)
        | {"waited_minutes": round(float(wait_s[kerb == number].sum()) / 60, 1)}
        for number, peak in enumerate(peak_loads(there, len(kerbs)).tolist())
    ]
    return wait_s, uses


def _claims(instance: Instance, caps: LimitMap, table: Timetable, vehicles: Ints) -> Claims:
    return Claims.of(caps, caps.entries(table, instance.drivers.itineraries.profile[instance.trip[vehicles]]))


def _use(limit: Limit, kind: str, vehicles: int, peak: int) -> dict[str, Any]:
    figures = {"max_vehicles": limit.max_vehicles, "vehicles": vehicles, "peak": peak}
    return {"incident_id": limit.name, "kind": kind} | figures
