import copy
import math

import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.support.scenarios import job, problem_of, random_document, works_document
from twin.errors import InputError
from twin.model.base import validate
from twin.model.scenario import Scenario

GOOD = {"machines": [{"id": "lathe"}], "jobs": [job("A", ("lathe", 5, 2))]}
MODE = ("jobs", 0, "operations", 0, "modes", 0)
PINNED = {
    "modes": [{"machine": "lathe", "minutes": 5, "kw": 1}],
    "planned_start": 0,
    "pinned": True,
}


def changed(document, path, value):
    document = part = copy.deepcopy(document)
    for key in path[:-1]:
        part = part[key]
    part[path[-1]] = value
    return document


@pytest.mark.parametrize(
    ("path", "value", "message"),
    [
        (
            (*MODE, "machine"),
            "lath",
            "modes[1].machine: unknown machine 'lath'; did you mean 'lathe'",
        ),
        ((*MODE, "minutes"), -3, "jobs['A'].operations[1].modes[1].minutes: should be greater"),
        ((*MODE, "kw"), math.nan, "modes[1].kw: should be"),
        ((*MODE, "kw"), True, "modes[1].kw: expected a number"),
        ((*MODE, "profile_kw"), [1], "not both"),
        (("machines", 0, "idel_kw"), 1, "machines['lathe']: unknown key 'idel_kw'; did you mean"),
        (("machines",), [{"id": "lathe"}] * 2, "machines: duplicate id 'lathe'"),
        (("jobs",), GOOD["jobs"] * 2, "jobs: duplicate id 'A'"),
        (("jobs", 0, "due"), "soon", "jobs['A'].due: expected an ISO 8601 time"),
        (("jobs", 0, "due"), "2026-03-02T06:00", "start: is needed"),
        (("jobs", 0, "release"), 19e6, "jobs['A'].release: the plan would span"),
        (("jobs", 0, "operations"), [PINNED, PINNED], "pinned to start before A/1 ends"),
        (("timezone",), "Europe/Berln", "did you mean 'Europe/Berlin'"),
        (("supply",), {"limit_kw": [[0, math.inf]]}, "supply.limit_kw[1][2]"),
        (("supply",), {"limit_kw": -1}, "cannot be negative"),
        (("objective",), {"makespan": 1}, "did you mean 'makespan_minutes'"),
        (("machines", 0, "unavailable"), [[9, 3]], "unavailable[1]: ends before it begins"),
        (("end",), -5, "end: is not after the start"),
    ],
)
def test_a_bad_scenario_names_the_place_and_the_cause(path, value, message):
    with pytest.raises(InputError) as error:
        problem_of(changed(GOOD, path, value))
    assert message in str(error.value)


def paths(part, path=()):
    keys = part if isinstance(part, dict) else range(len(part)) if isinstance(part, list) else ()
    for key in keys:
        yield (*path, key)
        yield from paths(part[key], (*path, key))


ANYTHING = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats() | st.text(max_size=8),
    lambda inner: (
        st.lists(inner, max_size=3) | st.dictionaries(st.text(max_size=5), inner, max_size=2)
    ),
    max_leaves=4,
)


@given(st.integers(0, 50), st.data())
def test_any_one_change_is_either_understood_or_refused_with_a_place(seed, data):
    document = works_document(seed, 2) if seed % 2 else random_document(seed, jobs=2, machines=2)
    path = data.draw(st.sampled_from(list(paths(document))))
    try:
        problem = problem_of(changed(document, path, data.draw(ANYTHING)))
    except InputError as error:
        assert error.place
    else:
        assert (problem.modes.steps >= 1).all()


def test_a_scenario_survives_a_round_trip_through_json():
    for seed in range(20):
        scenario = validate(Scenario, random_document(seed) | {"start": "2026-03-02T06:00+01:00"})
        assert Scenario.model_validate_json(scenario.model_dump_json()) == scenario


def test_minutes_are_elapsed_time_across_daylight_saving():
    night = {"timezone": "Europe/Berlin", "start": "2026-03-29T01:00"}
    problem = problem_of(changed(GOOD, ("jobs", 0, "due"), "2026-03-29T04:00") | night)
    assert problem.jobs.due_minute.tolist() == [120]
    assert problem.timebase.iso(60) == "2026-03-29T03:00:00+02:00"


def test_shifts_close_a_machine_in_local_time():
    shift = {"days": ["sat"], "from": "22:00", "to": "06:00", "breaks": [["04:00", "04:30"]]}
    night = {"timezone": "Europe/Berlin", "start": "2026-03-28T21:00", "shifts": [shift]}
    blocked = problem_of(GOOD | night).blocked(600)
    assert list(zip(blocked.since, blocked.until, strict=True)) == [(0, 60), (360, 390), (480, 600)]


def test_a_grid_that_cannot_hold_the_metering_intervals_is_refused():
    with pytest.raises(InputError, match="step_seconds: must divide"):
        problem_of(GOOD | {"step_seconds": 420, "supply": {"demand_limit_kw": 5}})


def test_a_pin_holds_the_route_before_it():
    route = [PINNED | {"pinned": False}, PINNED | {"planned_start": 9}]
    problem = problem_of(changed(GOOD, ("jobs", 0, "operations"), route))
    assert problem.operations.pinned_start.tolist() == [0, 9]
