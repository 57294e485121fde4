"""The checker on breaks, crews, waits, batches, assemblies and feeders."""

import random
from collections import Counter

import numpy as np
import pytest

from tests.support.scenarios import job, problem_of, works_document
from tests.twin.model.naive_works import account, is_open
from tests.twin.model.test_checker import judged
from twin.accounting import to_plan
from twin.errors import InputError
from twin.model.schedule import Schedule
from twin.model.shift_fit import require_runnable, why_it_fits_no_shift

DAY = {
    "start": "2026-05-04T08:00",
    "shifts": [{"from": "08:00", "to": "16:00", "breaks": [["12:00", "12:30"]]}],
}
PINNED = {"planned_start": 0, "pinned": True}


def order(name, mode, operation=None, **keys):
    return {"id": name, "operations": [{"modes": [mode], **(operation or {})}], **keys}


def plausible_schedule(document, problem, draw):
    """Mostly in order and in open minutes, with some loads, so that many keep the hard rules."""
    start, mode = np.zeros((2, problem.size), np.int64)
    free, last_start, end = Counter(), {}, 0
    for index, (owner, number, operation) in enumerate(problem.scenario.operations()):
        mode[index] = draw.randrange(*problem.operations.first_mode[index : index + 2])
        machine = problem.modes.machine[mode[index]]
        ready = end + operation.min_wait_minutes if number > 1 or owner.after else 0
        at = int(max(ready, free[machine]) + draw.choice([0, 0, 0, 0, 3, 30]))
        if operation.modes[0].recipe and last_start.get(machine, -1) >= ready:
            at = last_start[machine]
        while not is_open(document, at) and draw.random() < 0.999:
            at += 1
        start[index] = last_start[machine] = at
        free[machine] = end = int(problem.ends(start[[index]], mode[[index]])[0])
    return Schedule(start, mode)


def test_ends_violations_and_energy_match_a_minute_by_minute_account():
    seen = Counter()
    for seed in range(120):
        document = works_document(seed, jobs=1 + seed % 4)
        problem = problem_of(document)
        plan = to_plan(problem, plausible_schedule(document, problem, random.Random(seed)))
        ends, kinds, kwh = account(document, plan)
        found = {each.kind for each in plan.violations}
        assert [row.end_minute for row in plan.operations] == ends, seed
        assert ("rule" in found) == ("rule" in kinds), seed
        if "rule" not in kinds:
            assert (found, plan.figures.energy_kwh) == (kinds, pytest.approx(kwh)), seed
            loads = [row.load for row in plan.operations if row.load]
            seen.update(["shared"] * (len(set(loads)) < len(loads)))
        seen.update(["rule"] if "rule" in kinds else kinds or ["feasible"])
    assert set(seen) == {"feasible", "rule", "wait", "resource", "feeder_limit", "shared"}


@pytest.mark.parametrize(
    ("rule", "start", "spans", "allowed"),
    [
        ("pause", 0, [(0, 240), (270, 330)], True),
        ("pause", 250, [(270, 480), (1440, 1530)], False),
        ("run_on", 239, [(239, 539)], True),
        ("run_on", 240, [(240, 540)], False),
        ("avoid", 0, [(0, 300)], False),
    ],
)
def test_the_calendar_and_the_checker_agree_on_a_run_that_meets_lunch(rule, start, spans, allowed):
    machine = {"id": "M", "idle_kw": 6, "at_shift_end": rule}
    document = DAY | {"machines": [machine], "jobs": [job("A", ("M", 300, 12))]}
    plan, scenario = judged(document, [start]), problem_of(document).scenario
    calendar, ts = scenario.calendar_of(scenario.machines[0]), scenario.timebase.ts
    assert calendar.working_spans(ts(start), 18_000) == [(ts(a), ts(b)) for a, b in spans]
    assert calendar.worked_seconds(ts(start), ts(spans[-1][1])) == 18_000
    may_start = calendar.next_start(ts(start), 18_000) == ts(start)
    assert may_start == (plan.status == "feasible") == allowed
    (row,) = plan.operations
    assert row.end_minute == spans[-1][1]
    assert sum(p.to_minute - p.from_minute for p in row.pauses) == row.end_minute - start - 300
    assert plan.figures.idle_kwh == pytest.approx((row.end_minute - 300) / 10)


def test_a_shift_may_end_at_24_00():
    always = {"start": "2026-05-04T22:00", "shifts": [{"from": "00:00", "to": "24:00"}]}
    plan = judged(always | {"machines": [{"id": "M"}], "jobs": [job("A", ("M", 300, 1))]}, [0])
    assert plan.status == "feasible"


