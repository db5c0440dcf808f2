"""Incidents from a file, for planning offline."""

import asyncio
import dataclasses
import logging
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from tfo.errors import InputError
from tfo.network.graph import RoadNetwork
from tfo.routing.road_rules import ROAD_RULE_KINDS
from tfo_daemon.core.incidents.registry import Effects, IncidentRegistry
from tfo_daemon.core.limits.definitions import LIMIT_KINDS
from tfo_daemon.feeds.fetching import Fetcher
from tfo_daemon.feeds.loading import load
from tfo_daemon.feeds.snapshots import FeedSnapshot
from tfo_daemon.feeds.syncing import Sync
from tfo_daemon.protocol.decoding import Limits
from tfo_daemon.protocol.messages import IncidentAck
from tfo_daemon.settings.feeds import Feed, FeedSettings

log = logging.getLogger(__name__)

_OUR_FORMATS = ("TFO", "CSV")
RULES_AHEAD_S = 14 * 86_400.0  # how far after the start a weekly rule is followed


def _read(path: Path, settings: FeedSettings) -> FeedSnapshot:
    loading = load(Fetcher(Feed("", str(path)), settings, Limits()), str(path), "")
    with ThreadPoolExecutor(1) as thread:  # The caller may be inside an event loop already, as in a notebook.
        snapshot = thread.submit(asyncio.run, loading).result()
    for warning in snapshot.warnings:
        log.warning("%s: %s", path.name, warning)
    if snapshot.faults and (snapshot.format in _OUR_FORMATS or not snapshot.incidents):
        raise InputError(f"{path}, {snapshot.faults[0].error}")
    return snapshot


def effects_of_file(network: RoadNetwork, path: Path, start_s: float | None = None) -> Effects:
    """What a file's incidents do to trips that leave at `start_s`, or now. Times count from then, as `depart_s` does.

    `road_rules` has every period of each rule. `rules` has the next period of each cap and kerb, and its times alone
    do not count from the start, since its schedule needs the date.

    A publisher's feed may hold events that are elsewhere or faulty. In a file of our own format that is a mistake.
    With a start, times that name no zone are by the map's clock, as the start is.
    """
    snapshot = _read(path, FeedSettings() if start_s is None else FeedSettings(feed_time_zone=network.time_zone))
    now_s = time.time() if start_s is None else start_s
    sync = Sync("file")
    book = IncidentRegistry(network, len(snapshot.incidents))
    for incident in sync.updates(snapshot, now_s):
        try:
            book.apply(incident, now_s, may_repeat=False)
            sync.note([incident], [IncidentAck(None, "accepted")])
        except InputError as error:
            if snapshot.format in _OUR_FORMATS or len(snapshot.incidents) == 1:
                raise InputError(f"{path}, incident {incident.incident_id!r}: {error}") from error
            sync.note([incident], [IncidentAck(None, "refused", error=str(error))])
    if sync.counts["accepted"] < sync.counts.total():
        log.warning("%s: %s", path.name, "; ".join([sync.summary(), *sync.errors[:3]]))
    effects = book.effects(now_s)
    if any(each.profiles for each in effects.to_some):
        log.warning("%s: `profiles` is not used offline, where a closure bars every vehicle", path.name)
    period = now_s, now_s + RULES_AHEAD_S
    rules = {
        str(number): dataclasses.replace(rule, starts_s=rule.starts_s - now_s, ends_s=rule.ends_s - now_s)
        for number, rule in enumerate(each.for_router() for each in book.rules_between(ROAD_RULE_KINDS, *period))
    }
    limits = {rule.incident.incident_id: rule for rule in reversed(book.rules_between(LIMIT_KINDS, *period))}
    upcoming = [(spans, at_s - now_s) for spans, at_s in effects.upcoming]
    return effects._replace(upcoming=upcoming, road_rules=rules, rules=limits)
