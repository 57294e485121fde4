import pytest

from connectors.meters.presets import PRESETS
from connectors.mqtt.topics import covers
from tests.support.decoding import NOW, Plant
from twin.errors import InputError
from twin.telemetry import SITE, MeterStatus, Reading

BARE = {"topic": "m", "unit": "kW"}
STAMPED = BARE | {"value": "kw", "time": "t"}
TASMOTA = {"preset": "tasmota", "device": "d"}
MS = int(NOW * 1000)


def readings(items):
    return [(item.ts - NOW, round(item.kw, 9)) for item in items if isinstance(item, Reading)]


DEVICES = [
    ({"preset": "shelly-pm", "device": "d"}, "shellies/d/relay/0/power", "42.5", 30, 0.0425),
    (
        {"preset": "shelly-plus-pm", "device": "d", "channel": 1},
        "d/events/rpc",
        {"params": {"ts": NOW, "switch:1": {"id": 1, "apower": 180}}},
        0,
        0.18,
    ),
    (
        {"preset": "shelly-em", "device": "d", "channel": 1},
        "shellies/d/emeter/1/power",
        "4210.5",
        30,
        4.2105,
    ),
    (
        {"preset": "shelly-pro-3em", "device": "d"},
        "d/events/rpc",
        {
            "method": "NotifyStatus",
            "params": {"ts": NOW + 0.25, "em:0": {"n_current": None, "total_act_power": 9100.5}},
        },
        0.25,
        9.1005,
    ),
    (
        {"preset": "shelly-em1", "device": "d", "channel": 2},
        "d/events/rpc",
        {"params": {"ts": NOW, "em1:2": {"act_power": 700}}},
        0,
        0.7,
    ),
    (
        TASMOTA,
        "tele/d/SENSOR",
        {"Time": "2026-07-01T09:00:00", "ENERGY": {"Power": [900, 1000, 1100]}},
        0,
        3,
    ),
    (
        {"preset": "zigbee2mqtt", "device": "a/b"},
        "zigbee2mqtt/a/b",
        {"power": 310, "last_seen": MS},
        0,
        0.31,
    ),
    (
        {"preset": "zigbee2mqtt", "device": "d"},
        "zigbee2mqtt/d",
        {"power": 310, "last_seen": "2026-07-01T07:00:00.000Z"},
        0,
        0.31,
    ),
    ({"preset": "zigbee2mqtt", "device": "d"}, "zigbee2mqtt/d", {"power": 310}, 30, 0.31),
    (
        {"preset": "esphome", "device": "d", "unit": "W"},
        "d/sensor/power/state",
        "2500.5",
        30,
        2.5005,
    ),
    (
        BARE | {"preset": "telegraf", "value": "fields.kw", "where": {"tags.id": "a b"}},
        "m",
        f'p,id=x kw=1 {MS}000000\np,id=a\\ b note="kw=9, \\"x\\"",kw=7i {MS}000000\n',
        0,
        7,
    ),
    (
        BARE | {"preset": "telegraf", "value": "fields.kw"},
        "m",
        {"metrics": [{"fields": {"kw": 6.5}, "timestamp": int(NOW)}]},
        0,
        6.5,
    ),
    (
        BARE | {"preset": "telegraf", "value": "fields.kw"},
        "m",
        f'{{"fields":{{"v":1}}}}\n{{"fields":{{"kw":4}},"timestamp":{MS}}}',
        0,
        4,
    ),
    (
        {"preset": "kepware", "value": "A.B.kW", "unit": "kW"},
        "iotgateway",
        {
            "timestamp": MS + 900,
            "values": [
                {"id": "A.B.kW", "v": 8, "q": True, "t": MS},
                {"id": "A.C.kW", "v": 1, "q": True, "t": MS},
            ],
        },
        0,
        8,
    ),
    (BARE | {"preset": "umh"}, "m", {"timestamp_ms": MS, "value": 3}, 0, 3),
    (BARE | {"preset": "umh", "value": "load"}, "m", {"timestamp_ms": MS, "load": 3}, 0, 3),
    (
        BARE | {"value": "$.a[1].b.c", "unit": "MW", "sign": -1, "scale": 2},
        "m",
        {"a": [0, {"b.c": "-0.004"}]},
        30,
        8,
    ),
    (
        STAMPED | {"records": "rows", "where": {"id": 2}},
        "m",
        {"rows": [{"id": 1, "kw": 1}, {"id": "2", "kw": 2, "t": NOW}]},
        0,
        2,
    ),
    (
        STAMPED | {"time_format": "%d.%m.%Y %H:%M", "timezone": "Asia/Seoul"},
        "m",
        {"kw": 1, "t": "01.07.2026 16:00"},
        0,
        1,
    ),
]


