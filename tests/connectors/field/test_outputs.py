"""Permits, turn-offs, pauses and set-points on their way to a Modbus device, on a virtual clock."""

import asyncio

import pytest

from connectors.field.device import DeviceError
from connectors.field.memory import FieldMemory
from connectors.field.outputs import DeviceOutputs
from tests.support.field import LEVERS, Field, command, configured, permit
from tests.support.modbus import Gateway, Libmodbus, SunSpecDevice
from tests.support.servers import wait_until
from twin.control.messages import Setpoint, Shed
from twin.telemetry import Ack, Event

BEAT = {"heartbeat": "holding 0 uint16"}
SWITCH = {"switch": {"write": "coil 1", "off": True, "on": False, "state": "discrete 0"}}
PAUSE = {"machine": "@load:chiller", "switch": {"write": "holding 1 int16", "off": 2, "on": 1}}
SETPOINT = {"write": "holding 2 int16 *10", "unit": "W", "sign": -1}
STORE = {"machine": "@battery:store"}
MODEL_124 = {"WChaMax": 1000, "WChaMax_SF": 2, "InOutWRte_SF": -2, "InOutWRte_RvrtTms": 0}


class Plc(Gateway):
    def __init__(self, runner):
        super().__init__()
        self.put("coil", 0, [0, 0, 0])
        self.put("discrete", 0, [1])
        self.put("holding", 0, [0, 0, 0])
        self.runner, self.now_ts, self.holds_lease, self.saved, self.device = (
            runner,
            0,
            True,
            None,
            None,
        )

    def map(self, *entries):
        """Start a daemon with these entries, and with what the last one saved."""
        at = {"modbus": self.address(), "timeout_seconds": 1}
        settings = configured(*(at | one for one in entries), **LEVERS).devices
        self.device = self.device or settings.devices()[self.address()]
        memory = FieldMemory(self.saved, self.save)
        now, may_write = (lambda: self.now_ts), (lambda: self.holds_lease)
        self.outputs = DeviceOutputs(
            self.device, settings.entries, settings.scenario, memory, now, may_write
        )

    def save(self, state):
        self.saved = state

    def at(self, now_ts, *messages):
        """The writes of one round."""
        self.now_ts, self.writes = now_ts, []
        for message in messages:
            self.outputs.take(message)
        self.runner.run(self.outputs.tend())
        return self.writes


@pytest.fixture
def plc():
    with asyncio.Runner() as runner, Plc(runner) as running:
        yield running
        runner.run(running.device.close())


def setpoint(kw, expires_ts):
    return Setpoint(battery="store", kw=kw, expires="", expires_ts=expires_ts, reason="")


def shed(until_ts):
    return Shed(load="chiller", until="", until_ts=until_ts, expires_ts=until_ts, reason="")


def test_advice_writes_nothing_but_a_mapped_permit(plc):
    plc.put("coil", 1, [1])
    plc.map(BEAT | SWITCH, PAUSE, STORE | {"setpoint": SETPOINT})
    assert plc.at(0, permit(True, 300)) == plc.at(10) == []
    plc.map(BEAT | SWITCH | {"permit": "coil 0"}, PAUSE, STORE | {"setpoint": SETPOINT})
    assert plc.at(0, permit(True, 300), permit(True, 300, "saw")) == [
        ("coil", 0, 1),
        ("holding", 0, 1),
    ]


def test_the_heartbeat_vouches_for_every_permit(plc):
    plc.map({"permit": "coil 0", "heartbeat": "coil 2"}, {"machine": "saw", "permit": "coil 1"})
    assert plc.at(0, permit(True, 300)) == [("coil", 0, 1)]
    assert plc.at(5, permit(False, 100, "saw")) == [("coil", 0, 1), ("coil", 1, 0), ("coil", 2, 1)]
    assert plc.at(6, permit(False, 300)) == [("coil", 0, 0)]
    assert plc.at(10) == [("coil", 0, 0), ("coil", 1, 0), ("coil", 2, 0)]
    plc.holds_lease = False
    assert plc.at(20) == []
    plc.holds_lease = True
    del plc.cells[1]["coil", 0]
    with pytest.raises(DeviceError, match=r"cannot write coil 0.*no such address"):
        plc.at(30)
    assert plc.writes == [("coil", 1, 0)]
    plc.put("coil", 0, [0])
    assert plc.at(100) == [("coil", 0, 0)]


def test_a_turn_off_is_written_once_and_ends_in_time_to_be_warm(plc):
    plc.map(BEAT | SWITCH)
    assert plc.at(0, command("turn_off", 0, ready_ts=3600)) == [("coil", 1, 1), ("holding", 0, 1)]
    plc.outputs.note_state("press", False)
    assert plc.at(3290) == [("holding", 0, 2)]
    assert plc.at(3300) == [("coil", 1, 0)]
    assert plc.at(3400) == []


@pytest.mark.parametrize("cause", ["refused", "restarted by hand", "turn_on", "daemon restarted"])
def test_a_turn_off_is_taken_back(plc, cause):
    plc.map(BEAT | SWITCH)
    plc.at(0, command("turn_off", 0, ready_ts=3600))
    for is_on in {"refused": [True], "restarted by hand": [False, True]}.get(cause, [False]):
        plc.outputs.note_state("press", is_on)
    if cause == "daemon restarted":
        plc.map(BEAT | SWITCH)
    assert plc.at(61, *[command("turn_on", 61)] * (cause == "turn_on"))[0] == ("coil", 1, 0)
    plc.map(BEAT | SWITCH)
    assert plc.at(200) == []


