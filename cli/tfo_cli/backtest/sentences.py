"""The backtest's sentences and tables, which the text and the page share."""

from collections.abc import Mapping

from tfo.files.text import printable
from tfo_cli.backtest.findings import Backtest, Departure, RouteComparison
from tfo_cli.backtest.trips import STOP_S
from tfo_cli.results.wording import ReportTable, counted
from tfo_daemon.core.incidents.schedules import time_zone

TRIP_SOURCES = {
    "destinations": "A trip is a vehicle's drive to a destination that the log names.",
    "trip_ids": "A trip is a vehicle's fixes with one trip id, and its destination is the last of them.",
    "stops": f"The log names no destinations, so a trip is a drive between stops or silences of "
    f"{STOP_S / 60:.0f} minutes or more. A drive with shorter calls on its way counts as one trip, which makes the "
    "ETAs look worse.",
    "rows": "The log has only the ends of each trip, so it cannot show ETAs on the way, or which roads were driven.",
}
MOMENTS = {0.0: "at the start", 0.25: "a quarter of the way", 0.5: "half-way", 0.75: "three quarters of the way"}


def overview(found: Backtest) -> str:
    zone = time_zone(found.time_zone)
    began, until, ended = (
        f"{each.astimezone(zone):%Y-%m-%d %H:%M}" for each in (found.began_at, found.learned_until, found.ended_at)
    )
    return (
        f"TFO learned from {printable(found.log)} from {began} to {until} ({found.time_zone}). It then replayed "
        f"{counted(found.trips, 'trip')}, until {ended}, at {found.times_real_time:,.0f} times real time."
    )


def verdict(found: Backtest) -> str:
    return (
        f"The first ETA was off by {found.first_eta.error:.1%} of a trip's time, "
        f"and {found.promises_kept:.1%} of promises were kept."
    )


def promises(found: Backtest) -> str:
    unscored = found.trips - found.promised_trips
    text = (
        "A promise is a trip's first arrives_by, which nine trips in ten should keep. Each error is against the time "
        "that was then left."
    )
    return text + f" TFO had no ETA at the start of {counted(unscored, 'trip')}." * bool(unscored)


def etas(found: Backtest) -> ReportTable:
    rows = [
        [MOMENTS[each.share_over], f"{each.error:.1%}", f"{each.error_s:.0f} s", f"{each.bias:+.1%}"]
        for each in (found.first_eta, *found.on_the_way)
    ]
    return ReportTable("ETA error", ["moment", "mean error", "in seconds", "bias"], rows)


def adherence(found: Backtest) -> str | None:
    if not (kept := found.adherence):
        return None
    text = f"Drivers took TFO's route all the way on {kept.followed_share:.0%} of {counted(kept.trips, 'trip')}"
    text += f", and left it every {1 / kept.departures_per_km:,.1f} km." if kept.departures_per_km else "."
    if found.routes:
        text += f" Of the distance that they drove, {found.routes.shared_distance_share:.0%} was on TFO's first route."
    return text


def cost(routes: RouteComparison) -> str:
    more = "longer" if routes.extra_s_a_trip >= 0 else "less"
    others = f" The roads of {routes.unmatched_trips:,} more could not be told from their fixes."
    return (
        f"By TFO's travel times, the drivers' ways took {abs(routes.extra_s_a_trip):.0f} s a trip {more} than TFO's "
        f"routes ({abs(routes.extra_share):.1%}), over {counted(routes.trips, 'trip')} matched to the map."
        f"{others * bool(routes.unmatched_trips)} That is an estimate and no measured saving. It favours TFO, whose "
        "routes are the fastest by those same times, and drivers may know of a ban or a queue that the map lacks."
    )


def places(routes: RouteComparison) -> ReportTable:
    rows = [
        [f"{number}. {_turn(each)}", f"{each.trips:,} of {each.routed_trips:,}", f"{each.extra_minutes:,.1f}"]
        for number, each in enumerate(routes.places, start=1)
    ]
    return ReportTable("Where drivers differed most", ["place", "trips", "extra minutes"], rows)


def basis(found: Backtest) -> str:
    return " ".join(
        [
            TRIP_SOURCES[found.trips_from],
            f"The log has {counted(found.rows, 'row')}.",
            *_left_out("Rows", found.rows_left_out),
            *_left_out("Trips", found.trips_left_out),
        ]
    )


def _left_out(what: str, counts: Mapping[str, int]) -> list[str]:
    return [f"{what} left out: {'; '.join(f'{count:,} {why}' for why, count in counts.items())}."] * bool(counts)


def _turn(place: Departure) -> str:
    on, ours, theirs = (
        printable(name) or "an unnamed road" for name in (place.on_street, place.tfo_street, place.driven_street)
    )
    return (
        f"From {on}, drivers took {theirs} instead of {ours}"
        if ours != theirs
        else f"From {on}, another way onto {ours}"
    )
