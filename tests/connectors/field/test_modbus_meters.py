"""Modbus meters over real sockets, and each way in which one can mislead."""

import subprocess

import pytest
from hypothesis import given
from hypothesis import strategies as st

from connectors.field.registers import register_of
from connectors.field.simulated_meters import SimulatedMeters
from tests.support.field import LEVERS, Field, configured
from tests.support.modbus import Gateway, Libmodbus, SunSpecDevice, words
from tests.support.servers import free_port, program, wait_until
from twin.telemetry import Event, Reading

# 12.5 kW and 1,000 kWh, with the count 1 kWh later.
METERS = {
    "eastron-sdm630": ("input", 52, words("f", 12500), 72, words("f", 1000), words("f", 1001)),
    "janitza-umg96": (
        "holding",
        19026,
        words("f", 12500),
        19068,
        words("f", 1e6),
        words("f", 1001e3),
    ),
    "siemens-pac": ("holding", 65, words("f", 12500), 801, words("d", 1e6), words("d", 1001e3)),
    "schneider-iem3000": (
        "holding",
        3059,
        words("f", 12.5),
        3203,
        words("q", 10**6),
        words("q", 1001000),
    ),
    "gavazzi-em340": ("input", 40, [0xE848, 1], 52, [10000, 0], [10010, 0]),
    "abb-b23": (
        "holding",
        23316,
        words("i", 1250000),
        20480,
        words("Q", 10**5),
        words("Q", 100100),
    ),
}


@pytest.fixture
def gateway():
    with Gateway() as running:
        yield running


def kw_at(gateway, address=0, unit=1, **keys):
    value = f"holding {address} float32"
    return {"modbus": gateway.address(unit), "value": value, "unit": "kW", **keys}


def mbpoll(port, *arguments, values=()):
    line = [
        program("mbpoll"),
        "-0",
        "-1",
        "-o",
        "9",
        "-p",
        str(port),
        *arguments,
        "127.0.0.1",
        *values,
    ]
    return subprocess.check_output(line, text=True).split()[-1]


@pytest.mark.parametrize("preset", METERS)
def test_a_preset_reads_power_and_energy(gateway, preset):
    table, power_at, power, energy_at, count, later = METERS[preset]
    gateway.put(table, power_at, power)
    gateway.put(table, energy_at, count)
    meter = {"modbus": gateway.address(), "preset": preset}
    with Field(meter | {"scale": 2}, meter | {"machine": "saw", "value": "energy"}) as field:
        field.reads(25)
        wait_until(lambda: len(field.kw()) > 2)
        field.ahead_seconds = 360
        gateway.put(table, energy_at, later)
        wait_until(lambda: max(field.kw("saw"), default=0) == pytest.approx(10, rel=0.05))
    assert gateway.writes == []


@pytest.mark.parametrize(
    ("kind", "held"),
    [
        *(("int16", [0x8000]), ("int16", [0x7FFF]), ("uint16", [0xFFFF])),
        *(("int32", [0x8000, 0]), ("int32 *0.01", [0x7FFF, 0xFFFF]), ("uint32", [0xFFFF] * 2)),
        *(("int32 low-first", [0xFFFF, 0x7FFF]), ("uint64", [0x7FFF, *[0xFFFF] * 3])),
        *(("float32", [0x7FC0, 0]), ("float32", [0x7F80, 0]), ("float32", words("f", 1e-19))),
    ],
)
def test_the_ways_to_say_no_value(kind, held):
    assert register_of(f"holding 0 {kind}").decode(held) is None


@given(
    st.sampled_from(["int16", "int32", "int64", "float32", "float64"]),
    st.sampled_from(["", "low-first"]),
    st.integers(-32000, 32000),
)
def test_a_number_is_read_as_it_was_written(kind, order, tenths):
    register = register_of(f"holding 7 {kind} {order} *0.1")
    assert register.decode(register.encode(tenths / 10)) == pytest.approx(tenths / 10)
    assert register_of(str(register)) == register


