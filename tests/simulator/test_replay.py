import math
import random
from datetime import datetime

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from optimisers.methods import optimiser
from simulator.plant import SimulatedPlant
from simulator.recorder import record
from simulator.replay.changes import WhatIf
from simulator.replay.metered import metered
from simulator.replay.record import rebuild
from simulator.replay.runs import recorded_runs
from simulator.replay.trial import Trial
from simulator.settings import HABITS, SimulationSettings
from tests.support.plants import at, exact_plant, scenario_of, table_history, three_presses
from tests.support.scenarios import job, moving_document, random_document, works_document
from twin.control.inputs import Curtailment, Noticed
from twin.control.settings import ControlSettings
from twin.errors import InputError
from twin.history import MemoryHistory
from twin.model.arrays import FIGURES
from twin.model.base import validate
from twin.model.scenario import Scenario
from twin.tariff.day_ahead import Prices
from twin.telemetry import SITE, Event, PowerSeries

QUICK = ControlSettings(solve_evaluations=300)


def trial(scenario, history, notices=(), optimiser_for=optimiser, **what_if):
    what_if = validate(WhatIf, what_if)
    return Trial(rebuild(scenario, history, what_if, notices), QUICK, what_if, optimiser_for)


def simulated(seed, typed, hours=4, **keys):
    """A scenario, the history of a shop or a works with some of the habits, and its notices."""
    draw = random.Random(seed)
    document = draw.choice([random_document, works_document, moving_document])(seed)
    eventful = SimulationSettings(
        seed=seed,
        habits=[name for name in HABITS if draw.random() < 0.3],
        reading_seconds=30,
        breakdowns_per_day=draw.choice([0, 40]),
        rush_orders_per_day=15,
        **keys,
    )
    plant = SimulatedPlant(scenario_of(document), eventful)
    history = record(plant, hours * 3600)
    return scenario_of(document if typed else {}), history, plant.log.notices


@settings(max_examples=20)
@given(st.integers(0, 10_000), st.booleans(), st.booleans())
def test_with_nothing_changed_every_figure_is_the_recorded_one(seed, typed, main_meter):
    again = trial(*simulated(seed, typed, main_meter=main_meter))
    recorded, none = again.recorded(), again.run("none")
    assert recorded.figures.energy_kwh > 0
    for figure in (*FIGURES, "broken_waits", "breached_intervals", "bill"):
        right = getattr(recorded.figures, figure)
        assert getattr(none.figures, figure) == pytest.approx(right, rel=1e-4, abs=1e-3), figure


def test_a_bare_scenario_takes_machines_jobs_and_start_from_the_tables():
    result = trial(Scenario(), three_presses(), policies=["none"]).replay()
    assert (result.since_ts, result.until_ts) == (at(0), at(120))
    assert result.machines == ["a", "b", "c"]
    figures = result.recorded.figures
    assert (figures.energy_kwh, figures.idle_kwh, figures.peak_demand_kw) == (34.5, 4.5, 60)


@pytest.mark.parametrize("key", ["limit_kw", "demand_limit_kw"])
def test_both_controllers_keep_a_lower_limit_with_the_same_work(key):
    result = trial(Scenario(), three_presses(), changes={f"supply.{key}": 45}).replay()
    scores = {name: course.figures for name, course in result.policies.items()}
    assert [score.breached_intervals for score in scores.values()] == [2, 0, 0]
    for course in result.policies.values():
        assert course.figures.energy_kwh - course.figures.idle_kwh == pytest.approx(30)
        assert min(each.start_ts for each in course.operations) >= at(15)