@pytest.mark.parametrize(("entry", "topic", "payload", "second", "kw"), DEVICES)
def test_each_kind_of_payload(entry, topic, payload, second, kw):
    plant = Plant(entry)
    assert topic in plant.decoder.subscriptions
    assert readings(plant.send(topic, payload, at=30)) == [(second, kw)]
    assert plant.dropped == {}


def test_no_preset_goes_untested():
    tested = {entry.get("preset") for entry, *_ in DEVICES}
    assert set(PRESETS) - tested == {"shelly-3em", "sparkplug"}  # These have tests of their own.


def test_a_berlin_meters_nine_o_clock_is_seven_utc():
    payload = {"Time": "2026-07-01T09:00:00", "ENERGY": {"Power": 1000}}
    (reading,) = Plant(TASMOTA).send("tele/d/SENSOR", payload, at=500)
    assert reading.ts % 86_400 == 7 * 3600


@pytest.mark.parametrize(
    "stamp", ["1970-01-01T00:00:41", "2000-01-01T00:03:00", "2036-02-07T07:28:16"]
)
def test_an_unset_clock_is_flagged_and_blocks_nothing(stamp):
    plant = Plant(STAMPED)
    assert readings(plant.send("m", {"t": stamp, "kw": 1})) == [(0, 1)]
    assert plant.flags() == [("meter_clock", "press", True)]
    assert readings(plant.send("m", {"t": NOW + 70, "kw": 2}, at=75)) == [(70, 2)]
    assert plant.flags() == [("meter_clock", "press", False)]


def test_a_retained_value_with_no_stamp_is_not_a_new_reading_after_a_restart():
    plant = Plant(STAMPED)
    assert plant.send("m", {"kw": 7})
    plant.restart()
    assert plant.send("m", {"kw": 7}, at=3600, retained=True) == []
    assert readings(plant.send("m", {"kw": 7, "t": NOW}, at=3600, retained=True)) == [(0, 7)]


def test_5000_w_and_5_kw_make_10_kw():
    plant = Plant({"topic": "a", "unit": "W"}, {"topic": "b", "unit": "kW"})
    assert plant.send("a", "5000") == []
    assert readings(plant.send("b", "5", at=1)) == [(1, 10)]


def test_a_sum_stops_while_a_phase_is_silent_or_has_no_value():
    plant = Plant({"preset": "shelly-3em", "device": "d"})

    def phase(number, watts, at):
        return readings(plant.send(f"shellies/d/emeter/{number}/power", watts, at))

    assert [phase(number, "1000", 0) for number in range(3)] == [[], [], [(0, 3)]]
    assert phase(1, "2000", 30) == [(30, 4)]
    assert phase(2, "nan", 31) + phase(1, "2000", 32) == []
    assert phase(2, "500", 33) == [(33, 3.5)]
    assert phase(0, "1000", 2000) == []


def test_phases_that_come_in_lists_are_added_at_their_own_times():
    plant = Plant(STAMPED | {"topic": ["a", "b"]})
    plant.send("a", [{"t": NOW + n, "kw": n} for n in range(3)], at=5)
    sums = plant.send("b", [{"t": NOW + n, "kw": 10 * n} for n in range(3)], at=5)
    assert readings(sums) == [(0, 0), (1, 11), (2, 22)]


