"""The report's sentences and tables, which the text and the page share."""

from typing import NamedTuple

from tfo.files.text import printable
from tfo_daemon.core.incidents.schedules import time_zone
from tfo_daemon.protocol.results import LEAST_TRIPS, Adherence, Estimate, Loss, Report, Saving

CONTROLS = {"plain": "the map's fastest routes", "uncoordinated": "uncoordinated routes on live travel times"}
REASONS = {
    "closure": "for a closure",
    "congestion": "for congestion",
    "off_route": "after leaving the route",
    "profile": "for a change of profile",
}
NO_TRIPS = (
    "No trip has ended in this period. A trip is recorded when it arrives, is cancelled or replaced, or falls silent."
)
NO_CONTROL = (
    "These trips had no control group, so what TFO saved is not known. Start the daemon with --control-share 0.1."
)
FREE_RIDE = (
    "If the fleet is most of the traffic, this misleads: TFO's trips make way, and the control group has the roads "
    "that they clear."
)
INCIDENTS = 10


class ReportTable(NamedTuple):
    title: str
    header: list[str]
    rows: list[list[str]]


def counted(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'s' * (number != 1)}"


def overview(report: Report) -> str:
    if not (report.first_ended_at and report.last_ended_at):
        return NO_TRIPS
    first, last = (
        each.astimezone(time_zone(report.time_zone)) for each in (report.first_ended_at, report.last_ended_at)
    )
    until = f"{last:%H:%M}" if last.date() == first.date() else f"{last:%Y-%m-%d %H:%M}"
    outcomes = ", ".join(f"{count:,} {outcome}" for outcome, count in report.outcomes.items() if count)
    period = f"from {first:%Y-%m-%d %H:%M} to {until} ({report.time_zone})"
    text = f"{counted(report.trips, 'trip')} ended {period}: {outcomes}."
    if report.mean_minutes is None:
        return text
    return f"{text} An arrival took {report.mean_minutes:.1f} min and {report.mean_kilometres:.1f} km on average."


def verdict(saving: Saving) -> str:
    against = f"against {CONTROLS[saving.control_kind]}"
    if saving.adherence and saving.adherence.is_low:
        return f"Too few drivers follow their routes to tell what TFO saves {against}."
    if not (minutes := saving.minutes):
        return f"There are too few trips to tell what TFO saves {against}."
    if saving.verdict == "unclear":
        enough = "TFO made no clear difference" if saving.trips_needed is None else "Too few trips to tell a difference"
        return f"{enough} {against}."
    share = abs(minutes.saved) / (minutes.control_mean or 1)
    return (
        f"TFO {'saved' if minutes.saved > 0 else 'lost'} {abs(minutes.saved):.2f} min a trip ({share:.1%}) {against}."
    )


def interval(estimate: Estimate, unit: str) -> str:
    return f"{estimate.saved:.2f} {unit} (95% interval {estimate.low:.2f} to {estimate.high:.2f})"


def basis(saving: Saving) -> str:
    groups = f"{counted(saving.tfo_trips, 'arrival')} with TFO and {saving.control_trips:,} in the control group"
    if saving.adherence and saving.adherence.is_low:
        return f"There are {groups}, but {saving.warning}. A difference between the groups need not be TFO's doing."
    if not saving.minutes:
        return f"There are {groups}. It takes {LEAST_TRIPS} of each, from the same hours of the day."
    sentences = [f"From {groups}, adjusted for each trip's length and hour."]
    if saving.trips_needed:
        sentences.append(f"About {saving.trips_needed:,} trips would show a saving of 2%.")
    if saving.verdict == "slower":
        sentences.append(FREE_RIDE)
    if saving.warning:
        sentences.append(f"Take care: {saving.warning}.")
    return " ".join(sentences)


def punctuality(report: Report) -> str | None:
    if not (kept := report.punctuality):
        return None
    return (
        f"The first arrival time was {kept.error_s:.0f} s out on average ({kept.error_share:.0%} of the trip), "
        f"and trips were {abs(kept.bias_s):.0f} s {'later' if kept.bias_s > 0 else 'earlier'} than it on balance. "
        f"{kept.on_time_share:.0%} kept their arrives_by, which nine in ten should."
    )


def adherence(kept: Adherence | None) -> str | None:
    if not kept:
        return None
    text = f"{kept.followed_share:.0%} of {counted(kept.trips, 'trip')} kept to TFO's route all the way."
    if kept.departures_per_km:
        text += f" A vehicle left its route every {1 / kept.departures_per_km:,.1f} km."
    return text + " Few drivers follow their routes, so no saving is claimed." * kept.is_low


def reroutes(report: Report) -> str:
    if not (total := sum(report.reroutes.values())):
        return "No trip was rerouted."
    reasons = ", ".join(
        f"{count:,} {REASONS.get(reason, reason)}" for reason, count in report.reroutes.items() if count
    )
    return f"{counted(total, 'reroute')}, {total / report.trips:.2f} a trip: {reasons}."


def hours(report: Report) -> ReportTable:
    rows = [
        [f"{h.hour:02}:00", f"{h.trips:,}", f"{h.error_s:.0f} s", f"{h.bias_s:+.0f} s", f"{h.on_time_share:.0%}"]
        for h in report.hours
    ]
    return ReportTable("Arrivals, by the hour of departure", ["hour", "trips", "error", "late by", "on time"], rows)


def incidents(report: Report) -> ReportTable:
    rows = [
        [printable(each.name), f"{each.trips:,}", f"{each.lost_minutes:,.1f}", f"{each.extra_kilometres:,.1f}"]
        for each in report.incidents[:INCIDENTS]
    ]
    which = f"The {INCIDENTS} costliest incidents" if len(report.incidents) > INCIDENTS else "What each incident cost"
    return ReportTable(which, ["incident", "trips", "minutes lost", "extra km"], rows)


def rules(report: Report) -> ReportTable:
    rows = [
        [
            printable(use.incident_id),
            f"{use.max_vehicles:,} " + (f"in {use.per_s / 60:g} min" if use.per_s else "at once"),
            *(f"{count:,}" for count in (use.in_use, use.peak, use.vehicles, use.over_limit, use.diverted)),
            *(f"{minutes:,.1f}" for minutes in (use.added_minutes, use.waited_minutes)),
        ]
        for use in report.rules
    ]
    header = ["rule", "limit", "now", "peak", "vehicles", "over", "diverted", "minutes added", "minutes waited"]
    return ReportTable("Caps and kerbs, since each was posted", header, rows)


def places(kind: str, losses: list[Loss]) -> ReportTable:
    rows = [
        [
            printable(loss.name) or f"unnamed, at {loss.lat}, {loss.lon}",
            f"{loss.lost_s / 60:,.1f}",
            f"{loss.passes:,}",
            f"{loss.lost_s / loss.passes:.0f} s",
        ]
        for loss in losses
    ]
    return ReportTable(f"The {kind}s that lose the most time", [kind, "minutes lost", "passes", "a pass"], rows)