def test_the_controller_is_told_nothing_before_its_time():
    def problems_of(late_kw):
        runs = [("a", 15, 45, 20), ("b", 15, 45, 20), ("a", 150, 180, late_kw)]
        cut = Curtailment(from_ts=at(150), to_ts=at(240), limit_kw=late_kw / 2)
        seen = []

        def spy(method, parameters):
            def solve(problem, budget):
                seen.append((problem.timebase.start_ts, problem.scenario.model_dump_json()))
                return optimiser(method, parameters)(problem, budget)

            return solve

        changes = {"supply.demand_limit_kw": 30}
        history = table_history(runs, 240)
        trial(Scenario(), history, [Noticed(at(140), cut)], spy, changes=changes).run("shopwatt")
        return [problem for ts, problem in seen if ts < at(140)], seen

    (early, every), (other_early, other_every) = problems_of(20), problems_of(28)
    assert early == other_early != []
    assert every != other_every


def test_a_changed_tariff_and_pv_apply_to_the_policies_and_not_to_the_record():
    history = three_presses()
    power = {name: history.power(name, 0, math.inf) for name in "abc"}
    power[SITE] = PowerSeries(power["a"].ts, sum(each.kw for each in power.values()) + 10)
    history = MemoryHistory(power, history.events(0, math.inf))
    scenario = scenario_of({"supply": {"price_per_kwh": 1, "base_kw": 99}})
    changes = {"supply.price_per_kwh": 2, "supply.generation_kw": 4}
    result = trial(scenario, history, changes=changes, policies=["none"]).replay()
    assert result.recorded.figures.cost == pytest.approx(34.5 + 20)
    assert result.policies["none"].figures.cost == pytest.approx(2 * (34.5 + 12))


def test_more_orders_queue_up_and_another_machine_takes_them():
    history = table_history([("a", 15, 45, 20)], 60)

    def finish(**what_if):
        figures = trial(Scenario(), history, **what_if).run("none").figures
        return figures.makespan_minutes, round(figures.energy_kwh - figures.idle_kwh, 6)

    assert finish() == (45, 10)
    assert finish(more_orders_percent=100) == (75, 20)
    assert finish(more_orders_percent=100, copy_machines=["a"]) == (45, 20)
    assert finish(orders=[job("X", ("a", 6, 10), release=50)]) == (56, 11)


def test_a_turn_off_rule_saves_idle_energy_in_command_mode_only():
    history = table_history([("a", 15, 45, 20), ("a", 200, 230, 20)], 240, idle_kw=4)
    orders = [job(f"a-{minute}", ("a", 30, 20), product="part") for minute in (15, 200)]
    scenario = scenario_of({"machines": [{"id": "a", "idle_kw": 4}], "jobs": orders})
    changes = {"machines.*.turn_off.kwh": 0.2, "machines.a.turn_off.minutes": 3}
    advised = trial(scenario, history, changes=changes)
    commanded = trial(
        scenario, history, changes=changes | {"control.mode": "command", "control.improve": True}
    )
    assert advised.run("shopwatt").figures.idle_kwh == pytest.approx(12)
    assert any("control.mode" in note for note in advised.notes())
    score = commanded.run("shopwatt").figures
    assert score.idle_kwh < 6
    assert score.unsafe_commands == 0


def test_with_no_events_the_runs_are_told_from_the_power():
    history = three_presses()
    bare = MemoryHistory({name: history.power(name, 0, math.inf) for name in "abc"})
    course = trial(Scenario(), bare).run("none")
    assert [(each.start_ts, each.end_ts) for each in course.operations] == [(at(15), at(45))] * 3


def test_two_months_with_two_short_recordings_takes_few_steps(monkeypatch):
    from twin.control.controller import Controller

    ts = np.concatenate([at(minute + np.arange(90.0)) for minute in (0, 60 * 1440)])
    events = [
        Event("a", at(day * 1440 + minute), kind, f"J{day}", 1, "part")
        for day in (0, 60)
        for minute, kind in ((15, "started"), (45, "finished"))
    ]
    kw = np.tile(np.repeat([1.0, 20, 1], [15, 30, 45]), 2)
    steps, tick = [], Controller.tick
    monkeypatch.setattr(Controller, "tick", lambda *given: steps.append(1) or tick(*given))
    result = trial(Scenario(), MemoryHistory({"a": PowerSeries(ts, kw)}, events)).replay()
    assert result.recorded.figures.energy_kwh == pytest.approx(22)
    assert result.policies["shopwatt"].figures.energy_kwh == pytest.approx(22, rel=0.005)
    assert len(steps) < 1000