def test_every_run_that_fits_no_shift_is_named_with_what_is_in_its_way():
    lunch = order("A", {"machine": "M", "minutes": 300, "kw": 1}, {"id": "0020"})
    jobs = [lunch, job("B", ("M", 240, 1), ("M", 500, 1)), job("C", ("N", 500, 1))]
    machines = [{"id": "M"}, {"id": "N", "at_shift_end": "pause"}]
    problem = problem_of(DAY | {"machines": machines, "jobs": jobs})
    with pytest.raises(InputError) as error:
        require_runnable(problem)
    head, first, second, remedy = error.value.cause.splitlines()
    assert head == "2 runs fit no shift:"
    assert "A/0020 takes 300 minutes on M" in first
    assert first.endswith("because of the break from 12:00 to 12:30.")
    assert "B/2 takes 500" in second
    assert "closing time at 16:00" in second
    assert "at_shift_end" in remedy
    scenario = problem.scenario
    mode = scenario.jobs[0].operations[0].modes[0]
    causes = [why_it_fits_no_shift(scenario, machine, mode) for machine in scenario.machines]
    assert "12:00 to 12:30" in causes[0]
    assert causes[1] is None


def test_a_wait_a_resource_and_a_feeder_each_have_their_own_violation():
    hot = {"machine": "M", "minutes": 10, "kw": 9, "needs": [{"resource": "crew", "amount": 2}]}
    route = [{"id": "0010", "modes": [hot]}, {"id": "0020", "modes": [hot], "max_wait_minutes": 5}]
    document = {
        "machines": [{"id": "M"}],
        "resources": [{"id": "crew", "capacity": [[0, 2], [25, 1]]}],
        "feeders": [{"id": "hall", "machines": ["M"], "base_kw": 2, "limit_kw": [[28, 10]]}],
        "jobs": [{"id": "A", "operations": route, "release": -30, "start_by": -1}],
    }
    assert [(each.kind, each.message) for each in judged(document, [0, 22]).violations] == [
        ("wait", "A/0010 must start by minute -1, and starts 1 minute later"),
        (
            "wait",
            "A/0020 starts at minute 22, 12 minutes after A/0010 ends, and may wait at most 5",
        ),
        (
            "feeder_limit",
            "feeder hall is up to 1 kW over its 10 kW limit from minute 28 to minute 32",
        ),
        ("resource", "the plan needs 2 of crew and has 1 from minute 25 to minute 32"),
    ]


def test_running_work_is_a_fact_that_still_takes_its_share():
    load = {
        "machine": "oven",
        "recipe": "r",
        "minutes": 9,
        "kw": 60,
        "needs": [{"resource": "crew"}],
    }
    document = DAY | {
        "start": "2026-05-04T12:25",
        "machines": [{"id": "oven", "batch_capacity": 1}, {"id": "M"}],
        "resources": [{"id": "crew", "capacity": 1}],
        "jobs": [
            order("A", load, PINNED | {"min_wait_minutes": 5}, after=["C"], start_by=-5),
            order("B", load | {"minutes": 8}, PINNED),
            order("C", load | {"machine": "M"}),
            order("D", load | {"minutes": 20}),
        ],
    }
    plan = judged(document, [0, 0, 9, 18])
    assert (plan.status, plan.figures.peak_kw) == ("feasible", 60)
    assert [row.load for row in plan.operations] == [1, 1, None, 2]
    assert [each.kind for each in judged(document, [0, 0, 8, 18]).violations] == ["resource"]
    assert "overlaps" in judged(document, [0, 0, 30, 0]).violations[0].message


def test_a_mixed_load_takes_the_longest_changeover_and_the_most_of_each_need():
    def member(name, product, *needs):
        mode = {"machine": "oven", "recipe": "r", "minutes": 10, "kw": 1, "needs": list(needs)}
        return order(name, mode, product=product)

    changeovers = [{"from": "y", "to": "x", "minutes": 4}]
    document = {
        "machines": [{"id": "oven", "batch_capacity": 2, "changeovers": changeovers}],
        "resources": [{"id": "crew", "capacity": 2}],
        "jobs": [
            member("A", "x", {"resource": "crew"}),
            member("B", "y", {"resource": "crew", "amount": 2, "minutes": 3}),
            member("C", "x"),
        ],
    }
    assert judged(document, [0, 0, 14]).status == "feasible"
    assert "changeover" in judged(document, [0, 0, 13]).violations[0].message
    assert "load of 3, and oven takes 2" in judged(document, [0, 0, 0]).violations[0].message
    document["resources"][0]["capacity"] = [[0, 1], [14, 2]]
    assert [(v.from_minute, v.to_minute) for v in judged(document, [0, 0, 14]).violations] == [
        (0, 3)
    ]


def test_a_scenario_without_these_rules_has_none_to_pay_for():
    assert not problem_of({"machines": [{"id": "M"}], "jobs": [job("A", ("M", 1, 1))]}).rules
    assert len(problem_of(works_document(1, jobs=9)).rules) == 7
