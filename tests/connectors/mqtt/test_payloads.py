import json
import logging
import tracemalloc
import unicodedata
from urllib.parse import quote

import pytest
from hypothesis import given
from hypothesis import strategies as st

from connectors.mqtt import notices, values
from connectors.mqtt.plant import PlantCodec
from connectors.mqtt.settings import MqttSettings
from connectors.mqtt.topics import Topics, check_topic, covers, escape, without_covered
from tests.support.decoding import NOW, Plant
from tests.support.mqtt import Ear, send
from tests.support.scenarios import job
from twin.control.inputs import Curtailment, JobChange, Withdrawal
from twin.control.messages import Alert, Command, MachineSchedule
from twin.model.base import validate
from twin.telemetry import SITE, Ack, Event, Reading

POWER, EVENT, ACK = (f"/machines/press/{leaf}" for leaf in ("power", "event", "ack"))
NAMES = ["Fräse 1", "hall/2", "C++", "#7", "50%", "a%2Fb", "$SYS", "旋盤", "a\uffffb"]


@pytest.mark.parametrize(
    "stamp",
    [NOW, int(NOW), str(NOW), "2026-07-01T07:00:00Z", "2026-07-01 09:00", "2026-07-01t08:00+01:00"],
)
def test_every_spelling_of_a_time(stamp):
    assert Plant().send(POWER, {"ts": stamp, "kw": 5}, at=9) == [Reading("press", NOW, 5.0)]


def test_the_repeated_autumn_hour_is_the_one_nearer_to_now():
    first = 1_792_888_200  # 2026-10-25 02:30 in summer time
    for ts in (first, first + 3600):
        (reading,) = Plant().send(POWER, {"ts": "2026-10-25T02:30", "kw": 1}, at=ts + 2 - NOW)
        assert reading.ts == ts


def test_old_history_is_taken():
    assert Plant().send(POWER, {"ts": "2012-01-05T00:00Z", "kw": 2})[0].ts == 1_325_721_600


def test_a_reading_may_lack_its_time_and_have_other_keys():
    plant = Plant()
    assert plant.send(POWER, {"kw": "5.5", "volts": 400}) == [Reading("press", NOW, 5.5)]
    assert plant.send(POWER, {"kw": 5.5}, retained=True) == []


def test_a_bad_reading_in_a_list_spoils_only_itself():
    plant = Plant()
    payload = [{"ts": NOW - 2, "kw": 1}, {"ts": NOW - 1, "kw": None}, None, {"ts": NOW, "kw": 3}]
    assert [reading.kw for reading in plant.send(POWER, payload)] == [1, 3]
    assert plant.dropped == {"bad_value": 1, "malformed": 1}


def test_only_the_main_meter_feeds_in():
    plant = Plant()
    assert plant.send("/site/power", {"kw": -12}) == [Reading(SITE, NOW, -12)]
    assert plant.send(POWER, {"kw": -0.02}) == [Reading("press", NOW, 0)]
    assert plant.send(POWER, {"kw": -12}) == []
    assert plant.flags() == [("negative_power", "press", True)]


def test_a_1970_stamp_is_flagged_until_the_clock_is_right_even_across_a_restart():
    plant = Plant()
    assert plant.send(POWER, {"ts": 14, "kw": 1}) == []
    assert plant.send(POWER, {"ts": NOW, "kw": 2}) == [Reading("press", NOW, 2)]
    assert plant.flags() == [("meter_clock", "press", True)]
    plant.restart()
    plant.send(POWER, {"ts": NOW + 61, "kw": 2}, at=61)
    assert plant.flags() == [("meter_clock", "press", False)]


def test_events_take_ids_as_numbers_and_lack_what_they_like():
    plant = Plant()
    full = {"ts": NOW, "type": "Started", "job": 1041, "operation": "2", "product": "shaft"}
    assert plant.send(EVENT, full) == [Event("press", NOW, "started", "1041", 2, "shaft")]
    assert plant.send(EVENT, {"type": "down", "job": ""}) == [Event("press", NOW, "down")]


def test_curtailments_and_their_withdrawal():
    plant, end = Plant(), NOW + 3600
    notice = {"from": "2026-07-01T09:00", "to": end, "limit_kw": 0, "id": 7, "by": "grid"}
    assert plant.send("/supply", notice) == [
        Curtailment(from_ts=NOW, to_ts=end, limit_kw=0, id="7")
    ]
    (from_now,) = plant.send("/supply", {"to": end, "demand_limit_kw": 80}, at=5)
    assert (from_now.from_ts, from_now.demand_limit_kw) == (NOW + 5, 80)
    assert plant.send("/supply", {"withdraw": True, "id": 7}) == [Withdrawal(id="7")]


