"""What an ERP system says of running work, and the cross-checks of an order sheet."""

import io
from datetime import date, time

import openpyxl
import pytest

from connectors.tables.orders.roles import ROLES, SYSTEMS
from tests.connectors.tables.test_erp_sheets import ORDERS, advice, load, outline
from twin.errors import InputError
from twin.model.compile import compile_problem

NOW = "2026-03-23 06:00"  # A Monday, and the plant's start.


def left(folder, orders, routings=None, line=None):
    """The runs that remain: label, machine, minutes and whether it is running."""
    work = compile_problem(load(folder, orders, routings, line)).work
    return [
        (each.job.label(position), mode.machine, pytest.approx(mode.minutes), op.pinned)
        for each in work
        for position, op in zip(each.positions, each.operations, strict=True)
        for mode in [op.modes[op.planned_mode - 1]]
    ]


def waits(folder, orders):
    (job,) = compile_problem(load(folder, orders)).work
    return job.earliest_minute, job.latest_minute


@pytest.mark.parametrize(
    ("headers", "cells", "minutes"),
    [
        ("Confirmed yield,Actual start", "30,2026-03-20 15:00", 30),
        ("Confirmed quantity", "30", 30),
        ("Quantity Done,Status", "30,In Progress", 30),
        ("Gutmenge,rückgemeldeter Ausschuss,Systemstatus", "28,2,FREI TRÜC", 30),
        ("% complete", "75%", 30),
        ("Confirmed yield,Actual start", "0,2026-03-23 05:00", 80),
        ("ActStartDateExecution,ActStartTimeExecution", "23.03.2026,05:00:00", 80),
        ("Ist-Start Durchf. (Datum),Ist-Start Durchf. (Uhrzeit)", "23.03.2026,05:00:00", 80),
        ("Start (actual)", "2026-03-23 05:00", 80),
        ("started", "-60", 80),
        ("Start Actual", "2026-03-23 05:00", 80),
        ("Status,Routing Status,Finished Quantity", "Released,In Progress,30", 30),
        ("Status,Confirmed yield,Actual finish", "PCNF,30,2026-03-20 22:00", 30),
    ],
)
@pytest.mark.parametrize("time", ["min/pc,3", "Duration (min),120"])
def test_a_begun_run_goes_on_at_its_machine_with_no_setup(tmp_path, time, headers, cells, minutes):
    header, value = time.split(",")
    orders = f"Order,Op,Work center,Qty,Setup (min),{header},Actual machine,{headers}\n"
    orders += f"A,0010,lathe,40,20,{value},LATHE-2,{cells}\n"
    assert left(tmp_path, orders) == [("A/0010", "lathe-2", minutes, True)]


HOT = "Order,Op,Work center,Minutes,Min wait (min),Max wait (min),Status,Actual finish\n"


@pytest.mark.parametrize("machine", ["oven", "a furnace that is not planned"])
def test_waits_count_from_the_actual_finish(tmp_path, machine):
    orders = HOT + f"A,10,{machine},60,,,CNF,2026-03-23 05:00\nA,20,saw,5,90,120,REL,\n"
    assert waits(tmp_path, orders) == (30, 60)


def test_an_outside_step_counts_working_days_from_when_the_part_left(tmp_path, caplog):
    head = "Order,Op,Work center,Minutes,Planned delivery time,Actual start,Actual finish\n"
    orders = head + "A,10,saw,5,0,,2026-03-19 10:00\nA,20,PLATER,,3,{},\nA,30,saw,5,0,,\n"
    days = 'shifts = [{days = ["mon", "tue", "wed", "thu", "fri"], from = "06:00", to = "22:00"}]'
    for sent, back_hours in (("", 28), ("2026-03-20 10:00", 52)):
        (job,) = compile_problem(load(tmp_path, orders.format(sent), line=days)).work
        assert job.earliest_minute == back_hours * 60
    assert "count as working days" in caplog.text


