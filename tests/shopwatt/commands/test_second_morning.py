"""`shopwatt plan` on a works in motion: `--previous`, the exports and the warnings."""

import csv
import json

import numpy as np
import openpyxl
import pytest

from connectors.tables import write_plan
from shopwatt.planning.moves import changes_since
from shopwatt.planning.previous import with_previous
from tests.support.commands import shopwatt_here
from tests.twin.model.test_in_motion import TUESDAY, order, planned, step, works
from twin.errors import InputError
from twin.model.cautions import cautions
from twin.model.schedule import Schedule

ANY = {"changeovers": [{"from": "*", "to": "*", "minutes": 15}]}
MONDAY = "2026-12-21T06:00"


def gear(name, **keys):
    route = step("saw", 30, id="0010"), step("lathe", 60, id="0020")
    return order(*route, name=name, product=name, **keys)


def saved(tmp_path, suffix, problem, starts):
    plan, path = planned(problem, starts), tmp_path / f"plan.{suffix}"
    if suffix == "json":
        path.write_text(plan.model_dump_json())
    else:
        write_plan(plan, path, problem.scenario.jobs, problem.timebase)
    return path


@pytest.mark.parametrize("suffix", ["json", "csv", "tsv", "xlsx"])
def test_yesterdays_plan_is_read_by_its_times_and_ids(tmp_path, suffix):
    route = step("saw", 30, id="0010"), {"away_days": 0}, step("lathe", 60, id="0020")
    monday = works(order(*route, name="007"), gear("=B"), start=MONDAY, lathe=ANY)
    path = saved(tmp_path, suffix, monday, [0, 1500, 1400, 1600])
    today = works(gear("C"), gear("=B"), order(step("lathe", 60, id="20"), name="7"))
    previous = with_previous(today, path).problem.previous
    assert previous.start[2:].tolist() == [-40, 160, 60]
    assert (previous.mode >= 0).tolist() == [False, False, True, True, True]


def test_a_sheet_that_was_edited_in_a_german_spreadsheet(tmp_path):
    path = tmp_path / "plan.csv"
    header = "job;operation;mode;machine;start_minute;start\r\n"
    path.write_text(header + "A;2;1;lathe-2;30;22.12.2026 09:15\r\n;;;;;\r\n")
    previous = with_previous(works(gear("A")), path).problem.previous
    assert (previous.start[1], previous.mode[1]) == (195, 2)
    path.write_text(header + "A;1;1;saw;30;22.12.2026 08:15\r\nA;2;1;lathe-2;30;later\r\n")
    with pytest.raises(InputError, match=r"plan.csv: line 3, column 'start': .*'later'"):
        with_previous(works(gear("A")), path)


@pytest.mark.parametrize(
    ("today", "starts", "reasons"),
    [
        ({}, [60, 90], []),
        ({"release": 70}, [70, 100], ["not ready for it until Tue 22", "follows A/0010"]),
        ({"start": "2026-12-22T07:10"}, [0, 30], ["start has passed", "follows A/0010"]),
        ({"lathe": {"unavailable": [[100, 200]]}}, [60, 200], ["lathe-1 is unavailable"]),
        ({"more": [order(step("lathe", 50), name="N")]}, [60, 150, 100], ["N/1, which is new"]),
        ({"supply": {"limit_kw": [[90, 5], [120, 50]]}}, [60, 120], ["site would be over its"]),
        ({"due": 0}, [0, 30], ["needed sooner, for A/0020", "Weighted tardiness, min: -60"]),
    ],
)
def test_each_move_has_its_reason(tmp_path, today, starts, reasons):
    path = saved(tmp_path, "json", works(gear("A")), [60, 90])
    job = gear("A", **{key: today.pop(key) for key in ("release", "due") if key in today})
    previous = with_previous(works(job, *today.pop("more", ()), **today), path)
    schedule = Schedule(np.array(starts), previous.problem.operations.planned_mode)
    changes = changes_since(previous, schedule)
    assert changes.kept == 2 - len(reasons) and changes.new == len(starts) - 2
    for moved, reason in zip(changes.moved, reasons, strict=True):
        assert reason in moved.reason