def test_a_sum_pauses_while_one_part_has_no_value_or_is_away(gateway):
    gateway.put("holding", 0, words("f", 1) + words("f", 2))
    gateway.put("holding", 0, words("f", 4), unit=2)
    phases = kw_at(gateway, value=["holding 0 float32", "holding 2 float32"])
    with Field(phases, kw_at(gateway, unit=2)) as field:
        for fail in (
            lambda: gateway.put("holding", 0, words("f", float("nan")), unit=2),
            lambda: gateway.cells[2].pop(("holding", 1)),
        ):
            field.reads(7)
            fail()
            field.misses()
            known = len(field.kw())
            field.misses()
            field.misses()
            assert len(field.kw()) == known
            gateway.put("holding", 0, words("f", 4), unit=2)
        field.reads(7)
    assert set(field.kw()) == {7}


@pytest.mark.parametrize("fault", ["restart", "out_of_step", "short", "silent"])
def test_a_fault_gives_no_number_and_ends_by_itself(gateway, fault):
    gateway.put("holding", 0, words("f", 5))
    with Field(kw_at(gateway, timeout_seconds=0.2)) as field:
        field.reads(5)
        if fault == "restart":
            gateway.stop()
        else:
            setattr(gateway, fault, {1} if fault == "silent" else True)
        field.misses()
        gateway.put("holding", 0, words("f", 6))
        gateway.short, gateway.silent = False, set()  # Only a new connection ends `out_of_step`.
        if fault == "restart":
            gateway.start()
        field.reads(6)
    assert set(field.kw()) == {5, 6}


@pytest.mark.parametrize("rtu", [False, True])
def test_a_late_answer_is_not_taken_for_the_next(rtu):
    with Gateway(rtu) as gateway:
        gateway.put("holding", 0, words("f", 5))
        gateway.put("holding", 10, words("f", 80))
        saw = kw_at(gateway, 10, machine="saw", timeout_seconds=0.3)
        with Field(kw_at(gateway, timeout_seconds=0.3), saw) as field:
            field.reads(5)
            gateway.delays[1] = [0.2, 0.4]  # The next request is still open when the late one ends.
            field.misses()
            field.reads(5)
            field.reads(80, "saw")
        assert (set(field.kw()), set(field.kw("saw"))) == ({5}, {80})


def test_a_gateway_that_hangs_holds_up_no_other(gateway):
    gateway.put("holding", 0, words("f", 5))
    with Gateway() as hung:
        hung.silent = {1}
        with Field(kw_at(hung, machine="saw", timeout_seconds=30), kw_at(gateway)) as field:
            wait_until(lambda: hung.requests and len(field.kw()) > 5, 25)
            assert len(hung.requests) == 1


def test_dead_units_leave_the_line_to_the_living(gateway):
    gateway.put("holding", 0, words("f", 5))
    gateway.silent = {2, 3, 4}
    dead = [kw_at(gateway, unit=unit, machine="saw", timeout_seconds=0.1) for unit in (2, 3, 4)]
    with Field(kw_at(gateway, timeout_seconds=0.1, every_seconds=0.02), *dead):
        wait_until(lambda: [unit for unit, _ in gateway.requests].count(4) == 2)
    units = [unit for unit, _ in gateway.requests]
    assert units.count(1) > len(units) / 2


def test_states_and_jobs_become_events(gateway):
    def show(state, job):
        gateway.put("holding", 10, [state << 3, *words("4s", job)])

    keys = {"value": "holding 10 bit3", "job": "holding 11 text4"}
    show(1, b"A-1")
    with Field(
        {"modbus": gateway.address(), "events": {"true": "started", "0": "finished"}, **keys}
    ) as field:
        wait_until(lambda: field.of(Event))
        show(0, b"B-2 ")
        wait_until(lambda: len(field.of(Event)) == 2)
        show(1, b"B-2 ")
        wait_until(lambda: len(field.of(Event)) == 3)
    told = [(event.type, event.job) for event in field.of(Event)]
    assert told == [("started", "A-1"), ("finished", "A-1"), ("started", "B-2")]