def test_routings_bring_families_send_aheads_and_descriptions(tmp_path):
    routings = """Material,Material description,Operation,Operation short text,Work center,min/pc,\
Setup group key,Min. send-ahead qty,Pl. Deliv. Time
gear,Gear 40,0010,Saw,saw,1,BARS,10,0
gear,Gear 40,0020,Turn,lathe,2,GEARS,0,0
gear,Gear 40,0030,Plate,,0,,0,3
"""
    (job,) = load(tmp_path, ORDERS, routings).jobs
    assert job.description == "Gear 40"
    assert [
        (o.description, o.family, o.transfer_quantity, o.away_days) for o in job.operations
    ] == [
        ("Saw", "BARS", None, None),
        ("Turn", "GEARS", 10, None),
        ("Plate", None, None, 3),
    ]
    orders = "job,product,quantity,Setup group\nA,gear,40,SMALL\n"
    assert load(tmp_path, orders, routings).jobs[0].family == "SMALL"


def test_a_send_ahead_overlaps_times_that_are_given_for_the_whole_order(tmp_path):
    orders = "Order,Qty,Machine,Minutes,Send-Ahead Quantity\nA,40,saw,80,10\nA,40,lathe,40,\n"
    first, second = load(tmp_path, orders).jobs[0].operations
    assert first.modes[0].handover_minutes(second.transfer_quantity, 40) == 20


@pytest.mark.parametrize(
    ("header", "cell"),
    [
        ("Material availability date", "2026-03-25"),
        ("Material ETA", "25.03.2026"),
        ("Component Status", "Exp 03/25/2026"),
    ],
)
def test_an_order_waits_for_its_material(tmp_path, header, cell):
    orders = f"Order,Machine,Minutes,Release,{header}\nA,saw,5,2026-03-24,{cell}\n"
    assert waits(tmp_path, orders) == (42 * 60, None)


def test_what_is_said_of_the_whole_order_begins_none_of_its_operations(tmp_path, caplog):
    orders = "Order,Op,Qty,Machine,min/pc,Status,Confirmed quantity\n"
    orders += "A,10,40,saw,1,In Process,10\nA,20,40,lathe,2,In Process,10\n"
    assert left(tmp_path, orders) == [("A/10", "saw", 30, False), ("A/20", "lathe-1", 60, False)]
    load(
        tmp_path,
        f"job,product,quantity,Actual start\nA,gear,4,{NOW}\n",
        "part,machine,min/pc\ngear,saw,1\n",
    )
    assert "have begun, but no operation says so" in caplog.text


def test_odoo_books_its_work_in_the_planned_dates(tmp_path):
    orders = "Work Order,Manufacturing Order,Work Center,Expected Duration,Status,Start,End\n"
    orders += "Turn,MO/1,lathe-1,90,In Progress,2026-03-23 05:30,2026-03-23 07:00\n"
    orders += "Cut,MO/1,saw,30,Finished,2026-03-23 04:00,2026-03-23 04:30\n"
    assert left(tmp_path, orders) == [("MO/1/Turn", "lathe-1", 60, True)]


@pytest.mark.parametrize(
    ("header", "first", "second", "warning"),
    [
        ("Customer PO date", "2026-03-01", "2026-03-02", "'Customer PO date'"),
        ("Actual hours", "3", "0", "'Actual hours'"),
        ("Lead time (days)", "3", "0", "'Lead time (days)'"),
        ("Status", "REL", "CNF", "finished"),
        ("Actual finish", "2026-03-24 10:00", "", "may be out of date"),
        ("Material available", "", "2026-03-25", "only a later operation"),
        ("Component Status", "Not Available", "", "taken to be there"),
        ("Planned start", "2026-03-24 10:00", "2026-03-24 08:00", "start before the one"),
        ("Actual machine", "saw", "", "has not begun"),
        ("Send-ahead qty", "0", "5", "after the last"),
    ],
)
def test_nothing_that_could_change_the_plan_goes_unsaid(
    tmp_path, caplog, header, first, second, warning
):
    load(tmp_path, f"Order,Op,Machine,Minutes,{header}\nA,1,saw,5,{first}\nA,2,saw,5,{second}\n")
    assert warning in caplog.text


