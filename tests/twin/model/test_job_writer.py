"""Routings, groups and quantities become concrete modes, once."""

from datetime import date

import pytest

from tests.support.scenarios import works_document
from tests.twin.model.test_scenario import changed
from twin.errors import InputError
from twin.model.base import validate
from twin.model.scenario import Job, Scenario

SHOP = {
    "machines": [
        {"id": "saw", "group": "saw", "kw": 4},
        {"id": "oven", "batch_capacity": 50},
        {"id": "saw-2", "group": "saw", "kw": 6},
    ],
    "resources": [{"id": "crew", "capacity": 1}],
    "feeders": [{"id": "hall", "machines": ["saw", "saw-2"]}],
    "routings": [
        {
            "product": "pin",
            "operations": [
                {"id": "0020", "modes": [{"machine": "saw", "minutes": 5, "minutes_each": 0.1}]},
                {
                    "id": "Bake",
                    "modes": [{"machine": "oven", "recipe": "r", "minutes": 9, "kw": 1}],
                },
                {"id": "1", "modes": [{"machine": "saw-2", "minutes_each": 2}]},
            ],
        }
    ],
    "jobs": [{"id": name, "product": "pin", "quantity": 30} for name in "AB"],
}
SAW, BAKE = (("routings", 0, "operations", n, "modes", 0) for n in (0, 1))
OWN_BAKE = [{"modes": [{"machine": "oven", "recipe": "r", "minutes": 10, "kw": 1}]}]


def test_a_job_takes_its_routing_and_each_machine_of_a_group():
    scenario = validate(Scenario, SHOP)
    saw, _, last = scenario.jobs[0].operations
    found = [(m.machine, m.kw, m.run_minutes, m.fixed_minutes) for m in saw.modes + last.modes]
    assert found == [("saw", 4, 8, 5), ("saw-2", 6, 8, 5), ("saw-2", 6, 60, 0)]
    assert scenario.feeders[0].machines == ["saw", "saw-2"]


@pytest.mark.parametrize("document", [SHOP, works_document(1)])
@pytest.mark.parametrize("options", [{}, {"exclude_unset": True}, {"exclude_defaults": True}])
def test_writing_out_twice_changes_nothing(document, options):
    scenario = validate(Scenario, document)
    assert Scenario.model_validate_json(scenario.model_dump_json(**options)) == scenario
    assert all(scenario.write_out(job) is job for job in scenario.jobs)


@pytest.mark.parametrize("day", ["2026-03-13", date(2026, 3, 13), "2026-03-14T00:00"])
def test_a_due_date_with_no_time_is_the_end_of_that_day(day):
    job = validate(Job, {"id": "A", "due": day, "deadline": day, "release": "2026-03-14"})
    assert job.due == job.deadline == job.release


def test_a_later_job_is_written_out_and_a_changed_quantity_counts():
    scenario = validate(Scenario, SHOP)
    later = scenario.write_out(Job(id="C", product="pin", quantity=10, after=["done long ago"]))
    assert later.operations[0].modes[1].run_minutes == 6
    more = scenario.write_out(later.model_copy(update={"quantity": 40}))
    assert [mode.run_minutes for mode in more.operations[0].modes] == [9, 9]
    with pytest.raises(InputError, match="takes 10 minutes here and 9 in A/2"):
        scenario.write_out(validate(Job, {"id": "D", "operations": OWN_BAKE}))


@pytest.mark.parametrize(
    ("number", "name", "position"),
    [
        (20, None, 1),
        (None, "020", 1),
        (None, " bake", 2),
        (1, None, 3),
        (2, None, 2),
        (2, "unknown", 2),
        (4, None, None),
        (0, None, None),
        (None, "²", None),
        (None, None, None),
    ],
)
def test_an_event_names_an_id_first_and_else_a_position(number, name, position):
    assert validate(Scenario, SHOP).jobs[0].position_of(number, name) == position


@pytest.mark.parametrize(
    ("path", "value", "message"),
    [
        (("jobs", 0, "quantity"), None, "operations[1].modes[1]: has `minutes_each`, so the job"),
        (("jobs", 0, "quantity"), 51, "size is 51 and the largest `batch_capacity`"),
        (("jobs", 0, "quantity"), 1e9, "a run lasts more than 0 and at most"),
        (("jobs", 0, "product"), "pins", "unknown routing 'pins'; did you mean 'pin'"),
        (("jobs", 0, "product"), None, "jobs['A']: needs `operations`"),
        (("jobs", 0, "after"), ["C"], "jobs['A'].after: unknown job 'C'"),
        (("jobs", 0, "after"), ["A"], "wait for each other: A after A"),
        (("jobs", 1, "operations"), OWN_BAKE, "a recipe has one length"),
        (("machines", 0, "kw"), None, "routings['pin'].operations[1].modes[1]: needs `kw`"),
        ((*SAW, "machine"), "saws", "did you mean 'saw'"),
        ((*SAW, "profile_kw"), [1] * 5, "takes no `minutes_each`"),
        ((*SAW, "needs"), [{"resource": "crw"}], "modes[1].needs: unknown resource 'crw'"),
        ((*BAKE, "minutes"), 0, "should be greater than 0"),
        ((*SAW[:4], "id"), "001", "duplicate id '1'"),
        ((*SAW[:4], "planned_mode"), 3, "`planned_mode` is 3 of 2 modes"),
        (("feeders", 0, "machines"), ["ovn"], "feeders['hall'].machines: unknown machine 'ovn'"),
        (("resources", 0, "capacity"), -1, "cannot be negative"),
    ],
)
def test_a_faulty_works_names_the_place_and_the_cause(path, value, message):
    with pytest.raises(InputError) as error:
        validate(Scenario, changed(SHOP, path, value))
    assert message in str(error.value)