@pytest.mark.parametrize("base", [40000, 0, 50000])
def test_a_sunspec_meter_is_followed_through_new_scale_factors_and_firmware(gateway, base):
    device = SunSpecDevice(gateway, {1: {}, 203: {"W": 1250, "W_SF": 1}}, base)
    with Field({"modbus": gateway.address(), "preset": "sunspec"}) as field:
        field.reads(12.5)
        at, _ = device.points[203, "W"]
        gateway.put("holding", at, [400, 0, 0, 0, 2])
        field.reads(40)
        device.set(203, W_SF=-0x8000)
        field.misses()
        SunSpecDevice(gateway, {1: {}, 103: {"W": 999, "W_SF": 0}, 213: {"W": 7000}}, base)
        field.reads(7)
    assert set(field.kw()) == {12.5, 40, 7}


@pytest.mark.parametrize("model", [201, 211])
def test_a_sunspec_counter_of_zero_is_no_count(gateway, model):
    scale = {"TotWh_SF": 0} if model == 201 else {}
    device = SunSpecDevice(gateway, {model: {"TotWhImp": 0, **scale}})
    with Field({"modbus": gateway.address(), "preset": "sunspec", "value": "energy"}) as field:
        field.misses()
        device.set(model, TotWhImp=50_000)
        asked = len(gateway.requests)
        wait_until(lambda: len(gateway.requests) > asked + 2)
        field.ahead_seconds = 3600
        device.set(model, TotWhImp=53_000)
        wait_until(lambda: max(field.kw(), default=0) == pytest.approx(3, rel=0.05))


@pytest.mark.parametrize(
    "models",
    [
        {701: {"W": -300, "W_SF": 2}, 713: {"SoC": 455, "Pct_SF": -1}},
        {103: {"W": -30000, "W_SF": 0}, 124: {"ChaState": 4550, "ChaState_SF": -2}},
        {113: {"W": -30000}, 802: {"SoC": 455, "SoC_SF": -1}},
    ],
)
def test_a_sunspec_battery_gives_its_power_and_charge(gateway, models):
    SunSpecDevice(gateway, models)
    keys = {"modbus": gateway.address(), "preset": "sunspec"}
    entries = [keys | {"machine": name} for name in ("@battery:store", "@charge:store")]
    with Field(*entries, **LEVERS) as field:
        field.reads(-30, "@battery:store")
        field.reads(91, "@charge:store")


def test_libmodbus_is_read_as_mbpoll_wrote_it():
    with Libmodbus() as server:
        mbpoll(server.port, "-t", "4:float", "-B", "-r", "19026", values=["12500"])
        mbpoll(server.port, "-t", "4:int", "-r", "40", values=["125000"])
        low_first = {"machine": "saw", "value": "holding 40 int32 low-first *0.1", "unit": "W"}
        at = {"modbus": server.address}
        with Field(at | {"preset": "janitza-umg96"}, at | low_first) as field:
            field.reads(12.5)
            field.reads(12.5, "saw")


def test_mbpoll_reads_the_simulated_meters():
    port = free_port()
    presets = ("eastron-sdm630", "gavazzi-em340", "sunspec")
    entries = [
        {"machine": machine, "modbus": f"tcp://127.0.0.1:{port}/{unit}", "preset": preset}
        for unit, (machine, preset) in enumerate(
            zip(("press", "saw", "@site"), presets, strict=True), 1
        )
    ]
    with SimulatedMeters(configured(*entries).devices.entries) as meters:
        for machine, kw in (("press", 12.5), ("saw", 8), ("@site", 30)):
            assert meters.show(Reading(machine, 0, kw)) and meters.show(Reading(machine, 3600, kw))
        assert mbpoll(port, "-a", "1", "-t", "3:float", "-B", "-r", "52") == "12500"
        assert mbpoll(port, "-a", "1", "-t", "3:float", "-B", "-r", "72") == "1012.5"
        assert mbpoll(port, "-a", "2", "-t", "3:int", "-r", "40") == "80000"
        assert mbpoll(port, "-a", "3", "-t", "4:float", "-B", "-r", "40030") == "30000"