def test_a_turn_off_is_never_late_repeated_or_unsaved(plc):
    plc.map(BEAT | SWITCH)
    plc.stop()
    with pytest.raises(DeviceError, match="no connection"):
        plc.at(0, command("turn_off", 0))
    plc.start()
    assert plc.at(60) == [("coil", 1, 0)]
    plc.delays[1] = [1.1]
    with pytest.raises(DeviceError, match="no answer"):
        plc.at(100, command("turn_off", 100))
    assert ("coil", 1, 1) not in plc.at(110)
    plc.at(160)

    def full_disk(_):
        raise OSError

    plc.save = full_disk
    plc.map(BEAT | SWITCH)
    with pytest.raises(DeviceError, match="could not be saved"):
        plc.at(200, command("turn_off", 200))
    assert plc.writes == []


def test_pauses_and_set_points_end_by_themselves(plc):
    plc.only_function_6 = True
    plc.map(BEAT | PAUSE, STORE | {"setpoint": SETPOINT})
    assert plc.at(0, shed(600), setpoint(-50, 60))[:2] == [("holding", 1, 2), ("holding", 2, 5000)]
    assert plc.at(60) == [("holding", 2, 0), ("holding", 0, 2)]
    assert plc.at(70, shed(65)) == [("holding", 1, 1)]
    with pytest.raises(DeviceError, match="does not fit"):
        plc.at(80, setpoint(400, 140))
    assert plc.writes == []


def test_model_124_gets_its_timer_first_and_the_present_scale(plc):
    device = SunSpecDevice(plc, {1: {}, 124: MODEL_124})
    held = lambda *names: [device.get(124, name) for name in names]  # noqa: E731
    plc.map(STORE | {"preset": "sunspec", "setpoint": True})
    assert plc.at(0, setpoint(25, 120))[0] == (
        "holding",
        device.points[124, "InOutWRte_RvrtTms"][0],
        60,
    )
    assert held("OutWRte", "InWRte", "StorCtl_Mod") == [2500, -2500, 3]
    device.set(124, InOutWRte_SF=0)
    plc.at(30)
    assert held("OutWRte", "InOutWRte_RvrtTms") == [25, 60]
    plc.at(119.9, setpoint(-500, 120))
    assert held("OutWRte", "InWRte", "InOutWRte_RvrtTms") == [-100, 100, 1]
    plc.at(120)
    assert held("StorCtl_Mod") == [0]


def test_model_704_reverts_to_being_disabled(plc):
    device = SunSpecDevice(
        plc, {124: MODEL_124, 704: {"WSet_SF": 1, "WSetRvrtTms": 0, "WSetEnaRvrt": 1}}
    )
    plc.map(STORE | {"preset": "sunspec", "setpoint": True})
    plc.at(0, setpoint(-80, 40))
    names = ("WSet", "WSetMod", "WSetEna", "WSetRvrtTms", "WSetEnaRvrt")
    assert [device.get(704, name) for name in names] == [-8000, 1, 1, 40, 0]
    assert plc.at(40) == [("holding", device.points[704, "WSetEna"][0], 0)]


@pytest.mark.parametrize("timer", [0xFFFF, 0])
def test_a_battery_without_a_working_timer_gets_no_set_point(plc, timer):
    device = SunSpecDevice(plc, {124: MODEL_124 | {"InOutWRte_RvrtTms": timer, "StorCtl_Mod": 0}})
    plc.ignored = {("holding", device.points[124, "InOutWRte_RvrtTms"][0])}
    plc.map(STORE | {"preset": "sunspec", "setpoint": True})
    with pytest.raises(DeviceError, match="revert timer"):
        plc.at(0, setpoint(25, 120))
    assert (device.get(124, "StorCtl_Mod"), device.get(124, "OutWRte")) == (0, -0x8000)


def test_the_state_acknowledges_a_command():
    with Gateway() as gateway:
        gateway.put("coil", 1, [0])
        gateway.put("holding", 0, [0])
        gateway.put("discrete", 0, [1])
        with Field({"modbus": gateway.address()} | BEAT | SWITCH) as field:
            field.send(command("turn_off", field.now()))
            wait_until(lambda: gateway.get("coil", 1))
            assert field.inputs == []
            gateway.put("discrete", 0, [0])
            wait_until(lambda: field.of(Event))
            gateway.put("discrete", 0, [1])
            wait_until(lambda: not gateway.get("coil", 1))
    assert field.of(Ack) == [Ack("press", "turn_off", True)]
    assert [event.type for event in field.of(Event)] == ["off"]


def test_libmodbus_takes_the_writes():
    with Libmodbus() as server:
        at = {"modbus": server.address}
        written = {"write": "holding 8 float32 low-first", "unit": "kW"}
        read_back = STORE | {"setpoint": written, "value": written["write"], "unit": "kW"}
        lamp = {"permit": "coil 3", "value": "coil 3", "unit": "kW"}
        with Field(at | BEAT | read_back, at | lamp, **LEVERS) as field:
            field.send(setpoint(-12.5, field.now() + 60))
            field.send(permit(True, field.now() + 60))
            field.reads(-12.5, "@battery:store")
            field.reads(1)