@pytest.mark.parametrize(("night", "hours"), [("2026-03-29", 5), ("2026-10-25", 7)])
def test_a_period_in_local_time_spans_a_change_of_the_clocks(night, hours):
    scenario = Scenario(timezone="Europe/Berlin")
    since_ts = datetime.fromisoformat(night).replace(tzinfo=scenario.zone).timestamp()
    ts = since_ts + np.arange(-60, 600) * 60.0
    history = MemoryHistory({"a": PowerSeries(ts, np.full(len(ts), 6.0))})
    course = trial(scenario, history, since=f"{night}T00:00", until=f"{night}T06:00").run(
        "shopwatt"
    )
    assert course.figures.energy_kwh == pytest.approx(6 * hours)
    assert course.demand_kw == [6] * 4 * hours


@pytest.mark.parametrize(
    ("story", "runs", "downs"),
    [
        ("1 started A, 2 started A, 5 finished A, 6 finished A", [[(1, 5)]], []),
        ("1 started A, 5 started B, 5 finished A, 9 finished B", [[(1, 5)], [(5, 9)]], []),
        ("1 started A, 5 started B, 7 finished A", [[(1, 5)], [(5, 10)]], []),
        ("-5 started A, 2 down, 4 up, 6 finished A", [[(0, 2), (4, 6)]], [(2, 4)]),
        ("1 started A, 2 down, 4 started A, 6 finished A", [[(1, 2)], [(4, 6)]], [(2, 4)]),
        (
            "1 started A, 3 started B, 5 finished B, 9 finished A",
            [[(1, 3)], [(3, 5)], [(5, 9)]],
            [],
        ),
        ("1 started A, 3 started B, 5 finished A, 9 finished B", [[(1, 3)], [(3, 9)]], []),
        (
            "1 started A, 2 started B, 3 finished B, 8 started A",
            [[(1, 2)], [(2, 3)], [(8, 10)]],
            [],
        ),
        ("3 finished A, 8 down", [], [(8, 10)]),
    ],
)
def test_repeated_and_lost_events_still_make_runs(story, runs, downs):
    events = [Event("m", float(ts), *rest) for ts, *rest in map(str.split, story.split(", "))]
    found, found_downs = recorded_runs(events, 0, 10)
    assert ([run.spans for run in found], found_downs) == (runs, downs)


def test_a_reused_id_and_overlapping_operations_make_separate_jobs():
    history = table_history([("a", 5, 20, 9), ("b", 10, 30, 9), ("a", 40, 50, 9)], 60)
    events = [e._replace(job="J", operation=" ab".index(e.machine)) for e in history.events(0, 2e9)]
    history = MemoryHistory({name: history.power(name, 0, 2e9) for name in "ab"}, events)
    course = trial(Scenario(), history).run("none")
    assert [(each.job, each.start_ts) for each in course.operations] == [
        ("J", at(5)),
        ("J (2)", at(10)),
        ("J (3)", at(40)),
    ]


def test_silence_is_a_gap_only_for_a_meter_that_reports_regularly():
    def kwh(ts, kw):
        power = metered(
            PowerSeries(np.array(ts, float), np.resize(kw, len(ts))), 60, 20_000
        ).filled()
        return power.means(np.array([0.0, 20_000]))[0] * 20_000 / 3600

    assert kwh([*range(1000), *range(15_000, 16_000)], [3.6]) == pytest.approx(2)
    assert kwh([0, 30, 5000, 5100, 15_000], [3.6, 0]) == pytest.approx(5.13)


