"""Progress, holidays, set-up families, transfer batches and outside steps, in the checker."""

import numpy as np
import pytest

from tests.support.scenarios import problem_of
from twin.accounting import to_plan, to_schedule
from twin.errors import InputError
from twin.model.changeovers import Changeover, Setup, changeover_between
from twin.model.scenario import Scenario
from twin.model.schedule import Schedule

WEEKDAYS = ["mon", "tue", "wed", "thu", "fri"]
TUESDAY = {
    "start": "2026-12-22T06:00",
    "timezone": "Europe/Berlin",
    "shifts": [{"days": WEEKDAYS, "from": "06:00", "to": "22:00"}],
}
DAY = 1440


def step(machine, minutes, each=None, **keys):
    mode = {"machine": machine, "minutes": minutes, "minutes_each": each}
    return {"modes": [mode], **keys}


def works(*jobs, lathe=None, **keys):
    machines = [
        {"id": "saw", "kw": 6},
        {"id": "lathe-1", "group": "lathe", "kw": 12} | (lathe or {}),
        {"id": "lathe-2", "group": "lathe", "kw": 12} | (lathe or {}),
        {"id": "bench", "kw": 1},
    ]
    return problem_of(TUESDAY | {"machines": machines, "jobs": list(jobs)} | keys)


def order(*operations, name="A", **keys):
    return {"id": name, "quantity": 40, "operations": list(operations), **keys}


def planned(problem, starts=None):
    starts = problem.operations.pinned_start if starts is None else np.array(starts)
    return to_plan(problem, Schedule(starts, problem.operations.planned_mode))


def wrong(problem, starts):
    return [each.message for each in planned(problem, starts).violations]


def spans(rows):
    return [(row.start_minute, row.end_minute) for row in rows]


def test_finished_work_is_left_out_and_waits_count_from_its_end():
    route = (
        step("saw", 5),
        step("saw", 20),
        step("bench", 5, min_wait_minutes=90, max_wait_minutes=120),
    )
    problem = works(
        order(*route, progress=[{"operation": 2, "finished": "2026-12-22T05:00"}]),
        order(step("saw", 5), name="B", progress=[{"operation": 1, "finished": -10}]),
        order(step("saw", 5, min_wait_minutes=25), name="C", after=["B"]),
    )
    plan = planned(problem, [30, 15])
    assert [(row.job, row.operation) for row in plan.operations] == [("A", 3), ("C", 1)]
    assert not plan.violations and not wrong(problem, [60, 15])
    assert to_schedule(problem, plan).start.tolist() == [30, 15]
    assert len(wrong(problem, [29, 14])) == 2
    assert wrong(problem, [61, 15]) == [
        "A/3 must start by 2026-12-22 07:00, and starts 1 minute later"
    ]


@pytest.mark.parametrize(
    ("progress", "lathe", "span"),
    [
        ({"started": -35, "done": 12}, {}, (0, 56)),
        ({"started": "2026-12-21T21:30"}, {"at_shift_end": "pause"}, (0, 60)),
        ({"started": -35}, {"at_shift_end": "run_on"}, (0, 55)),
        ({"started": -900}, {"at_shift_end": "run_on"}, (0, 1)),
        ({"done": 30}, {"unavailable": [[-20, 45]]}, (45, 65)),
        ({"done": 30}, {"shifts": [{"from": "08:00", "to": "16:00"}]}, (120, 140)),
    ],
)
def test_a_started_run_goes_on_where_it_is_without_a_new_set_up(progress, lathe, span):
    lathe |= {
        "changeovers": [{"from": "*", "to": "*", "minutes": 30}],
        "now": {"last_product": "x"},
    }
    entry = {"operation": "20", "machine": "lathe-2"} | progress
    route = step("saw", 5, id="0010"), step("lathe", 10, 2, id="0020")
    plan = planned(works(order(*route, progress=[entry]), lathe=lathe))
    (row,) = plan.operations
    assert (row.operation, row.machine, row.mode, row.started) == (2, "lathe-2", 2, True)
    assert spans([row]) == [span] and not plan.violations and not plan.changeovers


