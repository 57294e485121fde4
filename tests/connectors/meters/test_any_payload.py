"""Whatever arrives, each parser gives sound inputs or a counted rejection."""

import json
import math

import pytest
from hypothesis import given
from hypothesis import strategies as st

from connectors.meters.formats.text import telegraf_records
from connectors.meters.survey import Survey
from connectors.mqtt.values import EARLIEST_TS, FAR_AHEAD_SECONDS, LARGEST_KW
from tests.support.decoding import NOW, Plant
from tests.support.scenarios import job
from tests.support.sparkplug import message, metric
from twin.telemetry import Event, Reading

METERS = [
    {"topic": "power", "value": ["a", "b.0"], "time": "t", "unit": "MW"},
    {"topic": "counter", "value": "e", "time": "t", "time_format": "%d.%m.%Y", "unit": "MWh"},
    {"topic": "plc", "value": "s", "job": "j", "operation": "o", "events": {"1": "started"}},
    {
        "preset": "telegraf",
        "topic": "telegraf",
        "value": "fields.kw",
        "unit": "kW",
        "machine": "saw",
    },
    {"preset": "kepware", "value": "kW", "unit": "kW", "machine": "@site"},
    {"preset": "tasmota", "device": "d", "switch": True},
]
SAMPLES = {
    "/machines/press/power": [{"ts": NOW, "kw": 1}],
    "/machines/press/event": {"ts": NOW, "type": "started", "job": "A", "operation": 1},
    "/machines/press/ack": {"id": "1", "accepted": True},
    "/supply": {"from": NOW, "to": NOW + 60, "limit_kw": 5, "id": "a", "withdraw": False},
    "/jobs": {"add": [job("A", ("press", 5, 9), due=60)], "cancel": ["B"]},
    "power": {"a": 1, "b": [2], "t": NOW},
    "counter": {"e": 1, "t": "01.07.2026"},
    "plc": {"s": 1, "j": "A", "o": 1},
    "telegraf": {"metrics": [{"name": "m", "tags": {}, "fields": {"kw": 1}, "timestamp": NOW}]},
    "iotgateway": {"values": [{"id": "kW", "v": 1, "q": True, "t": NOW * 1000}]},
    "tele/d/SENSOR": {"Time": "2026-07-01T09:00:00", "ENERGY": {"Power": 1}},
    "tele/d/LWT": {"state": "online"},
    "stat/d/POWER": "ON",
}
AWKWARD = [
    None,
    True,
    "",
    "²",
    "1e999",
    "9999-12-31T23:59:59",
    "\x00",
    -1,
    1e308,
    2**64,
    [],
    {},
    [[]],
]
ANYTHING = st.sampled_from(AWKWARD) | st.floats() | st.text(max_size=5)


def with_one_value_replaced(document, value):
    yield value
    if isinstance(document, dict | list):
        for key in document if isinstance(document, dict) else range(len(document)):
            for changed in with_one_value_replaced(document[key], value):
                copy = document.copy()
                copy[key] = changed
                yield copy


@st.composite
def damaged(draw, payload):
    start = draw(st.integers(0, len(payload)))
    return (
        payload[:start] + draw(st.binary(max_size=3)) + payload[start + draw(st.integers(0, 3)) :]
    )


def assert_sound(plant, topic, payload):
    for item in plant.send(topic, payload):
        if isinstance(item, Reading | Event):
            assert EARLIEST_TS <= item.ts <= NOW + FAR_AHEAD_SECONDS
        if isinstance(item, Reading):
            assert math.isfinite(item.kw) and abs(item.kw) <= LARGEST_KW
    assert "unexpected" not in plant.dropped, payload
    json.dumps(plant.decoder.snapshot(), allow_nan=False)
    survey = Survey()
    survey.hear(topic, payload, False)
    assert survey.topics[topic].messages == 1


@pytest.mark.parametrize("topic", SAMPLES)
def test_awkward_values_in_every_place(topic):
    plant = Plant(*METERS)
    for value in AWKWARD:
        for document in with_one_value_replaced(SAMPLES[topic], value):
            assert_sound(plant, topic, json.dumps(document).encode())


@given(ANYTHING, st.data())
def test_any_value_and_any_damage(value, data):
    plant = Plant(*METERS)
    for topic, sample in SAMPLES.items():
        document = data.draw(st.sampled_from(list(with_one_value_replaced(sample, value))))
        assert_sound(plant, topic, json.dumps(document).encode())
        assert_sound(plant, topic, data.draw(damaged(json.dumps(sample).encode())))
    assert_sound(plant, "telegraf", data.draw(damaged(b'm,a=b kw=1i,s="x" 1782889200')))


@given(st.data())
def test_damaged_sparkplug_in_any_order(data):
    plant = Plant({"preset": "sparkplug", "device": "plant/gw/press", "value": "p", "unit": "kW"})
    messages = [
        message("NBirth", 0, metric("bdSeq", 1, "INT64")),
        message("DBirth", 1, metric("p", 1, "INT16", alias=1)),
        message("DData", 2, metric(None, 2, "INT16", alias=1)),
        message("DDeath", 3),
        message("NDeath", None, metric("bdSeq", 1, "INT64")),
    ]
    for topic, payload in messages[:3] + data.draw(st.permutations(messages)):
        assert_sound(plant, topic, data.draw(st.just(payload) | damaged(payload)))


@given(st.text('ab ,="ü', min_size=1), st.text('ab ,="\\ü'), st.floats(allow_nan=False))
def test_line_protocol_gives_back_what_was_escaped(name, text, number):
    key = name.replace(",", r"\,").replace("=", r"\=").replace(" ", r"\ ")
    quoted = text.replace("\\", "\\\\").replace('"', r"\"")
    (record,) = telegraf_records(f'm,{key}={key} s="{quoted}",{key}={number!r} 5'.encode())
    assert record.fields["tags"] == {name: name}
    assert record.fields["fields"] == {"s": text, name: number}