@pytest.mark.parametrize("first_as_retained", [True, False])
@pytest.mark.parametrize(
    ("topic", "notice", "undoing"),
    [
        ("/jobs", {"add": [job("A", ("press", 5, 9))]}, {"cancel": ["A"]}),
        ("/supply", {"id": "c", "to": NOW + 900, "limit_kw": 9}, {"id": "c", "withdraw": True}),
    ],
)
def test_a_retained_notice_does_not_come_back(topic, notice, undoing, first_as_retained):
    plant = Plant()
    plant.restart()
    assert plant.send(topic, notice, retained=first_as_retained) and plant.decoder.changed
    assert plant.send(topic, undoing)
    plant.restart()
    assert plant.send(topic, notice, retained=True) == []
    assert plant.send(topic, notice)


BAD = {
    "empty": (POWER, b"", "malformed"),
    "cut off": (POWER, b'{"kw": 1', "malformed"),
    "not UTF-8": (POWER, b'{"kw": "\xff"}', "malformed"),
    "NaN": (POWER, b'{"kw": NaN}', "malformed"),
    "NaN as text": (POWER, {"kw": "nan"}, "bad_value"),
    "overflow": (POWER, b'{"kw": 1e999}', "malformed"),
    "absurd": (POWER, {"kw": 1e300}, "bad_value"),
    "boolean": (POWER, {"kw": True}, "bad_value"),
    "deep": (POWER, b"[" * 100_000 + b"]" * 100_000, "malformed"),
    "deep in a job": (
        "/jobs",
        b'{"add":[{"id":"A","due":%s}]}' % (b"[" * 1010 + b"]" * 1010),
        "bad_value",
    ),
    "huge": (POWER, b" " * (values.LARGEST_PAYLOAD_BYTES + 1), "too_large"),
    "many lists": (POWER, b"[" + b"[]," * 300_000 + b"[]]", "too_large"),
    "many numbers": (POWER, b"[" + b"1," * 300_000 + b"1]", "too_large"),
    "many jobs": ("/jobs", {"cancel": [1] * 300_000}, "too_large"),
    "far future": (POWER, {"ts": "2099-01-01T00:00Z", "kw": 1}, "bad_time"),
    "milliseconds": (POWER, {"ts": NOW * 1000, "kw": 1}, "bad_time"),
    "year 1": (POWER, {"ts": "0001-01-01T00:00", "kw": 1}, "bad_time"),
    "unknown machine": ("/machines/mill/power", {"kw": 1}, "unknown_machine"),
    "unknown topic": ("elsewhere", {"kw": 1}, "unknown_topic"),
    "event type": (EVENT, {"type": "exploded"}, "bad_value"),
    "operation 0": (EVENT, {"type": "started", "operation": 0}, "bad_value"),
    "escape in an id": (EVENT, {"type": "started", "job": "\x1b[2J"}, "bad_value"),
    "ack": (ACK, {"id": "1", "accepted": "perhaps"}, "bad_value"),
    "backwards": ("/supply", {"from": NOW, "to": NOW - 1, "limit_kw": 5}, "bad_time"),
    "minutes": ("/supply", {"from": 0, "to": 60, "limit_kw": 5}, "bad_time"),
    "no limit": ("/supply", {"from": NOW, "to": NOW + 1, "limit": 5}, "bad_value"),
    "negative limit": ("/supply", {"to": NOW + 1, "limit_kw": -5}, "bad_value"),
    "withdraw what": ("/supply", {"withdraw": True}, "bad_value"),
}


@pytest.mark.parametrize("case", BAD)
def test_bad_messages_are_counted_and_dropped(case):
    (topic, payload, reason), plant = BAD[case], Plant()
    assert plant.send(topic, payload) == []
    assert plant.dropped == {reason: 1}
    assert plant.send(POWER, {"kw": 1})


def test_the_log_has_one_harmless_example_a_minute(caplog):
    plant = Plant()
    for second in range(61):
        plant.send("/machines/\x1b[2J\n/power", b"x" * 5000, at=second)
    lines = [record.getMessage() for record in caplog.records]
    assert len(lines) == 2
    assert "61 so far" in lines[1]
    assert all(line.isprintable() and len(line) < 700 for line in lines)


def test_a_flood_of_unknown_names_does_not_grow_memory(caplog):
    plant = Plant()
    caplog.set_level(logging.ERROR)
    tracemalloc.start()
    for number in range(3000):
        plant.send(f"/machines/{number}/power", b'{"kw": 1}')
    grown, _ = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert plant.dropped == {"unknown_machine": 3000}
    assert grown < 50_000


def test_a_flood_of_jobs_is_refused_but_hides_no_curtailment(monkeypatch):
    monkeypatch.setattr(notices, "NOTICES_AT_ONCE", 5)
    plant = Plant()
    assert sum(len(plant.send("/jobs", {"cancel": ["A"]})) for _ in range(8)) == 5
    assert plant.dropped == {"too_fast": 3}
    assert plant.send("/supply", {"to": NOW + 60, "limit_kw": 5})
    assert plant.send("/jobs", {"cancel": ["A"]}, at=1)