def test_a_started_run_draws_the_rest_of_its_profile():
    heat = {"modes": [{"machine": "saw", "profile_kw": [60, 60, 30, 6]}]}
    problem = works(order(heat, progress=[{"operation": 1, "started": -2}]), shifts=[])
    assert problem.profile(0).tolist() == [30, 6]


def test_started_runs_without_a_machine_are_spread_and_then_queued():
    jobs = [
        order(step("lathe", 10, 2), name=name, progress=[{"operation": 1, "done": 30} | keys])
        for name, keys in (("A", {}), ("B", {"machine": "lathe-1"}), ("C", {"machine": "lathe"}))
    ]
    plan = planned(works(*jobs))
    places = [(row.machine, row.start_minute) for row in plan.operations]
    assert places == [("lathe-2", 0), ("lathe-1", 0), ("lathe-1", 20)] and not plan.violations
    assert "B/1 and C/1 have both started on lathe-1" in plan.notes[-1]


def test_a_started_run_that_overlaps_waits_for_its_last_pieces():
    progress = [{"operation": 1, "done": 20}, {"operation": 2, "done": 10}]
    route = step("saw", 5, 3), step("bench", 5, 1, transfer_quantity=10)
    plan = planned(works(order(*route, progress=progress)))
    assert spans(plan.operations) == [(0, 60), (0, 70)] and not plan.violations
    assert plan.figures.energy_kwh == pytest.approx(6 + 30 / 60)


def test_an_interrupted_run_is_set_up_again_only_on_another_machine():
    entry = {"operation": 1, "machine": "lathe-1", "done": 30, "interrupted": True}
    problem = works(order(step("lathe", 10, 2), progress=[entry]))
    assert problem.modes.steps.tolist() == [20, 30] and problem.operations.pinned_start[0] < 0


@pytest.mark.parametrize(
    ("before", "after", "minutes"),
    [
        (("SH-1", "shafts"), ("GR-1", "gears"), 90),
        (("GR-1", "gears"), ("SH-1", "shafts"), 30),
        (("GR-1", "gears"), ("GR-2", "gears"), None),
        (("GR-2", "gears"), ("GR-1", "gears"), 5),
        (("pin", None), ("pin", None), None),
        (("pin", None), ("P.(1)", None), 7),
        (("pin", None), ("Px(1)", None), 30),
    ],
)
def test_the_last_changeover_that_matches_holds(before, after, minutes):
    rules = [("*", "*", 30), ("shafts", "GR-*", 90), ("GR-2", "GR-1", 5), ("p*n", "*.(*)", 7)]
    rules = [Changeover(from_=a, to=b, minutes=length) for a, b, length in rules]
    rule = changeover_between(rules, Setup(*before), Setup(*after))
    assert (rule and rule.minutes) == minutes


def test_a_changeover_holds_its_setter_and_is_listed():
    rule = {"from": "*", "to": "gears", "minutes": 30, "needs": [{"resource": "setters"}]}
    problem = works(
        order(
            step("lathe", 9),
            product="pin",
            progress=[{"operation": 1, "finished": -5, "machine": "lathe-1"}],
        ),
        order(step("lathe-1", 10), name="B", product="G1"),
        order(step("lathe-2", 10, family="gears"), name="C", family="other"),
        lathe={"changeovers": [rule]},
        resources=[{"id": "setters", "capacity": 1}],
        routings=[{"product": "G1", "family": "gears", "operations": [step("saw", 1)]}],
    )
    (changeover,) = planned(problem, [30, 0]).changeovers
    assert (changeover.from_family, changeover.to_family) == ("pin", "gears")
    assert (changeover.job, changeover.resources, spans([changeover])) == (
        "B",
        ["setters"],
        [(0, 30)],
    )
    scenario = problem.scenario.model_dump()
    scenario["machines"][2]["now"] = {"last_family": "shafts"}
    both = problem_of(scenario)
    assert not wrong(both, [30, 60]) and "needs 2 of setters" in wrong(both, [30, 59])[0]


