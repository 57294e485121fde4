from datetime import datetime
from zoneinfo import ZoneInfo

import pytest

from connectors.tables import read_orders
from tests.support.tables import inspect, write
from twin.errors import InputError
from twin.model.scenario import Job, Scenario

BERLIN = ZoneInfo("Europe/Berlin")
PLANT = Scenario(timezone=BERLIN.key, machines=[{"id": m} for m in ("saw", "mill", *"wab")])
SHEET = """job,product,due,weight,operation,machine,minutes,kw,profile_kw
007,shaft,2026-03-13 14:00,2,1,saw,90,1.5,
007,shaft,2026-03-13 14:00,2,2,saw,30,2,
007,shaft,2026-03-13 14:00,2,2,mill,,,3 2.5
#8,,480,,1,mill,6,4,
"""
JOBS = [
    Job(
        id="007",
        product="shaft",
        due=datetime(2026, 3, 13, 14, tzinfo=BERLIN),
        weight=2,
        operations=[
            {"modes": [{"machine": "saw", "minutes": 90, "kw": 1.5}]},
            {
                "modes": [
                    {"machine": "saw", "minutes": 30, "kw": 2},
                    {"machine": "mill", "profile_kw": [3, 2.5]},
                ]
            },
        ],
    ),
    Job(id="#8", due=480, operations=[{"modes": [{"machine": "mill", "minutes": 6, "kw": 4}]}]),
]
MERGED_CELLS = """Week 11;;
Auftrag;Artikel;Liefertermin;Gewichtung;Vorgang;Maschine;Dauer (h);Leistung [W];Profil kW;Kunde
="007";shaft;13.03.2026 14:00;2;1;saw;1,5;1.500;;A
;;;;2;saw;0:30;2 kW;;
;;;;;mill;;;3 2,5;
#8;;480;;1;mill;6 min;4000;;B
Summe;;;;;;2,1;;;
"""
ENERGY = """Order ID\tPart\tDue Date\tWeight\tAlternative\tMachine\tminutes\tkWh\tprofile_kw
007\tshaft\t3/13/2026 2:00 PM\t2\t1\tsaw\t90\t2.25
007\t\t\t\t1\tsaw\t30\t1
007\t\t\t\t2\tmill\t\t\t[3, 2.5]
#8\t\t480\t\t1\tmill\t6\t0.4
"""


@pytest.mark.parametrize("content", [SHEET, MERGED_CELLS, ENERGY])
def test_sheets_as_people_keep_them(tmp_path, content):
    assert read_orders(write(tmp_path, content), PLANT) == JOBS
    assert inspect(tmp_path, content)["kind"] == "orders"


def test_a_planned_start_marks_its_rows_alternative(tmp_path):
    content = (
        "job,operation,machine,minutes,kw,planned_start,pinned\nA,1,saw,5,1,,\nA,1,mill,5,1,30,yes"
    )
    (operation,) = read_orders(write(tmp_path, content), PLANT)[0].operations
    assert (operation.planned_start, operation.planned_mode, operation.pinned) == (30, 2, True)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("2,2,saw", "3,2,saw", "line 3, column 'weight': differs"),
        ("saw,90", "saw,-90", "line 2, column 'minutes'"),
        ("saw,90", "sav,90", "line 2, column 'machine'.*did you mean 'saw'"),
        ("saw,90", "saw,", "line 2, column 'minutes': is empty"),
        ("weight", "wieght", "misspelling of 'weight'"),
        ("product", "due", "two columns"),
        ("minutes", "duration", r"no unit.*duration \(min\)"),
        ("480", "03/04/2026", "--dates"),
        ("480", "46094", "minutes or a spreadsheet's date"),
        ("#8,", "1.00047E+11,", "line 5, column 'job'.*shortened"),
        ("6,4,", "6,#N/A,", "line 5, column 'kw'.*error #N/A"),
        ("480", "soon", "line 5, column 'due'"),
        ("3 2.5", '"3,5"', "one value or two"),
    ],
)
def test_a_faulty_sheet_names_the_cell(tmp_path, old, new, message):
    with pytest.raises(InputError, match=message):
        read_orders(write(tmp_path, SHEET.replace(old, new)), PLANT)


def routes(tmp_path, content):
    jobs = read_orders(write(tmp_path, content), PLANT)
    return [[[mode.machine for mode in step.modes] for step in job.operations] for job in jobs]


@pytest.mark.parametrize(
    ("header", "steps"),
    [
        ("Operation", ["Wash", "Turn", "Turn", "Wash"]),
        ("Operation", ["Wash", "Turn", "", "Wash"]),
        ("Op Seq", ["10", "20", "20", "30"]),
        ("Step,Mode", ["OP5,", "OP10,eco", "OP10,fast", "OP20,"]),
        ("Operation,Op No", ["Wash,1", "Turn,2", "Turn,2", "Wash,3"]),
    ],
)
def test_operations_and_alternatives_may_have_names(tmp_path, header, steps):
    lines = (f"A,{step},{machine},5,1" for step, machine in zip(steps, "wabw", strict=True))
    content = "\n".join([f"Job,{header},Machine,Minutes,kW", *lines])
    assert routes(tmp_path, content) == [[["w"], ["a", "b"], ["w"]]]


def test_a_due_time_beside_its_date_and_hours_with_minutes(tmp_path):
    content = "Job,Machine,Duration,kW,Due Date,Due Time\nA,saw,1h 5m,2,2026-03-13,14:00\n"
    (job,) = read_orders(write(tmp_path, content), PLANT)
    assert job.due == datetime(2026, 3, 13, 14, tzinfo=BERLIN)
    assert job.operations[0].modes[0].minutes == 65