@pytest.mark.parametrize(
    ("header", "paint", "cut"),
    [
        ("Status", "Waiting for another WO", "Ready"),
        ("Status", "Blocked", "To Do"),
        ("Start", "2026-03-23 09:00", "2026-03-23 08:00"),
        ("Sequence,Start", "100,2026-03-23 09:00", "100,2026-03-23 08:00"),
    ],
)
def test_a_route_agrees_with_its_starts_and_statuses(tmp_path, header, paint, cut):
    orders = (
        f"Order,Operation,Machine,Minutes,{header}\nA,Paint,oven,9,{paint}\nA,Cut,saw,6,{cut}\n"
    )
    assert outline(load(tmp_path, orders)) == {"A": ["Cut saw 6", "Paint oven 9"]}


def test_statuses_that_say_nothing_of_the_route_leave_it_and_a_conflict_is_refused(tmp_path):
    orders = "Order,Operation,Machine,Minutes,Status\nA,Cut,saw,6,Blocked\nA,Paint,oven,9,Open\n"
    assert outline(load(tmp_path, orders)) == {"A": ["Cut saw 6", "Paint oven 9"]}
    orders = (
        f"Order,Machine,Minutes,Status,Start\nA,saw,6,Blocked,{NOW}\nA,oven,9,Ready,2026-03-24\n"
    )
    with pytest.raises(InputError, match=r"line 2.*'sequence'"):
        load(tmp_path, orders)


@pytest.mark.parametrize(
    "rows",
    [
        "MO/1 (2),,,15\nCut,MO/1,saw,6\nPaint,MO/1,oven,9\n",
        "MO/1 (2),False,,15\nCut,MO/1,saw,6\nPaint,MO/1,oven,9\n",
        "Ready (2),,,15\n  saw (1),,,6\nCut,MO/1,saw,6\n  oven (1),,,9\nPaint,MO/1,oven,9\n",
        "Cut,MO/1,saw,6\nPaint,MO/1,oven,9\n,MO/1 Total,,15\n,Grand Total,,15\n",
    ],
)
def test_the_rows_of_groups_are_left_out(tmp_path, rows):
    orders = f"Work Order,Manufacturing Order,Work Center,Expected Duration\n{rows}"
    assert outline(load(tmp_path, orders)) == {"MO/1": ["Cut saw 6", "Paint oven 9"]}


def test_an_order_whose_name_ends_in_brackets_is_no_group(tmp_path):
    orders = "job,product,quantity,due\nA (1),4711,4,\nB,4711,4,\n"
    assert len(load(tmp_path, orders, "part,machine,min/pc\n4711,saw,1\n").jobs) == 2


@pytest.mark.parametrize("operation", ["Operation/Activity", "Operation"])
def test_a_wait_of_sap_follows_its_operation(tmp_path, operation):
    orders = (
        f"Order,{operation},Machine,Minutes,Minimum wait time (min)\nA,1,oven,6,120\nA,2,saw,3,0\n"
    )
    line = None
    if operation == "Operation":
        with pytest.raises(InputError, match="first operation") as error:
            load(tmp_path, orders)
        line = advice(error)
    steps = load(tmp_path, orders, line=line).jobs[0].operations
    assert [step.min_wait_minutes for step in steps] == [0, 120]


@pytest.mark.parametrize(
    ("orders", "routings", "questions", "expected"),
    [
        (
            "Order,Oper./Act.,Work center,Operation quantity,Base quantity,Processing time,Unit\n"
            "A,0010,saw,20,1,1,H\n",
            None,
            ["in total and per piece"],
            ["0010 saw 60"],
        ),
        (
            "WorkOrderID,OperationSequence,LocationID,ActualResourceHrs\nA,2,oven,2\nA,1,saw,1.5\n",
            None,
            ["names machines", "no other column has a time"],
            ["None saw 90", "None oven 120"],
        ),
        (
            "Order,Part,Qty,Due,Prio,After\nA,gear,4,03/04/2026,1,Z\nB,gear,0,05/04/2026,2,\n",
            "Part,Machine,Setup,Run time (min)\ngear,saw,10,3\n",
            ["more urgent", "ambiguous", "per piece", "no unit", "unknown order 'Z'"],
            ["None saw 22"],
        ),
    ],
    ids=["SAP's processing time", "no known machine or time", "both sheets"],
)
def test_one_message_has_all_questions_and_its_advice_is_right(
    tmp_path, orders, routings, questions, expected
):
    with pytest.raises(InputError) as error:
        load(tmp_path, orders, routings)
    assert [text for text in questions if text not in str(error.value)] == []
    assert outline(load(tmp_path, orders, routings, advice(error))) == {"A": expected}