def test_awkward_names_travel_through_a_real_broker(mosquitto):
    plant = Plant(machines=[{"id": name} for name in NAMES], name="Werk Süd/#1+")
    sent = [Reading(name, NOW, float(kw)) for kw, name in enumerate(NAMES)]
    settings = MqttSettings(url=mosquitto.url)
    with Ear(settings, *plant.decoder.subscriptions) as ear:
        send(settings, *PlantCodec(plant.scenario.name).encode(sent))
        ear.wait(len(sent))
    assert [item for one in ear.heard for item in plant.send(one.topic, one.payload)] == sent


def test_other_spellings_of_a_name_are_understood():
    plant = Plant(machines=[{"id": name} for name in NAMES])
    for name, level in [
        ("Fräse 1", quote("Fräse 1")),
        ("Fräse 1", unicodedata.normalize("NFD", "Fräse 1")),
        ("hall/2", "hall/2"),
        ("hall/2", "hall%2f2"),
        ("50%", "50%"),
    ]:
        topic = f"shopwatt/hall/machines/{level}/power"
        assert any(covers(one, topic) for one in plant.decoder.subscriptions)
        assert plant.send(topic, {"kw": 1}) == [Reading(name, NOW, 1)]


@given(st.text(min_size=1), st.text(min_size=1))
def test_any_name_is_one_valid_level_of_its_own(name, other):
    assert "/" not in check_topic(escape(name), wildcards=False)
    assert (escape(name) == escape(other)) == (name == other)


def test_overlapping_filters_are_subscribed_once():
    filters = ["a/+/c", "a/b/c", "a/b", "x/#", "x/+/y", "x", "a/+/c"]
    assert without_covered(filters) == ["a/+/c", "a/b", "x/#"]


def test_what_the_plant_encodes_the_daemon_decodes():
    change = validate(JobChange, {"add": [job("A", ("saw", 5, 9), due="2026-07-01T12:00")]})
    sent = [
        Reading("press", NOW - 1, 1.5),
        Reading("press", NOW, 2.0),
        Reading(SITE, NOW, 9.0),
        Event("saw", NOW, "finished", "A", 1, "shaft"),
        Ack("press", "c1", False),
        Curtailment(from_ts=NOW, to_ts=NOW + 60, demand_limit_kw=5, id="x"),
        Withdrawal(from_ts=NOW, to_ts=NOW + 60),
        change,
    ]
    plant = Plant()
    assert [x for one in PlantCodec("hall").encode(sent) for x in plant.send(*one[:2])] == sent


def test_what_the_daemon_publishes_the_plant_decodes():
    common = {"machine": "saw", "reason": "why"}
    command = Command(id="1", action="turn_on", expires="…", expires_ts=NOW, **common)
    schedule = MachineSchedule(revision=1, origin_ts=NOW, operations=[], turn_offs=[], **common)
    alert = Alert(id="2", kind="stale_meter", state="raised", message="m", raised_ts=NOW)
    topics = Topics("hall")
    for message, topic, retain, expires_ts in [
        (command, topics.machine("saw", "command"), False, NOW),
        (schedule, topics.machine("saw", "schedule"), True, None),
        (alert, topics.alerts, False, None),
    ]:
        (one,) = Plant().decoder.publications(message)
        assert (one.topic, one.retain, one.expires_ts) == (topic, retain, expires_ts)
        assert PlantCodec("hall").decode(one.topic, one.payload) == message
    assert PlantCodec("hall").decode(topics.alerts, json.dumps([]).encode()) is None


def test_a_curtailment_may_name_a_feeder_and_an_order_only_its_product():
    (curtailment,) = Plant().send("/supply", {"to": NOW + 60, "limit_kw": 9, "feeder": "hot"})
    (change,) = Plant().send("/jobs", {"add": [{"id": "A", "product": "gear", "quantity": 40}]})
    assert (curtailment.feeder, change.add[0].quantity) == ("hot", 40)


def test_a_curtailment_in_the_repeated_autumn_hour_covers_both_whenever_it_is_sent():
    first = 1_792_888_200  # 2026-10-25 02:30 in summer time
    span = {"from": "2026-10-25T02:30", "to": "2026-10-25T02:45"}
    for at in (0, first + 3000 - NOW):
        (limit,) = Plant().send("/supply", span | {"limit_kw": 5}, at=at)
        (withdrawal,) = Plant().send("/supply", span | {"withdraw": True}, at=at)
        assert (limit.from_ts, limit.to_ts) == (first, first + 4500)
        assert (withdrawal.from_ts, withdrawal.to_ts) == (first, first + 4500)
