import json
import math

import numpy as np
import pytest

from benchmarks.learning.shifts import MACHINE, START_TS, Truth, draw_shifts
from tests.twin.learning.helpers import ALL_EVENTS, JOB_EVENTS, TWO
from twin.errors import InputError
from twin.history import MemoryHistory
from twin.learning import Learner, batches
from twin.model.base import validate
from twin.model.scenario import Scenario
from twin.telemetry import EVENT_TYPES, SITE, Event, PowerSeries, TrackedRun

DAY = 86_400
YEARS_LATER_TS = START_TS + 14 * 365 * DAY
TRUTH = Truth(products=TWO, off_every=3, period_seconds=20)


def figures(learnt):
    machine = learnt.machines[MACHINE]
    found = [machine.idle_kw, machine.off_kw, machine.turn_off.kwh, machine.turn_off.restarts]
    for each in sorted(learnt.profiles, key=lambda each: each.minutes):
        found += [each.runs, sum(each.set_aside.values()), each.minutes, each.kwh, each.peak_kw]
    return [*found, len(machine.set_aside)]


def at_once(history, now_ts):
    return figures(Learner(Scenario()).refresh(history, now_ts))


class Counting(MemoryHistory):
    readings = queries = 0

    def power(self, machine, since_ts, until_ts):
        series = super().power(machine, since_ts, until_ts)
        self.readings, self.queries = self.readings + len(series.ts), self.queries + 1
        return series


@pytest.mark.parametrize("meter", ["samples", "changes"])
@pytest.mark.parametrize("kinds", [ALL_EVENTS, ()], ids=len)
def test_many_refreshes_and_restarts_learn_what_one_does(kinds, meter):
    shifts = draw_shifts(Truth(products=TWO, off_every=3, period_seconds=20, meter=meter), 24)
    history, learner = shifts.history(*kinds), Learner(Scenario())
    for number, now_ts in enumerate(np.arange(START_TS, shifts.end_ts, 700)):
        learner.refresh(history, now_ts, now_ts - 700)
        if number % 10 == 0:
            snapshot, learner = json.dumps(learner.snapshot()), Learner(Scenario())
            learner.restore(json.loads(snapshot))
    learnt = learner.refresh(history, shifts.end_ts)
    assert figures(learnt) == pytest.approx(at_once(history, shifts.end_ts), rel=0.01)


@pytest.mark.parametrize("order", ["power first", "events first", "backwards", *range(6)])
def test_years_old_history_is_learnt_in_whatever_order_it_comes(order):
    shifts = draw_shifts(TRUTH, 20)
    ts, kw = shifts.power
    parts = [("power", part) for part in np.array_split(np.arange(len(ts)), 7)]
    parts += [("events", part) for part in np.array_split(np.arange(len(shifts.events)), 5)]
    if isinstance(order, int):
        parts = [parts[index] for index in np.random.default_rng(order).permutation(len(parts))]
    parts = {"events first": parts[7:] + parts[:7], "backwards": parts[::-1]}.get(order, parts)
    learner, stored, events = Learner(Scenario()), np.zeros(len(ts), bool), []
    learner.refresh(MemoryHistory({}), YEARS_LATER_TS)
    for number, (kind, part) in enumerate(parts, 1):
        if kind == "power":
            stored[part] = True
        else:
            events += [shifts.events[index] for index in part]
        touched_ts = ts[part[0]] if kind == "power" else shifts.events[part[0]].ts
        history = MemoryHistory({MACHINE: PowerSeries(ts[stored], kw[stored])}, events)
        learnt = learner.refresh(history, YEARS_LATER_TS + number, touched_ts)
    assert figures(learnt) == pytest.approx(at_once(history, YEARS_LATER_TS), rel=0.01)


def test_empty_years_cost_few_queries():
    shifts = draw_shifts(TRUTH, 10)
    power = PowerSeries(np.append(shifts.power.ts, YEARS_LATER_TS), np.append(shifts.power.kw, 2.2))
    history = Counting({MACHINE: power}, shifts.events)
    assert len(Learner(Scenario()).refresh(history, YEARS_LATER_TS + 1).profiles) == 2
    assert history.queries < 30


@pytest.mark.parametrize("kinds", [JOB_EVENTS, ()], ids=len)
def test_small_batches_lose_and_double_no_run(kinds, monkeypatch):
    shifts = draw_shifts(Truth(period_seconds=60), 900)
    monkeypatch.setattr(batches, "_BATCH_READINGS", 1000)
    (profile,) = Learner(Scenario()).refresh(shifts.history(*kinds), shifts.end_ts).profiles
    assert profile.runs + sum(profile.set_aside.values()) == 900


def test_a_long_history_makes_neither_a_refresh_nor_the_memory_larger():
    shifts = draw_shifts(Truth(period_seconds=60, off_every=4), 5000)
    history, costs = Counting({MACHINE: shifts.power}, shifts.events), []
    for days in (30, 110):
        learner, now_ts = Learner(Scenario()), START_TS + days * DAY
        learner.refresh(history, now_ts)
        history.readings = 0
        for ts in now_ts + 1800 * np.arange(1, 21):
            (profile,) = learner.refresh(history, ts, ts - 1800).profiles
        assert profile.runs + sum(profile.set_aside.values()) == sum(
            run.end_ts < ts for run in shifts.runs
        )
        costs.append((history.readings, len(json.dumps(learner.snapshot()))))
    assert costs[1][0] < 1.3 * costs[0][0] < 5000
    assert costs[1][1] < 1.3 * costs[0][1] < 100_000