def test_the_exports_list_changeovers_and_outside_steps(tmp_path):
    route = step("lathe", 30), {"away_days": 1}, step("bench", 5)
    problem = works(gear("A"), order(*route, name="B", product="B"), lathe=ANY)
    starts = [0, 30, 105, 1575]
    rows = list(csv.DictReader(saved(tmp_path, "csv", problem, starts).read_text().splitlines()))
    assert [row["changeover_minutes"] for row in rows] == ["", "", "15", ""]
    assert rows[3]["back"] == "2026-12-23T08:15:00+01:00"
    workbook = openpyxl.load_workbook(saved(tmp_path, "xlsx", problem, starts))
    assert [cell.value for cell in workbook["changeovers"][2][:7]] == [
        *("lathe-1", "B", 1, "A", "B", 90, 105)
    ]
    assert workbook["away"]["E2"].value == 1575


@pytest.mark.parametrize(
    ("keys", "said"),
    [
        ({"tariff": {"holidays": ["2026-12-25", "2026-12-26"]}}, "holiday on 2026-12-25, so"),
        ({"tariff": {"holidays": ["2026-12-25"]}, "holidays": []}, None),
        ({"lathe": ANY}, None),
        ({"lathe": {"changeovers": [{"from": "A", "to": "gears*", "minutes": 5}]}}, "'gears*'"),
        (
            {
                "lathe": {
                    "changeovers": [{"from": "A", "to": "B", "minutes": 5}, *ANY["changeovers"]]
                }
            },
            "never apply: from 'A' to 'B'",
        ),
        ({"resources": [{"id": "setters", "capacity": 1}]}, "needs setters"),
        ({"lathe": {"batch_capacity": 99}}, "lathe-1, lathe-2 has a `recipe`"),
        ({"lathe": {"powered": "in_shifts"}, "shifts": []}, "needs shifts"),
        ({"operations": [step("saw", 5, 1, transfer_quantity=5), step("saw", 5)]}, "effect on C/1"),
        ({"progress": [{"operation": 1, "finished": 60}]}, "after the scenario's `start`"),
        (
            {
                "operations": [step("saw", 5), {"away_days": 2}],
                "progress": [{"operation": 1, "finished": True}],
            },
            "days away of C/2 count from minute 0",
        ),
    ],
)
def test_a_rule_without_effect_is_named(keys, said):
    third = gear("C") | {key: keys.pop(key) for key in ("operations", "progress") if key in keys}
    found = cautions(works(gear("A"), gear("B"), third, **keys).scenario)
    assert len(found) == bool(said) and all(said in each for each in found)


def test_a_plan_may_replace_the_one_that_it_keeps_to(tmp_path):
    scenario, path = tmp_path / "works.json", saved(tmp_path, "json", works(gear("A")), [0, 30])
    keys = {"machines": [{"id": "saw", "kw": 1}, {"id": "lathe-1", "group": "lathe", "kw": 1}]}
    keys |= {"jobs": [gear("A", release=10)], "tariff": {"holidays": ["2026-12-25"]}}
    scenario.write_text(json.dumps(TUESDAY | keys | {"start": MONDAY}))
    assert "--start: expected a time" in shopwatt_here("plan", scenario, "--start", "today").stderr
    options = "--previous", path, "--output", path, "--report", tmp_path / "plan.html"
    result = shopwatt_here(
        "plan", scenario, "--evaluations", 500, "--start", TUESDAY["start"], *options
    )
    assert result.returncode == 0 and "A/0010 moves from Tue 22 Dec 06:00 on saw" in result.stdout
    plan = json.loads(path.read_text())
    assert len(plan["changes"]["moved"]) == 2 and "Only the tariff" in plan["notes"][0]
    assert "It follows A/0010" in (tmp_path / "plan.html").read_text()