@pytest.mark.parametrize(
    ("what_if", "words"),
    [
        ({"changes": {"supply.limit": 3}}, "did you mean 'limit_kw'"),
        ({"changes": {"supply.limit_kw": -3}}, "cannot be negative"),
        ({"changes": {"machines.z.idle_kw": 3}}, "unknown id 'z'"),
        ({"changes": {"machines.a": 3}}, "names no key"),
        ({"changes": {"step_seconds.x": 3}}, "no table"),
        ({"changes": {"control.method": "magic"}}, "unknown method"),
        ({"changes": {"control.mode": "magic"}}, "control.mode"),
        ({"changes": {"start": "2020-01-01"}}, "cannot be changed"),
        ({"copy_machines": ["z"]}, "unknown machine"),
        ({"orders": [job("X", ("z", 1, 1))]}, "unknown machine"),
        ({"since": "2030-01-01"}, "there are readings from 2026-03-02T06:00"),
    ],
)
def test_a_what_if_that_makes_no_sense_is_refused(what_if, words):
    with pytest.raises(InputError) as refusal:
        trial(Scenario(), three_presses(), **what_if)
    assert words in str(refusal.value)


def test_work_that_is_pushed_past_the_period_still_meets_the_idle_and_the_base_load():
    history = table_history([("a", 15, 45, 20), ("b", 15, 45, 20)], 60)
    power = {name: history.power(name, 0, math.inf) for name in "ab"}
    power[SITE] = PowerSeries(power["a"].ts, power["a"].kw + power["b"].kw + 10)
    history = MemoryHistory(power, history.events(0, math.inf))
    changes = {"supply.limit_kw": 35}
    result = trial(Scenario(), history, changes=changes, policies=["reactive"]).replay()
    assert result.policies["reactive"].load_kw[65] == 31
    assert "min after the period" in result.notes[-1]


def test_a_table_with_rows_only_at_changes_ends_at_its_last_row():
    series = PowerSeries(at(np.array([0.0, 15, 45, 120])), np.array([1.0, 20, 1, 1]))
    history = MemoryHistory(dict.fromkeys("abc", series), three_presses().events(0, math.inf))
    assert trial(Scenario(), history).recorded().figures.energy_kwh == pytest.approx(34.5)


def test_work_pushed_past_the_end_of_a_month_costs_what_it_would_have_inside():
    tariff = {"currency": "EUR", "fixed": 50, "energy": [{"per_kwh": 1}], "demand": [{"per_kw": 2}]}
    end = (30 * 24 - 6) * 60
    history = table_history([(name, 75, 105, 20) for name in "ab"], 120)
    later = (end - 120) * 60
    power = {name: history.power(name, 0, math.inf) for name in "ab"}
    history = MemoryHistory(
        {name: PowerSeries(ts + later, kw) for name, (ts, kw) in power.items()},
        [event._replace(ts=event.ts + later) for event in history.events(0, math.inf)],
    )
    scenario = validate(Scenario, {"tariff": tariff, "supply": {"base_kw": 10, "limit_kw": 35}})
    result = trial(scenario, history, policies=["reactive"]).replay()
    before, after = result.recorded, result.policies["reactive"]
    assert after.figures.makespan_minutes > 130
    assert (after.figures.energy_kwh, after.figures.idle_kwh) == pytest.approx((23, 3))
    assert [(each.name, each.cost) for each in before.bills] == [("March 2026", 50 + 43 + 2 * 50)]
    assert [(each.name, each.cost) for each in after.bills] == [("March 2026", 50 + 43 + 2 * 31)]
    assert (result.currency, after.figures.bill - after.figures.cost) == ("EUR", pytest.approx(50))


def test_each_month_pays_its_own_demand_charge():
    ts = at(np.arange(40 * 96) * 15.0)
    kw = np.full(len(ts), 10.0)
    kw[[5, -5]] = 100, 70
    scenario = scenario_of({"supply": {"demand_charge_per_kw": 10}})
    course = trial(scenario, MemoryHistory({SITE: PowerSeries(ts, kw)})).run("none")
    assert ([each.cost for each in course.bills], course.figures.cost) == ([1000, 700], 1700)