@pytest.mark.parametrize(("each", "earliest"), [(2, 30), (0.5, 35)])
def test_a_transfer_batch_lets_the_next_operation_overlap(each, earliest):
    problem = works(order(step("saw", 20, 1), step("lathe", 10, each, transfer_quantity=10)))
    assert not wrong(problem, [0, earliest]) and wrong(problem, [0, earliest - 1])


def test_an_outside_step_takes_working_days():
    route = step("saw", 60), {"away_days": 3}, step("bench", 15), {"away_days": 1}
    problem = works(order(*route, due=7 * DAY), holidays=["2026-12-25"])
    back = 6 * DAY + 60
    plan = planned(problem, [0, back])
    assert [row.operation for row in plan.operations] == [1, 3] and not plan.violations
    assert spans(plan.away) == [(60, back), (back + 15, back + 15 + DAY)]
    assert plan.figures.weighted_tardiness_minutes == 75 and wrong(problem, [0, back - 1])


@pytest.mark.parametrize(
    "progress",
    [
        {"operation": 1, "finished": "2027-03-25T09:00"},
        {"operation": 2, "started": "2027-03-25T09:00"},
    ],
)
def test_a_part_that_is_away_is_back_at_its_time_of_day(progress):
    route = step("saw", 60), {"away_days": 3}, step("bench", 15)
    problem = works(order(*route, progress=[progress]), start="2027-03-26T06:00")
    (trip,) = planned(problem, problem.jobs.release).away
    assert trip.end == "2027-03-30T09:00:00+02:00" and problem.jobs.release[0] == trip.end_minute


@pytest.mark.parametrize("shifts", [TUESDAY["shifts"], []])
def test_nobody_works_on_a_holiday(shifts):
    problem = works(order(step("saw", 60)), holidays=["2026-12-22"], shifts=shifts)
    assert wrong(problem, [0]) and not wrong(problem, [DAY])


def test_a_long_shutdown_only_puts_work_off():
    holidays = [f"2027-08-{day:02}" for day in range(1, 32)]
    problem = works(order(step("saw", 60)), holidays=holidays, start="2027-08-01T06:00")
    calendar = problem.scenario.calendar_of(problem.scenario.machines[0])
    zero_ts = problem.timebase.ts(0)
    assert problem.usable.all() and calendar.next_start(zero_ts, 60) == zero_ts + 31 * 86_400


def test_a_machine_that_is_on_only_in_shifts_draws_nothing_at_night():
    shifts = [{"from": "06:00", "to": "08:00", "breaks": [["07:00", "07:30"]]}]
    lathe = {"powered": "in_shifts", "idle_kw": 3, "at_shift_end": "run_on"}
    problem = works(order(step("lathe", 60)), lathe=lathe, shifts=shifts, end=DAY)
    figures = planned(problem, [90]).figures
    assert (figures.energy_kwh, figures.idle_kwh) == pytest.approx((12 + 10.5, 3 * 1.5 + 3 * 2))


def test_a_written_out_job_stays_as_it_is():
    entry = {"operation": 1, "machine": "bench", "started": True}
    scenario = works(order(step("lathe", 10, 2), {"away_days": 1}, progress=[entry])).scenario
    assert [mode.machine for mode in scenario.jobs[0].operations[0].modes][-1] == "bench"
    assert Scenario.model_validate_json(scenario.model_dump_json()) == scenario


@pytest.mark.parametrize(
    ("entry", "message"),
    [
        ({"operation": "0030", "done": 1}, r"jobs\['A'\].progress\[1\]: unknown operation '0030'"),
        ({"operation": 1, "done": 1, "machine": "lathe-3"}, "did you mean 'lathe-"),
        ({"operation": 1}, "needs `started`, `finished` or `done`"),
    ],
)
def test_faulty_progress_is_refused(entry, message):
    with pytest.raises(InputError, match=message):
        works(order(step("lathe", 10, 2), progress=[entry]))