def test_a_phase_that_is_left_out_keeps_its_value():
    plant = Plant(BARE | {"value": ["l1", "l2"], "on_change": True})
    plant.send("m", {"l1": 1, "l2": 2})
    assert readings(plant.send("m", {"l2": 5}, at=5000)) == [(5000, 6)]


def test_a_machine_at_minus_12_kw_is_flagged_and_gains_us_no_headroom():
    plant = Plant(BARE, BARE | {"machine": "@site", "topic": "main"})
    assert plant.send("m", "-12") == []
    assert plant.flags() == [("negative_power", "press", True)]
    assert plant.send("main", "-12") == [Reading(SITE, NOW, -12)]


def test_a_topic_removed_from_the_settings_is_no_longer_ingested():
    plant = Plant(BARE, BARE | {"machine": "saw", "topic": "kept"})
    assert plant.send("m", "1")
    plant.restart(BARE | {"machine": "saw", "topic": "kept"})
    assert plant.decoder.dropped_subscriptions == ["m"]
    assert not any(covers(one, "m") for one in plant.decoder.subscriptions)
    assert plant.send("m", "1") == []


def test_silence_is_trusted_only_while_the_device_is_known_to_be_there():
    plant = Plant({"preset": "shelly-pro-3em", "device": "d"})
    payload = {"params": {"em:0": {"total_act_power": 1000}}}
    assert plant.send("d/events/rpc", payload)[0] == MeterStatus("press", NOW, True, True)
    assert plant.send("d/events/rpc", {"params": {"sys": {}}}) == []
    assert plant.send("d/online", "false") == [MeterStatus("press", NOW, False, True)]
    assert plant.send("d/online", "true") == []
    assert plant.send("d/events/rpc", payload)[0].online
    assert not Plant(BARE | {"on_change": True}).send("m", "1")[0].on_change


def test_silence_is_no_longer_trusted_once_the_settings_change():
    plant = Plant({"preset": "shelly-pro-3em", "device": "d"})
    plant.restart()
    assert plant.poll().inputs == []
    plant.restart(BARE)
    assert plant.poll().inputs == [MeterStatus("press", NOW, True, on_change=False)]


def test_kepware_repeats_tags_and_marks_bad_quality():
    plant = Plant({"preset": "kepware", "value": "kW", "unit": "kW"})
    tags = [{"id": "kW", "v": n, "q": n != 2, "t": MS - 1000 * n} for n in (1, 2, 3)]
    assert readings(plant.send("iotgateway", {"values": tags})) == [(-3, 3), (-1, 1)]
    assert plant.dropped == {"no_value": 1}


def test_a_misspelt_path_is_told(caplog):
    assert Plant(BARE | {"value": "powr"}).send("m", {"power": 1}) == []
    assert "nothing at 'powr'" in caplog.text


def test_one_entry_can_serve_every_machine():
    plant = Plant({"machine": None, "preset": "tasmota", "device": "{machine}"})
    assert plant.send("tele/saw/SENSOR", {"ENERGY": {"Power": 500}}) == [Reading("saw", NOW, 0.5)]
    assert "tele/press/SENSOR" in plant.decoder.subscriptions


def test_a_wildcard_finds_a_meter_whose_topic_is_not_known_or_changes():
    telegraf = {"preset": "telegraf", "value": "fields.kw", "unit": "kW", "machine": None}
    plant = Plant(
        telegraf | {"where": {"tags.id": "{machine}"}},
        BARE | {"machine": "@site", "topic": "telegraf/main"},
    )
    assert "telegraf/#" in plant.decoder.other_subscriptions
    assert "telegraf/main" not in plant.decoder.subscriptions
    for at, host in enumerate(["old", "old", "new", "new"]):
        assert plant.send(f"telegraf/{host}/cpu", "cpu idle=9", at) == []
        assert plant.send(f"telegraf/{host}/m", "m,id=saw kw=4", at) == [
            Reading("saw", NOW + at, 4)
        ]
    assert plant.send("telegraf/main", "7") == [Reading(SITE, NOW, 7)]
    assert plant.send("/machines/saw/power", {"kw": 1}) == [Reading("saw", NOW, 1)]
    assert plant.flags() == []


