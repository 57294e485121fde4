"""Each habit of the simulated shop does what its settings say."""

import numpy as np
import pytest

from simulator.driver import drive
from simulator.plant import SimulatedPlant
from simulator.plant.meters import MeterFault
from simulator.plant.script import Breakdown, Happening
from simulator.settings import HABITS, SimulationSettings
from tests.simulator.test_plant import MACHINES, ROUTE, schedule
from tests.support.plants import at, command, events_of, exact_plant, planned, run_to, scenario_of
from tests.support.scenarios import job, random_document
from twin.control.inputs import JobChange
from twin.control.messages import Revision
from twin.errors import InputError
from twin.model.base import validate
from twin.telemetry import SITE, Ack, Event, Reading

MANY = {"machines": MACHINES, "jobs": [job(f"J{n}", ("lathe", 10, 20)) for n in range(150)]}


def readings(told, meter):
    return np.array([r[1:] for r in told if isinstance(r, Reading) and r.machine == meter]).T


def booked(**settings):
    """For each event: how late it was entered, and how wrong its stamp is, in seconds."""
    plant, entered = exact_plant(MANY, **settings), {}
    plant.reading_seconds = None
    while not plant.done:
        for event in plant.advance(max(plant.now_ts + 1e-3, plant.next_change_ts() + 1e-3)):
            assert (event.job, event.type) not in entered
            entered[event.job, event.type] = plant.now_ts, event.ts
    true = {(r.job.id, "started"): r.start_ts for r in plant.log.ran}
    true |= {(r.job.id, "finished"): r.end_ts for r in plant.log.ran}
    return np.array([np.array(times) - true[key] for key, times in entered.items()]).T


def test_a_habit_fills_in_only_what_is_not_set_and_a_wrong_name_is_refused():
    settings = validate(SimulationSettings, {"habits": ["people"], "fetch_minutes": 9})
    assert (settings.schedule_delay_minutes, settings.fetch_minutes) == (2, 9)
    with pytest.raises(InputError, match="did you mean 'people'"):
        validate(SimulationSettings, {"habits": ["peple"]})
    with pytest.raises(InputError, match=r"simulation\.thermostats.*did you mean 'oven'"):
        exact_plant(ROUTE, thermostats=["ovn"])


@pytest.mark.parametrize("seed", range(4))
def test_with_every_habit_all_work_gets_done_and_stepping_changes_nothing(seed):
    habits = [name for name in HABITS if name != "no-events"]
    settings = SimulationSettings(seed=seed, habits=habits, reading_seconds=120)
    scenario = scenario_of(random_document(seed))
    whole, stepped = SimulatedPlant(scenario, settings), SimulatedPlant(scenario, settings)
    assert run_to(whole, 200) == [item for m in range(5, 201, 5) for item in run_to(stepped, m)]
    assert (
        drive(SimulatedPlant(scenario, settings, script=()), None, at(1)).figures.unfinished_jobs
        == 0
    )


def test_repeated_orders_differ_in_size_and_say_so():
    plant = exact_plant(ROUTE, None, order_size_spread=0.4, repeat_minutes=120)
    plant.reading_seconds = None
    orders = [c.add[0] for c in run_to(plant, 12_000) if isinstance(c, JobChange)]
    typed = {order.id: order.operations[1].modes[0].run_minutes for order in orders}
    assert np.mean([*typed.values()]) == pytest.approx(30, rel=0.1)
    assert max(typed.values()) > 3 * min(typed.values())
    ran = {r.job.id: r.run.seconds / 60 for r in plant.log.ran if r.number == 2}
    assert all(ran.get(name, minutes) == pytest.approx(minutes) for name, minutes in typed.items())


def test_a_flat_run_begins_with_a_set_up_that_does_not_grow_with_the_order():
    orders = [job("short", ("lathe", 20, 20)), job("long", ("lathe", 90, 20))]
    plant = exact_plant({"machines": MACHINES, "jobs": orders}, lead_in_minutes=3)
    run_to(plant, 111)
    short, long = (ran.run for ran in plant.log.ran)
    assert 120 <= short.offsets[1] == long.offsets[1] <= 240
    assert short.kw[0] < 10 and short.kw[1] > 20


def test_thermostats_and_the_compressor_cycle_around_the_typed_power():
    document = ROUTE | {"supply": {"base_kw": 30}}
    plant = exact_plant(document, thermostats=0.5, compressor_share=0.5, reading_seconds=5)
    told = run_to(plant, 300)
    ts, kw = readings(told, "oven")
    working, resting = kw[(at(10) <= ts) & (ts < at(40))], kw[ts >= at(40)]
    assert (set(working), set(resting)) == ({1, 64}, {1, 30})
    assert (working.mean(), resting.mean()) == pytest.approx((40, 5), rel=0.05)
    other = readings(told, SITE)[1] - kw - readings(told, "lathe")[1]
    assert (other.min(), other.mean(), other.max()) == pytest.approx((21, 30, 42), rel=0.02)
    drawn = plant.stations["oven"].trace(at(0), at(300))
    assert drawn.at(ts) == pytest.approx(kw)


