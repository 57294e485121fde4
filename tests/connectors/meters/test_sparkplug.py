import pytest

from connectors.mqtt.topics import covers
from tests.support.decoding import NOW, Plant
from tests.support.sparkplug import message, metric, peer
from twin.telemetry import SITE, Event, MeterStatus, Reading

PRESS = {"preset": "sparkplug", "device": "plant/gw/press", "value": "Power/kW", "unit": "kW"}
ONLINE, OFFLINE = (MeterStatus("press", NOW, online, True) for online in (True, False))


def birth_number(number):
    return metric("bdSeq", number, "INT64")


def be_born(plant, first=0, alias=7):
    plant.send(*message("NBirth", first, birth_number(4)))
    declared = [metric("Power/kW", 18.25, "FLOAT", at=-900, alias=alias), metric("V", 400, alias=0)]
    return plant.send(*message("DBirth", (first + 1) % 256, *declared))


def data(seq, kw, at=0, alias=7, **keys):
    return message("DData", seq, metric(None, kw, "FLOAT", at, alias=alias, **keys), at=at)


@pytest.fixture
def plant():
    plant = Plant(PRESS)
    be_born(plant)
    return plant


def test_a_birth_gives_the_present_value_and_silence_means_unchanged():
    online, reading = be_born(Plant(PRESS))
    assert (online, reading) == (ONLINE, Reading("press", NOW, 18.25))


def test_every_topic_of_the_node_is_subscribed(plant):
    for topic, _ in (message("NBirth", 0), data(2, 1)):
        assert any(covers(one, topic) for one in plant.decoder.subscriptions)


def test_aliases_are_rebuilt_at_each_birth(plant):
    assert plant.send(*data(2, 21)) == [Reading("press", NOW, 21)]
    assert plant.send(*data(3, 400, alias=0)) == []
    be_born(plant, alias=9)
    assert plant.send(*data(2, 5, alias=7)) == []
    assert plant.send(*data(3, 6, alias=9)) == [Reading("press", NOW, 6)]
    assert plant.poll(at=60) == ([], [], [])


def test_a_late_subscriber_asks_for_a_rebirth_ever_less_often():
    plant = Plant(PRESS)
    assert plant.send(*data(80, 21)) == []
    assert plant.dropped == {"no_birth": 1}
    (request,) = plant.poll().publications
    assert (request.topic, request.qos, request.retain) == ("spBv1.0/plant/NCMD/gw", 0, False)
    (asked,) = peer().NCmd.decode(request.payload).metrics
    assert (asked.name, asked.value) == ("Node Control/Rebirth", True)
    assert [second for second in range(1, 80) if plant.poll(second).publications] == [10, 30, 70]


def test_the_sequence_starts_anywhere_and_wraps():
    plant = Plant(PRESS)
    be_born(plant, first=253)
    assert all(plant.send(*data(seq, 1)) for seq in (255, 0, 1))
    assert plant.poll(at=60).publications == []


def test_only_a_gap_that_stays_brings_a_rebirth(plant):
    assert plant.send(*data(3, 2, at=1), at=1) and plant.send(*data(2, 1), at=1)
    assert plant.send(*data(3, 2, at=1), at=1) == []
    assert plant.poll(at=10).publications == []
    assert plant.send(*data(5, 3, at=10), at=10)
    assert plant.poll(at=11).publications == []
    assert len(plant.poll(at=12).publications) == 1


def test_other_devices_count_in_the_sequence(plant):
    plant.send(*message("DData", 2, metric("Power/kW", 99), device="oven"))
    assert plant.send(*data(3, 1)) == [Reading("press", NOW, 1)]
    assert plant.poll(at=60).publications == []


def test_only_the_death_of_the_present_birth_counts(plant):
    assert plant.send(*message("NDeath", None, birth_number(3))) == []
    assert plant.send(*message("NDeath", None, birth_number(4))) == [OFFLINE]
    assert plant.poll(at=60).publications == []
    assert be_born(plant)[0] == ONLINE


def test_a_device_dies_alone():
    plant = Plant(PRESS, PRESS | {"machine": "saw", "device": "plant/gw/saw"})
    be_born(plant)
    plant.send(*message("DBirth", 2, metric("Power/kW", 1), device="saw"))
    assert plant.send(*message("DDeath", 3)) == [OFFLINE]


def test_a_device_that_is_not_born_again_is_gone(plant):
    assert plant.send(*message("NBirth", 0, birth_number(5))) == []
    assert [status.online for status in plant.poll(at=10).inputs] == [False]


def test_a_node_that_died_while_we_were_cut_off_is_found_out(plant):
    plant.decoder.reconnected()
    assert len(plant.poll().publications) == 1
    assert [status.online for status in plant.poll(at=10).inputs] == [False]


def test_history_is_stored_but_never_replaces_the_live_value(plant):
    assert plant.send(*data(2, 3, at=-60, is_historical=True)) == [Reading("press", NOW - 60, 3)]
    assert plant.send(*data(3, 3, at=5, is_historical=True), at=9) == []
    assert plant.send(*data(4, -9, at=-30, is_historical=True)) == []


def test_null_is_no_value_and_not_zero(plant):
    assert plant.send(*data(2, None, is_null=True)) == [OFFLINE]
    assert plant.send(*data(3, 0)) == [ONLINE, Reading("press", NOW, 0)]


@pytest.mark.parametrize(
    ("datatype", "value"),
    [("INT8", -128), ("INT16", -12), ("INT32", -70_000), ("INT64", -5), ("UINT16", 65_000)],
)
def test_integers_keep_the_sign_of_their_births_datatype(datatype, value):
    plant = Plant(PRESS | {"machine": "@site", "device": "plant/gw"})
    plant.send(*message("NBirth", 0, metric("Power/kW", 1, datatype, alias=1)))
    change = message("NData", 1, metric(None, value, datatype, alias=1))
    assert plant.send(*change) == [Reading(SITE, NOW, value)]


def test_a_state_and_a_job_become_events():
    keys = {"value": "Running", "job": "Order", "events": {"true": "started", "false": "finished"}}
    plant = Plant({"preset": "sparkplug", "device": "plant/gw", **keys})
    declared = [metric("Running", False, "BOOLEAN", alias=1), metric("Order", "Ä-1", "STRING")]
    assert plant.send(*message("NBirth", 0, *declared)) == []
    change = message("NData", 1, metric(None, True, "BOOLEAN", alias=1))
    assert plant.send(*change) == [Event("press", NOW, "started", "Ä-1")]


@pytest.mark.parametrize(("code", "good"), [(0, False), (500, False), (192, True)])
def test_a_value_of_bad_or_stale_quality_is_no_reading(plant, code, good):
    topic, payload = data(2, 0)
    document = peer()._protobuf.Payload.FromString(payload)
    properties = document.metrics[0].properties
    properties.keys.extend(["engLow", "Quality"])
    for number in (0, code):
        properties.values.add(type=3, int_value=number)
    told = plant.send(topic, document.SerializeToString())
    assert told == ([Reading("press", NOW, 0)] if good else [OFFLINE])
    assert plant.send(*data(3, 21))[-1] == Reading("press", NOW, 21)
