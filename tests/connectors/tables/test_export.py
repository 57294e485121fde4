import csv
from datetime import datetime

import openpyxl
import pytest

from connectors.tables import write_plan
from twin.errors import InputError
from twin.model.plan import Plan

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


@pytest.mark.parametrize("name", ["plan.doc", "no/such/plan.xlsx"])
def test_a_path_that_will_not_do(tmp_path, name):
    with pytest.raises(InputError, match=name):
        write_plan(PLAN, tmp_path / name)
