"""Operation ids, breaks and loads."""

import pytest

from benchmarks.learning.shifts import MACHINE
from tests.twin.learning.helpers import learner_of, mean_kw, sampled
from twin.history import MemoryHistory
from twin.learning import Learner, Learnt
from twin.model.base import validate
from twin.model.scenario import Mode, Scenario
from twin.telemetry import Event, TrackedRun

MODE = {"machine": MACHINE, "minutes": 20, "kw": 10}


def booked(start_ts, end_ts, job, **more):
    ends = (("started", start_ts), ("finished", end_ts))
    return [Event(MACHINE, ts, kind, job, product="shaft", **more) for kind, ts in ends]


@pytest.mark.parametrize("route_known", [True, False])
@pytest.mark.parametrize(
    ("ids", "bookings"),
    [
        (("0010", "0020"), ({"operation": 10}, {"operation": 20})),
        (("Turn", "Grind"), ({"operation_id": "turn"}, {"operation_id": "Grind"})),
        (("2", "1"), ({"operation": 2}, {"operation": 1})),
        (("0010", "0020"), ({"operation": 1}, {"operation": 2})),
    ],
)
def test_operations_are_found_by_their_ids_or_else_their_positions(ids, bookings, route_known):
    power, edges = sampled([(600, 1), (1800, 30), (600, 1), (900, 6)] * 5 + [(600, 1)], 60, 0)
    events = [
        event
        for n, span in enumerate(edges[1:-1].reshape(-1, 2))
        for event in booked(*span, f"J{n // 2}", **bookings[n % 2])
    ]
    route = [{"id": name, "modes": [MODE]} for name in ids]
    order = {"id": "J0", "product": "shaft", "operations": route}
    scenario = {"machines": [{"id": MACHINE}], "jobs": [order]}
    learnt = learner_of(power, events, scenario if route_known else None).learnt()
    saved = validate(Learnt, learnt.model_dump(mode="json"))
    modes = [each.modes[0] for each in saved.apply(validate(Scenario, scenario)).jobs[0].operations]
    found = [figure for mode in modes for figure in (mode.minutes, mean_kw(mode))]
    assert found == pytest.approx([30, 30, 15, 6], rel=0.01)


@pytest.mark.parametrize("told", ["events", "tracked", "nothing"])
def test_a_break_is_no_part_of_a_paused_run(told):
    power, edges = sampled([(3600, 2), (3600, 12), (1800, 2), (1200, 12), (3600, 2)], 30)
    shifts = [{"from": "06:00", "to": "08:00"}, {"from": "08:30", "to": "14:00"}]
    scenario = {"machines": [{"id": MACHINE, "at_shift_end": "pause"}], "shifts": shifts}
    events = booked(edges[1], edges[4], "J") if told == "events" else []
    run = TrackedRun(MACHINE, edges[1], edges[4], "J", 1, "shaft", None, Mode(**MODE), True)
    (profile,) = (
        Learner(validate(Scenario, scenario))
        .refresh(
            MemoryHistory({MACHINE: power}, events), edges[-1], None, [run] * (told == "tracked")
        )
        .profiles
    )
    assert (profile.minutes, profile.kwh) == pytest.approx((80, 16), rel=0.01)
    assert profile.profile_kw == pytest.approx([12] * 80, rel=0.06)


@pytest.mark.parametrize("tracked", [False, True])
def test_a_load_counts_once_and_serves_every_product_of_its_recipe(tracked):
    power, edges = sampled([(1800, 3), (3600, 50)] * 5 + [(1800, 3)], 60)
    mode = {"machine": MACHINE, "recipe": "harden", "minutes": 50, "kw": 40}
    jobs = [
        {"id": f"J{n}", "product": f"P{n}", "quantity": 10, "operations": [{"modes": [mode]}]}
        for n in range(16)
    ]
    scenario = validate(
        Scenario, {"machines": [{"id": MACHINE, "batch_capacity": 30}], "jobs": jobs}
    )
    spans = [edges[1 + n // 3 * 2 : 3 + n // 3 * 2] for n in range(15)]
    runs = [
        TrackedRun(MACHINE, *span, f"J{n}", 1, f"P{n}", 10, Mode(**mode), True)
        for n, span in enumerate(spans)
    ]
    events = [
        event._replace(product=run.product, ts=event.ts + 70 * (n % 3))
        for n, run in enumerate(runs)
        for event in booked(run.start_ts, run.end_ts, run.job)
    ]
    learner = Learner(scenario)
    learnt = learner.refresh(
        MemoryHistory({MACHINE: power}, events), edges[-1], None, runs * tracked
    )
    (profile,) = learnt.profiles
    assert (profile.label, profile.runs, profile.set_aside) == ("recipe harden", 5, {})
    assert (profile.kwh, profile.kwh_per_piece) == pytest.approx((50, 50 / 30), rel=0.01)
    assert [len(run.jobs) for run in learner.runs()] == [3] * 5
    assert {job.operations[0].modes[0].minutes for job in learnt.apply(scenario).jobs} == {60}
