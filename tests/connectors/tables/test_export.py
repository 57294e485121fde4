import csv
import io
from datetime import datetime

import openpyxl
import pytest

from connectors.tables import write_plan
from connectors.tables.export import plan_table
from twin.errors import InputError
from twin.model.plan import Plan
from twin.model.scenario import Job, Scenario

NAMES = ["=1+1", "@site", "-x", "007", "Säge, groß", "http://example.org"]
PLAN = Plan(
    operations=[
        {"job": name, "operation": 1, "mode": 1, "machine": name, "start_minute": 0}
        | {"end_minute": 1.5, "start": "2026-03-13T06:00:00+01:00"}
        for name in NAMES
    ],
    turn_offs=[{"machine": "=saw", "off_minute": 2}],
)


def test_names_in_csv_are_no_formulas(tmp_path):
    write_plan(PLAN, path := tmp_path / "plan.csv")
    rows = list(csv.DictReader(path.read_text(encoding="utf-8-sig").splitlines()))
    assert [row["job"] for row in rows] == ["'=1+1", "'@site", "'-x", *NAMES[3:]]
    assert (rows[0]["start_minute"], rows[0]["end_minute"]) == ("0", "1.5")


def test_names_in_a_workbook_are_text_and_times_are_times(tmp_path):
    write_plan(PLAN, path := tmp_path / "plan.xlsx")
    workbook = openpyxl.load_workbook(path)
    jobs = workbook["operations"]["A"][1:]
    assert [(cell.value, cell.data_type) for cell in jobs] == [(name, "s") for name in NAMES]
    assert workbook["operations"]["G2"].value == datetime(2026, 3, 13, 6)
    assert workbook["turn-offs"]["A2"].value == "=saw"


def test_a_plan_carries_its_jobs_products_quantities_and_due_dates():
    step = {"job": "7", "mode": 1, "machine": "saw", "start_minute": 0}
    pause = {"from_minute": 10, "to_minute": 25}
    plan = Plan(
        operations=[
            step | {"operation": 1, "operation_id": "0010", "end_minute": 30, "pauses": [pause]},
            step | {"operation": 2, "operation_id": "=0020", "end_minute": 90},
        ]
    )
    jobs = [Job(id="7", product="1E5", quantity=40, due="2026-03-13T07:00")]
    timebase = Scenario(start="2026-03-13T06:00", timezone="Europe/Berlin").timebase
    sheet = openpyxl.load_workbook(io.BytesIO(plan_table(plan, "xlsx", jobs, timebase))).active
    header, first, second = ([cell.value for cell in row][8:15] for row in sheet.rows)
    assert dict(zip(header, first, strict=True)) == {
        "operation_id": "0010",
        "product": "1E5",
        "quantity": 40,
        "due": datetime(2026, 3, 13, 7),
        "due_minute": 60,
        "late_minutes": 30,
        "paused_minutes": 15,
    }
    assert (second[0], sheet["I3"].data_type) == ("=0020", "s")
    last_line = plan_table(plan, "csv", jobs, timebase).decode().splitlines()[-1]
    assert last_line.endswith(",'=0020,1E5,40,2026-03-13T07:00:00+01:00,60,30,0,,,,,,")


@pytest.mark.parametrize("name", ["plan.doc", "no/such/plan.xlsx"])
def test_a_path_that_will_not_do(tmp_path, name):
    with pytest.raises(InputError, match=name):
        write_plan(PLAN, tmp_path / name)