def test_phases_under_one_wildcard_are_not_taken_for_one_meter():
    plant = Plant(BARE | {"topic": "m/+"})
    sent = [readings(plant.send(f"m/{at % 3}", "5", at)) for at in range(9)]
    assert sent[3:] == [[]] * 6
    (flag,) = plant.poll().flags
    assert flag.kind == "meter_ambiguous" and "list them" in flag.message
    assert readings(plant.send("m/2", "5", at=1000)) == [(1000, 5)]
    assert plant.flags() == [("meter_ambiguous", "press", False)]


def test_a_feeder_has_a_meter_that_may_feed_in():
    entry = BARE | {"machine": "@feeder:hot"}
    feeders = [{"id": "hot", "machines": ["press"], "limit_kw": 9}]
    assert Plant(entry, feeders=feeders).send("m", "-2") == [Reading("@feeder:hot", NOW, -2)]
    with pytest.raises(InputError, match="a feeder has no events"):
        Plant({"machine": "@feeder:hot", "topic": "m", "events": {"1": "on"}}, feeders=feeders)


@pytest.mark.parametrize(
    ("quality", "good"), [("true", True), (192, True), ("false", False), (0, False), (64, False)]
)
def test_kepware_quality_from_a_template_of_ones_own(quality, good):
    plant = Plant({"preset": "kepware", "value": "kW", "unit": "kW"})
    sent = plant.send("iotgateway", {"values": [{"id": "kW", "v": 3, "q": quality}]})
    assert bool(readings(sent)) == good


def test_workers_get_only_the_topics_that_need_no_memory():
    decoder = Plant(BARE, {"machine": "saw", "topic": "counter", "unit": "kWh"}).decoder
    shared, kept = set(decoder.power_subscriptions()), set(decoder.other_subscriptions)
    assert "m" in shared - kept
    assert "counter" in kept - shared
    assert shared | kept == set(decoder.subscriptions)
    assert decoder.power_subscriptions(["saw"]) == ["shopwatt/hall/machines/saw/power"]


@pytest.mark.parametrize(
    ("entries", "message"),
    [
        ([{"topic": "m"}], "unit: needed"),
        ([{"preset": "esphome", "device": "d"}], "unit: needed"),
        ([{"unit": "kW"}], "topic: this key is required"),
        ([BARE | {"machine": "pres"}], r"meters\[1\].machine: .*did you mean 'press'"),
        ([{"preset": "tasmotta"}], "did you mean 'tasmota'"),
        ([{"preset": "tasmota"}], "device: the preset tasmota needs"),
        ([BARE | {"vlaue": "p"}], "did you mean 'value'"),
        ([BARE | {"topic": "a/b+"}], "a whole level"),
        ([BARE | {"topic": "+/+/supply"}], "would also take in"),
        ([BARE | {"machine": "@feeder:x"}], "unknown machine"),
        ([BARE | {"timezone": "Berlin"}], "unknown time zone"),
        ([BARE | {"switch": True}], "needs a `preset`"),
        ([BARE | {"machine": None}], "give `machine`"),
        ([BARE, BARE], r"meters\[2\]: counts a value of 'press' twice"),
        ([{"preset": "sparkplug", "device": "node", "value": "p", "unit": "W"}], "group/node"),
    ],
)
def test_bad_entries_name_the_place_and_the_cause(entries, message):
    with pytest.raises(InputError, match=message):
        Plant(*entries)