def test_a_refresh_that_fails_can_be_repeated():
    shifts = draw_shifts(TRUTH, 20)
    history, learner = shifts.history(*ALL_EVENTS), Learner(Scenario())
    learner.refresh(history, START_TS + 3 * 3600)

    class Down(MemoryHistory):
        def power(self, machine, since_ts, until_ts):
            raise OSError("the store is down")

    with pytest.raises(OSError, match="down"):
        learner.refresh(Down({MACHINE: shifts.power}, shifts.events), shifts.end_ts)
    learnt = learner.refresh(history, shifts.end_ts)
    assert figures(learnt) == pytest.approx(at_once(history, shifts.end_ts), rel=0.01)


def test_a_snapshot_of_another_version_is_refused():
    with pytest.raises(InputError, match="version"):
        Learner(Scenario()).restore({"version": 3})


@pytest.mark.parametrize("seed", range(28))
def test_any_readings_and_events_give_finite_values(seed):
    draw = np.random.default_rng(seed)
    count = draw.choice([1, 2, 3, 10, 300])
    gaps = draw.choice([[10], [1e-3, 1, 60], [5, 5, 5, 4000], [900], [3e5, 20]][seed % 5], count)
    ts = START_TS + np.cumsum(gaps)
    levels = [[0], [0, 0.1, 2, 9], [-0.05, 0, 3], [1e9, 1], [0, 1, 2], [math.nan, 4, 0], [-5, -1]][
        seed % 7
    ]
    kw = np.repeat(draw.choice(levels, count), draw.choice([1, 8]))[:count].astype(float)
    events = [
        Event(
            MACHINE,
            float(draw.choice(ts) + draw.choice([0, 3])),
            draw.choice(EVENT_TYPES),
            draw.choice([None, "A", "B"]),
        )
        for _ in range(draw.choice([0, 4, 60]))
    ]
    history = MemoryHistory({MACHINE: PowerSeries(ts, kw), SITE: PowerSeries(ts, kw + 1)}, events)
    learner = Learner(Scenario())
    for now_ts in (*np.sort(draw.choice(ts, 2)), ts[-1] + 9000):
        learnt = learner.refresh(history, now_ts)
        assert type(learnt).model_validate_json(learnt.model_dump_json()) == learnt
    Learner(Scenario()).restore(json.loads(json.dumps(learner.snapshot(), allow_nan=False)))


@pytest.mark.parametrize("seed", range(20))
def test_any_orders_and_tracked_runs_give_modes_that_a_plan_can_take(seed):
    draw = np.random.default_rng(seed)
    ts = START_TS + np.cumsum(draw.choice([[10], [1, 60], [300]][seed % 3], 600))
    levels = [[0, 1], [0, 0.1, 2, 9], [-0.05, 0, 3], [1e6, 1], [0, 60, 120]][seed % 5]
    kw = np.repeat(draw.choice(levels, 600), draw.choice([1, 3, 20]))[:600].astype(float)

    def pick(*choices):
        return choices[draw.integers(len(choices))]

    def mode():
        power = pick({"kw": 0}, {"kw": 5}, {"kw": 1e5})
        form = pick({"profile_kw": [0, 4, 1]}, power | {"minutes": pick(0.01, 20, 3000)})
        return {"machine": pick(MACHINE, "sister"), "speed": pick(None, "fast"), **form}

    jobs = [
        {"id": name, "product": pick(None, "a"), "operations": [{"modes": [mode(), mode()]}]}
        for name in "ABCD"
    ]
    pausing = {"id": MACHINE, "idle_kw": pick(0, 1), "at_shift_end": "pause", "group": "g"}
    machines = [pausing, {"id": "sister", "group": "g", "batch_capacity": 5}]
    shifts = [{"from": "06:00", "to": "06:30"}, {"from": "07:00", "to": "22:00"}]
    scenario = validate(Scenario, {"machines": machines, "jobs": jobs, "shifts": shifts})
    events, tracked = [], []
    for since_ts in draw.choice(ts, 40):
        job, quantity = pick(*scenario.jobs), pick(None, 0, 1e-9, 7, 50, 1e15)
        typed, until_ts = job.operations[0].modes[0], since_ts + pick(-5, 0, 2, 200, 900, 4000)
        run = TrackedRun(
            typed.machine,
            since_ts,
            until_ts,
            job.id,
            1,
            job.product,
            quantity,
            typed,
            pick(True, False),
        )
        tracked += [run] * pick(0, 0, seed % 2)
        for kind, stamp in (("started", since_ts), ("finished", until_ts)):
            events.append(Event(run.machine, stamp, kind, pick(None, job.id), quantity=quantity))
    history = MemoryHistory(dict.fromkeys((MACHINE, "sister"), PowerSeries(ts, kw)), events)
    learner = Learner(scenario)
    for number, now_ts in enumerate((ts[200], ts[400], ts[-1] + 9000)):
        learnt = learner.refresh(history, now_ts, None, tracked[number::3])
        saved = type(learnt).model_validate_json(learnt.model_dump_json())
        validate(Scenario, saved.apply(scenario).model_dump(mode="json"))
        learner.restore(json.loads(json.dumps(learner.snapshot(), allow_nan=False)))


def test_a_drift_alert_is_raised_once_and_does_not_flicker():
    gains = {number: 1 + min(number, 60) / 450 for number in range(110)}
    shifts = draw_shifts(Truth(period_seconds=60, kw_spread=0.03), 110, gains=gains)
    history, learner = shifts.history(*JOB_EVENTS), Learner(Scenario())
    alerted = [bool(learner.refresh(history, run.end_ts + 90).drifts) for run in shifts.runs]
    assert alerted == sorted(alerted)
    assert (alerted[30], alerted[-1]) == (False, True)