@pytest.mark.parametrize(("busy_kw", "idle_kwh"), [(20, 0.5), (1, 0.75)])
def test_the_energy_of_a_run_that_outlasts_a_later_one_is_work(busy_kw, idle_kwh):
    history = table_history([("a", 10, 25, 20), ("a", 25, 40, busy_kw)], 60)
    story = [
        (10, "started", "A"),
        (15, "started", "B"),
        (25, "finished", "B"),
        (40, "finished", "A"),
    ]
    events = [Event("a", at(minute), kind, name) for minute, kind, name in story]
    again = trial(Scenario(), MemoryHistory({"a": history.power("a", 0, math.inf)}, events))
    assert again.recorded().figures.idle_kwh == pytest.approx(idle_kwh)


def test_a_job_is_known_by_its_order_its_routing_its_quantity_or_its_own_size():
    lengths = [10, 50, 20, 33, 44]
    runs = [("a", 60 * n, 60 * n + minutes, 20 + n) for n, minutes in enumerate(lengths)]
    history = table_history(runs, 300)
    keys = [{"quantity": 5}, {}, {"quantity": 9}, {"product": "gear", "quantity": 6}, {}]
    events = [e._replace(**keys[int(e.job[2:]) // 60]) for e in history.events(0, math.inf)]
    route = [{"modes": [{"machine": "a", "minutes": 5, "minutes_each": 4, "kw": 7}]}]
    document = {
        "machines": [{"id": "a"}],
        "routings": [{"product": "gear", "operations": route}],
        "jobs": [job("a-240", ("a", 40, 8))],
    }
    history = MemoryHistory({"a": history.power("a", 0, math.inf)}, events)
    jobs = trial(scenario_of(document), history).scenario.jobs
    modes = [order.operations[0].modes[0] for order in jobs]
    assert [mode.minutes for mode in modes] == [10, 50, 18, 29, 40]
    assert [mode.kw for mode in modes] == pytest.approx([20, 21, 20.833, 7, 8])


def test_a_recorded_load_moves_as_one_and_a_moved_run_pauses_for_the_break():
    def order(name, machine, **mode):
        modes = [{"machine": machine, "minutes": 60, "kw": 30} | mode]
        return {"id": name, "release": 20, "operations": [{"id": "0010", "modes": modes}]}

    document = {
        "shifts": [{"from": "06:00", "to": "14:00", "breaks": [["07:00", "07:30"]]}],
        "machines": [
            {"id": "oven", "batch_capacity": 2, "at_shift_end": "run_on"},
            {"id": "mill", "at_shift_end": "pause"},
        ],
        "jobs": [*(order(name, "oven", recipe="bake") for name in "AB"), order("C", "mill")],
    }
    history = record(exact_plant(document), 4 * 3600)
    for favourite, minutes in (("A", [60, 60, 60]), ("C", [90, 60, 60])):
        changes = {"supply.limit_kw": 40, f"jobs.{favourite}.weight": 9}
        course = trial(scenario_of(document), history, changes=changes).run("reactive")
        assert [(each.end_ts - each.start_ts) / 60 for each in course.operations] == minutes
        assert len({each.start_ts for each in course.operations}) == 2
        drawn = {each.job: (each.load, len(each.pauses)) for each in course.operations}
        assert drawn == {"A": (1, 0), "B": (1, 0), "C": (None, favourite == "C")}
        assert {each.operation_id for each in course.operations} == {"0010"}
        assert (course.figures.energy_kwh, course.figures.breached_intervals) == (60, 0)


def test_a_thermostat_idles_at_its_mean_where_a_run_is_moved_away():
    orders = [job(str(n), ("oven", 30, 40), release=100 * n) for n in range(7)]
    document = {"machines": [{"id": "oven", "idle_kw": 5}], "jobs": orders}
    history = record(exact_plant(document, thermostats=1), 700 * 60)
    resting = trial(scenario_of(document), history).record.facts.resting["oven"]
    assert resting.now(at(110)) == pytest.approx(5, rel=0.2)


def test_as_ordered_undoes_what_a_controller_did():
    orders = [job("a-15", ("a", 30, 20)), job("b-45", ("b", 30, 20)), job("c-75", ("c", 30, 20))]
    orders[2]["operations"][0]["planned_start"] = 20
    scenario = scenario_of({"machines": [{"id": name} for name in "abc"], "jobs": orders})
    history = table_history([("a", 15, 45, 20), ("b", 45, 75, 20), ("c", 75, 105, 20)], 120)
    result = trial(scenario, history, as_ordered=True, policies=["none"]).replay()
    assert [each.start_ts for each in result.policies["none"].operations] == [
        at(15),
        at(15),
        at(20),
    ]
    assert [each.figures.peak_kw for each in (result.recorded, result.policies["none"])] == [22, 60]


def test_the_prices_that_the_daemon_received_are_billed():
    received = [Noticed(at(-600), Prices(spans=[(at(0), at(60), 2), (at(60), at(120), 1)]))]
    again = trial(Scenario(), three_presses(), received)
    assert (again.recorded().figures.cost, again.run("none").figures.cost) == (66, 66)


def assert_nothing_moves(again):
    recorded = again.recorded()
    starts = [(each.job, each.machine, round(each.start_ts, 2)) for each in recorded.operations]
    for policy in ("reactive", "shopwatt"):
        course = again.run(policy)
        ran = [(each.job, each.machine, round(each.start_ts, 2)) for each in course.operations]
        assert sorted(ran) == sorted(starts), policy
        assert (course.figures.starts_moved, course.figures.late_jobs) == (
            0,
            recorded.figures.late_jobs,
        )
        assert course.figures.energy_kwh == pytest.approx(recorded.figures.energy_kwh, rel=1e-4)


@pytest.mark.parametrize("seed", [1, 4, 10, 18])
def test_with_nothing_at_risk_no_policy_changes_a_simulated_history(seed):
    scenario, history, notices = simulated(seed, typed=seed % 3, hours=2)
    changes = {"supply.limit_kw": None, "supply.demand_limit_kw": 1000, "feeders": []}
    changes["supply.demand_charge_per_kw"] = 0
    assert_nothing_moves(trial(scenario, history, notices, changes=changes, due_slack_minutes=60))


@pytest.mark.parametrize("seed", range(2))
def test_with_nothing_at_risk_no_policy_changes_a_recording_of_seconds_and_hours(seed):
    """As machines' own controls log them: coarse power, and runs of one product of any length."""
    draw, events, power = random.Random(seed), [], {}
    for machine in "ab":
        ts, kw = at(0), np.zeros(36)
        while (ts := ts + round(2 ** draw.uniform(1, 9))) < at(120):
            name, end_ts = f"{machine}{len(events)}", ts + round(2 ** draw.uniform(2, 11.5))
            events.append(Event(machine, ts, "started", name, 1, "part"))
            events.append(Event(machine, end_ts, "finished", name, 1, "part"))
            kw[math.ceil((ts - at(0)) / 300) : math.ceil((end_ts - at(0)) / 300)] = draw.choice(
                [1, 3]
            )
            ts = end_ts
        power[machine] = PowerSeries(at(np.arange(36) * 5.0), kw)
    what_if = {"changes": {"supply.demand_limit_kw": 1000}, "due_slack_minutes": 60}
    assert_nothing_moves(trial(Scenario(), MemoryHistory(power, events), **what_if))


def test_untyped_cycles_that_began_together_keep_a_limit_that_their_mean_power_would_not_show():
    kw = np.repeat([0, 0.1, 2.1, 0.1, 2.1, 0.1, 0], [15, 8, 18, 20, 16, 10, 33]).astype(float)
    history = table_history([(name, 15, 87, 0) for name in "abc"], len(kw))
    power = dict.fromkeys("abc", PowerSeries(at(np.arange(len(kw), dtype=float)), kw))
    history = MemoryHistory(power, history.events(0, math.inf))
    again = trial(Scenario(), history, changes={"supply.demand_limit_kw": 3})
    assert (
        again.run("shopwatt").figures.peak_demand_kw <= 3 < again.recorded().figures.peak_demand_kw
    )
