"""Whether a DATEX II record is in force, and when."""

import re
from datetime import datetime, timedelta, tzinfo

from tfo_daemon.core.incidents.schedules import time_zone
from tfo_daemon.feeds.parsing.events import Event, Fields, HeldBack, vocabulary
from tfo_daemon.feeds.parsing.periods import Period, check_count, in_months, weekly, without, zone_at

NIGHT = ("20:00", "06:00")  # of an overnight closure that gives no hours

_STATUSES = vocabulary("active planned suspended definedByValidityTimeSpec")
_UNDER_WAY = vocabulary("beingImplemented implemented terminationRequested beingTerminated")
_NOT_AGREED = vocabulary("requested rejected")
_MONTHS = (
    "january", "february", "march", "april", "may", "june", "july", "august", "september", "october", "november",
    "december",
)  # fmt: skip


def is_withdrawn(record: Event) -> bool:
    """Whether the record's status puts it out of force, whatever its times say."""
    life = record.inner("management").inner("life_cycle_management")
    if life.flag("cancel") or life.flag("end"):
        return True
    status = record.inner("validity").word("validity_status")
    action = record.word("operator_action_status")
    if status == "planned" or action in _NOT_AGREED:
        record.warn(f"records that are {action if action in _NOT_AGREED else status} are not in force")
        return True
    return status == "suspended"


def periods_of(record: Event, geometry: Fields, *, is_nightly: bool) -> list[Period]:
    validity = record.inner("validity")
    is_active = validity.choice("validity_status", _STATUSES) == "active"
    action = record.choice("operator_action_status", {"approved", *_UNDER_WAY})
    times = validity.inner("validity_time_specification")
    published = record.time("publication_time")
    starts_at, ends_at = times.time("overall_start_time"), times.time("overall_end_time")
    if validity.flag("overrunning"):
        ends_at = None
    if is_active:  # It is in force when published, so only the times that agree with that are kept.
        starts_at = starts_at if starts_at and published and starts_at <= published else None
        ends_at = ends_at if ends_at and published and ends_at > published else None
    reader = _PeriodReader(record, geometry, published or starts_at)
    if is_active and not is_nightly:
        if times.peek("valid_period") or times.peek("exception_period"):
            record.warn("an `active` record holds whatever its valid periods and their exceptions say")
        return [Period(starts_at, ends_at)]

    periods = [period for each in times.each("valid_period") for period in reader.read(each)]
    periods = [period.within(starts_at, ends_at) for period in (periods if times.peek("valid_period") else [Period()])]
    if is_nightly:
        periods = [reader.by_night(period) for period in periods]
    gaps = [gap for each in times.each("exception_period") for gap in reader.read(each) if any(gap)]
    periods = without([period for period in periods if not period.is_empty], gaps)
    return _not_yet_begun(record, periods, published) if action == "approved" and not is_active else periods


def _not_yet_begun(record: Event, periods: list[Period], published: datetime | None) -> list[Period]:
    """An action that is only approved has not begun, so only its future periods can be believed."""
    future = [period for period in periods if published and period.starts_at and period.starts_at > published]
    if any(not (published and each.ends_at and each.ends_at <= published) for each in periods if each not in future):
        record.hold_back("the action is due, and is `approved` but has not begun")
    return future


class _PeriodReader:
    def __init__(self, record: Event, geometry: Fields, since: datetime | None) -> None:
        self._record = record
        self._geometry = geometry
        self._since = since  # recurring months are written out from here

    @property
    def _zone(self) -> tzinfo:
        return self._record.zone or zone_at(self._geometry)

    def read(self, period: Event) -> list[Period]:
        """A period holds on any of its sets of days, in any of its ranges of hours."""
        bounds = Period(period.time("start_of_period"), period.time("end_of_period"))
        hours = self._hours(period)
        rules = period.each("recurring_day_week_month_period") or [period.inner("recurring_day_week_month_period")]
        check_count(len(rules) * len(hours))
        periods = list[Period]()
        for rule in rules:
            days = rule.texts("applicable_day")
            months = {_MONTHS.index(month) + 1 for month in rule.choices("applicable_month", _MONTHS)}
            rule.get("type")
            for offset, ranges in hours.items():
                zone = time_zone(offset) if offset else self._zone if days or ranges or months else None
                recurring = bounds._replace(schedule=weekly(days, ranges, zone))
                periods += self._in_months(recurring, months) if 0 < len(months) < 12 else [recurring]
                check_count(len(periods))
        period.get("period_name")
        period.get("type")
        if unread := period.unused():  # such as public holidays, or weeks of the month
            raise HeldBack(f"a period depends on `{min(unread)[:80]}`, which is not read")
        return periods

    def by_night(self, period: Period) -> Period:
        """A period that gives its own hours, or lasts under a day, already says which hours are the night."""
        hours = period.schedule["hours"] if period.schedule else {}
        is_one_night = period.starts_at and period.ends_at and period.ends_at - period.starts_at < timedelta(hours=18)
        if is_one_night or any(ranges != ["00:00-24:00"] for ranges in hours.values()):
            return period
        self._record.warn(f"an overnight closure that gives no hours is taken to hold from {' to '.join(NIGHT)}")
        return period._replace(schedule=weekly(hours, [NIGHT], self._zone))

    def _in_months(self, period: Period, months: set[int]) -> list[Period]:
        if (since := self._since or period.starts_at) is None:
            raise HeldBack("a period recurs by the month, and has no start")
        return in_months(period, months, self._zone, since)

    @staticmethod
    def _hours(period: Event) -> dict[str, list[tuple[str, str]]]:
        """The ranges of hours, by their offset from UTC, which is "" for local time."""
        hours = dict[str, list[tuple[str, str]]]()
        for each in period.each("recurring_time_period_of_day"):
            each.get("type")
            (opens, offset), (closes, end_offset) = (_split(each, f"{end}_time_of_period") for end in ("start", "end"))
            if offset and end_offset and offset != end_offset:
                raise HeldBack("a range of hours starts and ends at different offsets from UTC")
            hours.setdefault(offset or end_offset, []).append((opens, closes))
        return hours or {"": []}


def _split(hours: Event, name: str) -> tuple[str, str]:
    """A time of day and its offset."""
    text = (hours.text(name) or "")[:64]
    offset = re.search(r"(?:Z|[+-][0-9]{2}:?[0-9]{2})?$", text)
    return re.split("[Z+.-]", text)[0], offset[0].replace("Z", "UTC") if offset else ""