def test_an_unknown_header_is_answered_by_its_words(tmp_path):
    orders = "Order,Work center,Resource,Qty,min/pc,Yield,Customer due date\n"
    orders += "A,lathe,lathe-2,40,1,30,2026-03-25\n"
    with pytest.raises(InputError) as error:
        load(tmp_path, orders)
    assert left(tmp_path, orders, line=advice(error)) == [("A/1", "lathe-2", 10, True)]
    assert load(tmp_path, orders, line=advice(error)).jobs[0].due.day == 26


def test_every_cell_that_is_only_partly_a_number_is_named(tmp_path):
    cells = [("30", "2026-03-24"), ("3O", ""), ("1k", ""), ("3 dozen", ""), ("40 pcs", "3.12")]
    orders = "Order,Machine,min/pc,Qty,Due\n"
    orders += "".join(f"J{n},saw,1,{qty},{due}\n" for n, (qty, due) in enumerate(cells))
    with pytest.raises(InputError) as error:
        load(tmp_path, orders + "K,sword,1,5 ST,\n")
    places = [f"line {line}, column 'Qty'" for line in (3, 4, 5)]
    places += ["line 6, column 'Due'", "line 7, column 'Machine'"]
    assert [place for place in places if place in str(error.value)] == places
    line = 'jobs = {file = "orders.csv", options = {skip_bad = true}}'
    assert list(outline(load(tmp_path, orders, line=line))) == ["J0"]


def test_every_header_in_the_data_has_a_meaning_and_a_source():
    for system in SYSTEMS.values():
        assert system["source"]
        assert {*system["headers"], *system.get("instead", ())} <= ROLES.keys()


@pytest.mark.parametrize(
    ("headers", "first", "second", "warning", "machines"),
    [
        ("Status", "Cancelled", "", "cancelled or stopped", ["lathe-1"]),
        ("Status,Cooling time (h)", "Done,9", ",", "taken to be over", ["lathe-1"]),
        ("Status", "Z7", "", "'Z7' is not known", ["saw", "lathe-1"]),
        ("Planned delivery time", "2", "", "own machine does the work", ["saw", "lathe-1"]),
        ("Status,Material date", "WIP,", ",2026-03-30", "does not hold up", ["saw", "lathe-1"]),
        ("Started,Finished", f"{NOW},2026-03-22 06:00", ",", "before they start", ["lathe-1"]),
    ],
)
def test_what_the_plan_cannot_honour_is_said(
    tmp_path, caplog, headers, first, second, warning, machines
):
    orders = f"Order,Op,Machine,Minutes,{headers}\nA,1,saw,5,{first}\nA,2,lathe,5,{second}\n"
    assert [run[1] for run in left(tmp_path, orders)] == machines
    assert warning in caplog.text


def test_a_workbook_keeps_dates_times_and_shares_as_numbers(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(
        ["Order", "Machine", "Qty", "min/pc", "Act. start date", "Act. start time", "% done"]
    )
    book.active.append([1, "saw", 40, 2, date(2026, 3, 23), time(5, 30), None])
    book.active.append([2, "lathe-2", 40, 2, date(2026, 3, 20), time(14), 0.25])
    book.save(content := io.BytesIO())
    assert left(tmp_path, content.getvalue()) == [
        ("1/1", "saw", 50, True),
        ("2/1", "lathe-2", 60, True),
    ]
