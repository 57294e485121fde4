import json

import pytest

from tests.support.decoding import NOW, Plant
from twin.control.messages import Command, Shed
from twin.telemetry import Ack, Event

STATES = {"RUN": "started", "idle": "finished", "3": "down"}
PLC = {"topic": "plc", "value": "state", "events": STATES, "job": "order", "operation": "step"}


def story(plant, *states):
    sent = (
        plant.send("plc", {"state": state, "order": order, "step": 1}) for state, order in states
    )
    return [(event.type, event.job) for events in sent for event in events]


def command(action, **keys):
    times = {"expires": "2026-07-01T09:01:00+02:00", "expires_ts": NOW + 60}
    return Command(id="c1", machine="press", action=action, reason="idle", **times, **keys)


def test_a_repeated_state_is_one_event_even_across_a_restart():
    plant = Plant(PLC)
    assert plant.send("plc", {"state": "run", "order": 7, "step": 2}) == [
        Event("press", NOW, "started", "7", 2)
    ]
    plant.restart()
    assert plant.send("plc", {"state": "RUN", "order": 7, "step": 2}) == []
    assert plant.send("plc", {"state": "IDLE", "step": 0}, at=9) == [
        Event("press", NOW + 9, "finished", "7", 2)
    ]


def test_an_operation_may_have_a_name_and_a_run_ends_with_the_pieces_that_it_made():
    plant = Plant(PLC | {"quantity": "pieces"})

    def told(state, step, pieces):
        events = plant.send("plc", {"state": state, "order": "A", "step": step, "pieces": pieces})
        return [(one.type, one.operation, one.operation_id, one.quantity) for one in events]

    assert told("RUN", "0020", 0) == [("started", 20, None, None)]
    assert told("RUN", "Mill", 40) == [("finished", 20, None, None), ("started", None, "Mill", 40)]
    plant.restart()
    assert told("RUN", "Turn", 40) == [
        ("finished", None, "Mill", 40),
        ("started", None, "Turn", 40),
    ]
    assert told("IDLE", "Turn", "38") == [("finished", None, "Turn", 38)]
    assert told("RUN", "0000", None) == [("started", None, None, None)]


def test_the_job_that_an_idle_machine_shows_is_not_finished():
    told = story(
        Plant(PLC), ("IDLE", "A"), ("RUN", "A"), ("SETUP", "B"), ("IDLE", "B"), ("IDLE", "C")
    )
    assert told == [("started", "A"), ("finished", "A")]


def test_a_new_job_ends_the_one_before():
    told = story(Plant(PLC), ("RUN", "A"), ("RUN", "B"))
    assert told == [("started", "A"), ("finished", "A"), ("started", "B")]


def test_work_goes_on_after_a_breakdown():
    told = story(Plant(PLC), ("RUN", "A"), (3, "A"), (3.0, "B"), ("RUN", "A"), ("IDLE", ""))
    assert [kind for kind, _ in told] == ["started", "down", "up", "finished"]


def test_a_retained_state_without_a_time_is_no_event():
    assert Plant(PLC).send("plc", {"state": "RUN"}, retained=True) == []


def test_a_job_tag_is_remembered_until_the_state_changes():
    plant = Plant(
        {"preset": "kepware", "value": "Run", "job": "Job", "events": {"true": "started"}}
    )
    assert plant.send("iotgateway", {"values": [{"id": "Job", "v": "A"}]}) == []
    plant.restart()
    assert plant.send("iotgateway", {"values": [{"id": "Run", "v": True}]})[0].job == "A"


def test_a_command_also_goes_to_the_relay_whose_state_acknowledges_it():
    plant = Plant({"preset": "tasmota", "device": "d", "switch": True})
    assert plant.send("stat/d/POWER", "ON") == []
    ours, theirs = plant.decoder.publications(command("turn_off"))
    assert ours.topic == "shopwatt/hall/machines/press/command"
    assert theirs == ("cmnd/d/POWER", b"OFF", False, NOW + 60, 0)
    assert plant.send("stat/d/POWER", "ON") == []
    assert plant.send("stat/d/POWER", "OFF") == [
        Ack("press", "c1", True),
        Event("press", NOW, "off"),
    ]

    assert plant.decoder.publications(command("turn_on"))[1].payload == b"ON"
    assert plant.send("stat/d/POWER", "ON", at=100) == [Ack("press", "c1", True)]
    plant.restart()
    assert plant.poll(at=399).inputs == []
    assert plant.poll(at=400).inputs == [Event("press", NOW + 400, "on")]


def test_a_shelly_is_told_when_to_wake_by_itself():
    plant = Plant({"preset": "shelly-em1", "device": "d", "switch": True})
    plant.poll()
    _, call = plant.decoder.publications(command("turn_off", ready_ts=NOW + 3600))
    assert json.loads(call.payload)["params"] == {"id": 0, "on": False, "toggle_after": 3300}


@pytest.mark.parametrize(
    "keys", [{"preset": "shelly-pro-3em"}, {"preset": "shelly-em1", "relay": 100}]
)
def test_the_relay_of_a_pro_3em_is_its_add_on(keys):
    plant = Plant(keys | {"device": "d", "switch": True})
    _, call = plant.decoder.publications(command("turn_on"))
    assert json.loads(call.payload)["params"] == {"id": 100, "on": True}
    answer = {"params": {"switch:100": {"id": 100, "output": True}}}
    assert Ack("press", "c1", True) in plant.send("d/events/rpc", answer)


def test_a_switch_of_ones_own_needs_no_meter_and_serves_only_its_machine():
    switch = {"topic": "plc/in", "off": '{"stop": "{id}", "till": "{ready}"}', "on": "go"}
    decoder = Plant({"switch": switch}).decoder
    order = command("turn_off", ready="10:00")
    assert json.loads(decoder.publications(order)[1].payload) == {"stop": "c1", "till": "10:00"}
    assert len(decoder.publications(order.model_copy(update={"machine": "saw"}))) == 1


def test_a_load_s_relay_is_paused_and_comes_back_across_a_restart():
    switch = {"topic": "chiller/set", "off": "off {off_seconds}", "on": "on"}
    loads = [{"id": "chiller", "kw": 40, "max_off_minutes": 10}]
    plant = Plant({"machine": "@load:chiller", "switch": switch}, loads=loads)

    def paused_until(seconds):
        shed = Shed(
            load="chiller", until="", until_ts=NOW + seconds, expires_ts=NOW + 60, reason=""
        )
        return [one.payload for one in plant.decoder.publications(shed)[1:]]

    plant.poll()
    assert (paused_until(300), paused_until(0), paused_until(200)) == (
        [b"off 300"],
        [b"on"],
        [b"off 200"],
    )
    plant.restart()
    sent = [[one.payload for one in plant.poll(at).publications] for at in (199, 200, 201)]
    assert sent == [[], [b"on"], []]