def test_hand_loaded_work_falls_to_idle_for_seconds_and_keeps_its_energy():
    plant = exact_plant(ROUTE, hand_loaded=["oven"])
    run_to(plant, 41)
    run = plant.log.ran[1].run
    pauses = np.diff(run.offsets, append=run.seconds)[run.kw == 5]
    assert len(pauses) > 10 and 4 <= pauses.min() < pauses.max() <= 40
    assert run.kwh() == pytest.approx(20)


@pytest.mark.parametrize(("sent", "start"), [(7, 30), (9, 10)])
def test_a_schedule_is_read_late(sent, start):
    order = planned(job("A", ("lathe", 10, 20)), 10)
    plant = exact_plant({"machines": MACHINES, "jobs": [order]}, schedule_delay_minutes=2)
    run_to(plant, sent)
    plant.receive([schedule("lathe", "A", 30)])
    assert events_of(run_to(plant, 60))[0][0] == start


def test_a_turn_off_is_judged_by_the_schedule_that_was_sent_though_nobody_has_read_it():
    order = planned(job("A", ("lathe", 10, 20)), 10)
    plant = exact_plant({"machines": MACHINES, "jobs": [order]}, schedule_delay_minutes=2)
    plant.receive([schedule("lathe", "A", 60), command("lathe", ready=60)])
    assert (plant.log.unsafe, plant.stations["lathe"].state) == ([], "off")


def test_work_that_is_being_fetched_starts_late_whatever_comes():
    plant = exact_plant(MANY, fetch_minutes=3)
    run_to(plant, 0.01)
    plant.receive([schedule("lathe", "J0", 5000), command("lathe")])
    plant.reading_seconds = None
    assert Ack("lathe", "c1", False) in run_to(plant, 3000)
    ran = plant.log.ran
    assert ran[0].job.id == "J0"
    assert (ran[-1].end_ts - at(0)) / 60 / len(ran) == pytest.approx(13, abs=0.5)


def test_bookings_come_late_early_wrongly_stamped_or_never():
    entered, stamped = booked(booking_delay_minutes=4, booking_lost_chance=0.1)
    assert (len(entered), entered.mean()) == pytest.approx((270, 240), rel=0.1)
    assert not stamped.any()
    entered, stamped = booked(booking_delay_minutes=4, booking_stamped_late_chance=1)
    assert stamped == pytest.approx(entered, abs=0.01)
    entered, stamped = booked(booking_stamp_error_seconds=15)
    assert -15 <= stamped.min() < -10 and 10 < stamped.max() <= 15
    entered, stamped = booked(booking_early_chance=0.3, fetch_minutes=2)
    assert (len(entered), np.mean(entered < -0.1)) == pytest.approx((300, 0.3), rel=0.2)


def test_with_no_events_there_is_only_power():
    plant = exact_plant(ROUTE, [Happening(at(4), Breakdown("oven", at(8)))], habits=["no-events"])
    told = run_to(plant, 50)
    plant.receive([command("lathe", ready=80)])
    assert {type(item) for item in told + run_to(plant, 90)} == {Reading}
    assert (len(plant.log.ran), len(plant.log.turn_offs)) == (2, 1)


def test_an_unplanned_run_draws_power_and_is_neither_ordered_nor_booked():
    plant = exact_plant(ROUTE, None, unplanned_runs_per_day=20, reading_seconds=300)
    told = run_to(plant, 600)
    assert len(plant.log.ran) > 4
    assert {type(item) for item in told} == {Reading, Event}
    assert {event[3] for event in events_of(told)} == {"A"}


def test_meters_are_slow_stuck_or_an_hour_behind():
    script = [
        Happening(at(5), MeterFault("lathe", at(20), "stuck")),
        Happening(at(70), MeterFault("lathe", at(72), "clock_back")),
    ]
    told = run_to(exact_plant(ROUTE, script, slow_meters=["oven"], reading_seconds=60), 75)
    assert list(readings(told, "oven")[0]) == [at(minute) for minute in range(0, 75, 10)]
    ts, kw = readings(told, "lathe")
    assert list(kw[18:22]) == [20, 20, 2, 2]
    assert list(ts[69:73]) == [at(69), at(10), at(11), at(72)]


def test_a_machine_runs_down_slowly_and_only_its_meter_shows_a_restart():
    plant = exact_plant({"machines": MACHINES}, run_down_minutes=7, switch_events=False)
    plant.receive([command("lathe", ready=30)])
    assert events_of(run_to(plant, 40)) == []
    assert [plant.stations["lathe"].kw(at(minute)) for minute in (6, 8, 27, 35)] == [2, 0, 12, 2]


def test_work_that_leaves_the_plan_before_it_starts_is_counted_as_dropped():
    plant = exact_plant({"machines": MACHINES, "jobs": [planned(job("A", ("lathe", 9, 9)), 50)]})
    listed = schedule("lathe", "A", 50).operations
    for operations, dropped in (([], set()), (listed, set()), ([], {("A", 1)})):
        plant.receive([Revision.model_construct(operations=operations)])
        assert plant.log.dropped == dropped
