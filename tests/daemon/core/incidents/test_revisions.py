"""An incident's revision, and changes that are made only if it still holds."""

import hashlib

import msgspec
import pytest

from tests.support.desk import START_S, Desk
from tests.support.maps import draw
from tfo_daemon.core.incidents.registry import IncidentRecord
from tfo_daemon.protocol.decoding import Decoder, Limits
from tfo_daemon.protocol.messages import Incident, encode

TOWN = draw("A--1--B", ways={"AB": {}})


@pytest.fixture
def desk():
    desk = Desk(TOWN)
    desk.incident("crash", "1", ends_at=START_S + 600)
    return desk


def listed(desk):
    return [(view.revision, view.description) for view in desk.coordinator.incidents.views(desk.now_s)]


def test_the_revision_rises_with_each_change_but_not_with_a_repeat_and_survives_a_restart(desk):
    assert listed(desk) == [(1, None)]
    for _ in range(2):
        desk.incident("crash", "1", description="two cars")
    desk.restart()
    assert listed(desk) == [(2, "two cars")]
    desk.incident("crash", status="cleared")
    desk.incident("crash", "1")
    assert listed(desk) == [(4, None)]


@pytest.mark.parametrize("second", [{"description": "mine"}, {"description": "theirs"}, {"status": "cleared"}])
def test_of_two_changes_to_one_revision_the_second_is_refused(desk, second):
    assert desk.incident("crash", "1", description="theirs", if_revision=1).result == "accepted"
    ack = desk.incident("crash", "1", if_revision=1, **second)
    assert (ack.result, ack.error) == ("stale", "`if_revision` is 1, but the revision is now 2")
    assert listed(desk) == [(2, "theirs")]


@pytest.mark.parametrize("revision", [0, 1, 2])
@pytest.mark.parametrize("how", ["been cleared", "ended"])
def test_no_revision_brings_back_an_incident_that_is_over(desk, how, revision):
    if how == "ended":
        desk.now_s += 600
    else:
        desk.incident("crash", status="cleared")
    ack = desk.incident("crash", "1", if_revision=revision)
    assert (ack.result, listed(desk)) == ("stale", [])
    assert ack.error.endswith(f"has {how}")


def test_only_revision_zero_makes_a_new_incident(desk):
    results = [desk.incident("fire", "1", if_revision=revision).result for revision in (1, 0, 0)]
    assert results == ["stale", "accepted", "stale"]


def test_a_change_to_the_present_revision_holds_whatever_its_updated_at_and_older_messages_stay_stale(desk):
    assert desk.incident("crash", "1", description="new", updated_at=START_S - 9, if_revision=1).result == "accepted"
    assert desk.incident("crash", "1", description="old", updated_at=START_S - 5).result == "stale"


def test_the_condition_is_neither_stored_nor_digested(desk):
    plain = Incident("crash", status="cleared")
    record = desk.coordinator.incidents.apply(msgspec.structs.replace(plain, if_revision=1), START_S, may_repeat=False)
    assert b"if_revision" not in encode(record)
    assert record.digests[-1] == hashlib.sha256(encode(plain)).hexdigest()[:16]


def test_a_record_that_was_stored_without_a_revision_has_the_first():
    stored = b'{"incident": {"incident_id": "crash"}, "updated_s": 0, "digests": ["a", "b"]}'
    assert msgspec.json.decode(stored, type=IncidentRecord).revision == 1


@pytest.mark.parametrize("value", ["r7", -1, 1.5, {"ours": 1}, True])
def test_a_value_that_is_no_revision_is_ignored_with_a_warning(value):
    batch = Decoder(Incident, Limits(), None).decode(encode({"incident_id": "crash", "if_revision": value}))
    assert batch.messages == [Incident("crash")]
    assert batch.warnings[0][0].startswith("`if_revision` is not used")
