"""Sheets in the shapes that ERP systems export. Headers are theirs, and the rows are made up."""

import re
from datetime import date

import pytest
import xlsxwriter

from connectors.tables import TableOptions
from connectors.tables.orders import describe_sheet, preview_upload
from shopwatt import load_scenario
from tests.support.tables import write
from twin.errors import InputError

PLANT = """
timezone = "Europe/Berlin"
start = "2026-03-23T06:00"
resources = [{id = "fitters", capacity = 2}, {id = "crane", capacity = 1}]
machines = [
  {id = "saw", kw = 5},
  {id = "lathe-1", group = "lathe", kw = 9},
  {id = "lathe-2", group = "lathe", kw = 11},
  {id = "oven", kw = 40, batch_capacity = 100},
]
"""
ORDERS = "job,product,quantity\nA,gear,40\n"


def load(folder, orders, routings=None, line=None):
    write(folder, orders, "orders.csv")
    keys = {"jobs": 'jobs = "orders.csv"'}
    if routings:
        write(folder, routings, "routings.csv")
        keys["routings"] = 'routings = "routings.csv"'
    keys |= {each.split()[0]: each for each in (line or "").splitlines()}
    return load_scenario(write(folder, "\n".join([*keys.values(), PLANT]), "plant.toml"))


def outline(scenario):
    """Each job's open operations as `id machine minutes`, on their first mode."""
    return {
        job.id: [
            f"{op.id} {op.modes[0].machine} {op.modes[0].minutes:g}"
            for op in job.operations[job.finished_operations() :]
        ]
        for job in scenario.jobs
    }


def advice(error):
    return "\n".join(re.findall(r"for example: (.*)", str(error.value)))


SAP_ORDERS = """Order,Material Number,Material description,Order Type,Plant,\
Order quantity (GMEIN),Unit of measure (=GMEIN),Basic start date,Basic finish date,System Status
1000,000000000000004711,Gear,PP01,1000,40,PC,23.03.2026,28.03.2026,REL  PRC  SETC
1001,000000000000004711,Gear,PP01,1000,10,PC,16.03.2026,20.03.2026,TECO CNF  DLV
"""
SAP_ROUTINGS = """Material,Operation,Work center,Control key,Operation short text,\
Base Quantity,Un,Setup,Unit,Machine,Unit,Labor,Unit
4711,0020,LATHE,PP01,Finish,100,PC,0.5,H,5,H,5,H
4711,0010,saw,PP01,Saw,1,PC,10,MIN,30,S,0,MIN
9999,0010,paint,PP01,Paint,1,PC,10,MIN,0,MIN,2,MIN
"""
SAP_GERMAN = """Auftrag;Vorgang;Arbeitsplatz;Kurztext Vorgang;Vorgangsmenge (MEINH);\
Mengeneinheit Vrg. (=MEINH);Basismenge;Vorgabewert 1 (VGE01);Vorgabewert 2 (VGE02);\
Einheit Vorgabewert (=VGE02);Einheit Vorgabewert (=VGE01);Fr.term.St.dat.Durchf;Systemstatus
1000;0005;saw;Holen;40;ST;1;5;0;MIN;MIN;23.03.2026;RÜCK FREI
1000;0010;saw;Sägen;40;ST;1;10;0,5;MIN;MIN;23.03.2026;FREI
1000;0020;lathe;Drehen;40;ST;100;30;5;STD;MIN;24.03.2026;FREI
"""
SAP_SCHEDULED = """Order,Activity,Sequence,Work center,Operation Quantity (MEINH),\
Setup time (RSTZE),Unit (=RSTZE),Processing time (BEAZE),Unit (=BEAZE),Standard value 2 (VGE02),\
Confirmed yield (MEINH),LatstFinishDateExectn,ActStartDateExecution
1000,0010,0,saw,80,10,MIN,40,MIN,0.5,40,2026-03-25,2026-03-20
1000,0020,0,lathe,40,30,MIN,2,H,3,0,2026-03-26,
"""
SAP_ROUTE = {"1000": ["0010 saw 30", "0020 lathe-1 150"]}
ODOO_WORK_ORDERS = """Work Order,Sequence,Work Center,Manufacturing Order,Product,\
Expected Duration,Real Duration,Duration Per Unit,Status
Cut,100,saw,MO/1,[G] Gear,30.0,0.0,0.0,Ready
Turn,100,lathe,MO/1,[G] Gear,150:00,12.0,1.5,Waiting for another WO
"""
ODOO_ORDERS = """Reference,Product,Quantity To Produce,Unit of Measure,Deadline,State,Source
MO/1,[G] Gear,40.0,Units,2026-03-27 12:00:00,Confirmed,S00042
"""
ODOO_BOMS = """Product,Reference,Quantity,BoM Type,BoM Lines/Component,BoM Lines/Quantity,\
Operations/Operation,Operations/Work Center,Operations/Manual Duration
Gear,,1.0,Manufacture this product,Bar,2.0,Cut,saw,0.75
,,,,Pin,4.0,Turn,lathe,3.75
,,,,Oil,0.1,,,
"""
ODOO_NESTED = """Reference,Product,Quantity,Work Orders/Work Order,Work Orders/Work Center,\
Work Orders/Expected Duration,Work Orders/Blocked By
MO/1,Gear,40,Turn,lathe,150,MO/1 - Cut
,,,Cut,saw,30,
"""
ERPNEXT_ORDERS = """ID,Status,Item To Manufacture,BOM No,Qty To Manufacture,Manufactured Qty,\
Planned Start Date,Expected Delivery Date,Company
MO/1,In Process,gear,BOM-gear-002,50,10,2026-03-23 08:00:00,2026-03-27,Works
"""
ERPNEXT_BOMS = """ID,Item,Quantity,Is Default,ID (Operations),Operation (Operations),\
Workstation (Operations),Workstation Type (Operations),Operation Time (Operations),\
Fixed Time (Operations),Batch Size (Operations),Hour Rate (Operations)
BOM-gear-001,gear,1,1,a1,Cut,saw,,99,0,1,60
BOM-gear-002,gear,8,0,b1,Cut,saw,,30,1,1,60
,,,,b2,Turn,,lathe,30,0,1,80
"""
ERPNEXT_NESTED = """ID,Status,Item To Manufacture,Qty To Manufacture,Operation (Operations),\
Workstation (Operations),Time (Operations),Status (Operations),Sequence ID (Operations)
MO/0,Completed,gear,5,Cut,saw,4,Pending,1
,,,,Turn,lathe,19,Pending,2
MO/1,Not Started,gear,40,Turn,lathe,150,Pending,2
,,,,Cut,saw,30,Pending,1
"""
NAMED_ROUTE = {"MO/1": ["Cut saw 30", "Turn lathe-1 150"]}


@pytest.mark.parametrize(
    ("orders", "routings", "expected"),
    [
        (SAP_ORDERS, SAP_ROUTINGS, SAP_ROUTE),
        (SAP_ORDERS, SAP_GERMAN, SAP_ROUTE),
        (SAP_GERMAN, None, SAP_ROUTE),
        (SAP_SCHEDULED, None, {"1000": ["0010 saw 50", "0020 lathe-1 150"]}),
        (ODOO_WORK_ORDERS, None, NAMED_ROUTE),
        (ODOO_ORDERS, ODOO_BOMS, NAMED_ROUTE),
        (ODOO_NESTED, None, NAMED_ROUTE),
        (ERPNEXT_ORDERS, ERPNEXT_BOMS, NAMED_ROUTE),
        (ERPNEXT_NESTED, None, NAMED_ROUTE),
    ],
    ids=lambda value: value[:24] if isinstance(value, str) else "",
)
def test_exports_as_they_come(tmp_path, orders, routings, expected):
    assert outline(load(tmp_path, orders, routings)) == expected
    assert describe_sheet(tmp_path / "orders.csv", TableOptions())["kind"] == "orders"
    if routings and routings is not SAP_GERMAN:
        assert describe_sheet(tmp_path / "routings.csv", TableOptions())["kind"] == "routings"


def test_a_day_is_due_at_its_end_and_released_at_its_start(tmp_path):
    orders = SAP_ORDERS.replace("28.03.", "29.03.")  # The clocks go forward on that day.
    scenario = load(tmp_path, orders, SAP_ROUTINGS)
    (job,) = scenario.jobs
    assert job.release.isoformat() == "2026-03-23T00:00:00+01:00"
    assert job.due.isoformat() == "2026-03-30T00:00:00+02:00"
    assert [(mode.machine, mode.kw) for mode in job.operations[1].modes] == [
        ("lathe-1", 9),
        ("lathe-2", 11),
    ]
    assert [routing.product for routing in scenario.routings] == ["4711"]


@pytest.mark.parametrize(
    ("headers", "cells", "minutes"),
    [
        ("Run time (min/pc)", "12", 480),
        ("Setup (h),Run time (sec per piece)", "0.5,90", 90),
        ("Rüstzeit [min],Stückzeit [min]", "20,3", 140),
        ("Run (h/100 pcs)", "5", 120),
        ("min/pc", "3", 120),
        ("Pieces per hour", "80", 30),
        ("Cycle time,Time unit", "45,s", 30),
        ("minutes,minutes_each", "20,3", 140),
        ("Setup (min),Run (min/pc),Total time (min)", "20,3,140", 140),
        ("Duration (min),Teardown (min)", "30,5", 35),
        ("Time (setup) [min],Time (min/pc),Duration (actual)", "10,1,77", 50),
        ("SETUP (MIN),RUN (MIN/PC),SETUP CREW", "10,1,fitters", 50),
        ("Duration,Unit", "5,h/100", 120),
        ("Duration (minutes)", "12:30", 12.5),
        ("Duration (h)", "12:30", 750),
        ("Duration (days)", "0.5", 720),
        ("Expected Time Required (In Mins)", "20", 20),
    ],
)
def test_lengths(tmp_path, headers, cells, minutes):
    (job,) = load(tmp_path, f"Order,Qty,Work Centre,{headers}\nA,40,saw,{cells}\n").jobs
    assert job.operations[0].modes[0].minutes == minutes


def test_waits_crews_recipes_and_predecessors(tmp_path):
    routings = """Part,Op,Machine,minutes,Recipe,Crew,Setup crew,Setup (min),Max wait (min),\
Move time (h),crane
gear,10,lathe,30,,2 fitters,,,,1,
gear,15,saw,0,,,,,,0.5,
gear,20,oven,300,hard,,,,,,1
gear,30,saw,10,,,fitters,5,10,,
"""
    orders = 'Order,Part,Qty,Predecessor,Parent order\nA,gear,4,,C\nB,gear,4,,\nC,gear,1,"B; A",\n'
    jobs = load(tmp_path, orders, routings).jobs
    assert [sorted(job.after) for job in jobs] == [[], [], ["A", "B"]]
    steps = jobs[0].operations
    assert [(op.id, op.min_wait_minutes, op.max_wait_minutes) for op in steps] == [
        ("10", 0, None),
        ("20", 90, None),
        ("30", 0, 10),
    ]
    assert [[tuple(need.model_dump().values()) for need in op.modes[0].needs] for op in steps] == [
        [("fitters", 2, None)],
        [("crane", 1, None)],
        [("fitters", 1, 5)],
    ]
    assert steps[1].modes[0].recipe == "hard"


def test_operations_that_share_a_sequence_number_are_all_done(tmp_path):
    rows = "A,Cut,1,saw,20\nA,Turn,2,lathe,60\nA,Cut,2,saw,10\nA,Cut,2,saw,5\n"
    scenario = load(tmp_path, f"Work Order,Operation,Sequence ID,Workstation,minutes\n{rows}")
    assert outline(scenario) == {
        "A": ["Cut saw 20", "Turn lathe-1 60", "Cut (2) saw 10", "Cut (3) saw 5"]
    }


@pytest.mark.parametrize(
    ("header", "first", "second", "message"),
    [
        ("Run time (min)", "3", "4", "per piece or for the whole order"),
        ("Wait time (h)", "2", "0", "after its operation"),
        ("Overlap %", "50", "0", "would change the plan"),
        ("Customer due date", "2026-03-25", "2026-03-26", "would change the plan"),
        ("Quantity (remaining)", "4", "5", "would change the plan"),
        ("Scrap", "2", "1", "would change the plan"),
        ("Tiempo", "15", "20", "numbers or dates"),
        ("Entrega", "2026-03-25", "2026-03-26", "numbers or dates"),
        ("Priority", "1", "3", "more urgent"),
        ("Operators", "1", "2", "whom it counts"),
        ("Tool", "T1", "T2", "unknown resource 'T1'"),
        ("Needed first", "", "A", "names orders"),
        ("Backup", "lathe", "", "names machines"),
        ("Weight (kg)", "20", "30", "batch machine"),
        ("Setup", "10", "20", "no unit"),
        ("Predecessor", "", "Z", "unknown order 'Z'"),
        ("Due", "03/04/2026", "05/04/2026", "ambiguous"),
        ("Setup (min)", "12:30:00", "5:00:00", "a spreadsheet may have"),
    ],
)
def test_a_column_in_doubt_is_refused_and_the_advice_works(
    tmp_path, header, first, second, message
):
    length = ("minutes", "30") if "Run" not in header else ("Setup (min)", "30")
    orders = f"Order,Qty,Machine,{length[0]},{header}\nA,40,saw,30,{first}\nB,9,saw,30,{second}\n"
    with pytest.raises(InputError, match=f"(?s)orders.csv.*{message}") as error:
        load(tmp_path, orders)
    assert len(load(tmp_path, orders, line=advice(error)).jobs) == 2


def test_a_quantity_that_may_be_thousands_is_refused(tmp_path):
    orders = "Auftrag;Menge;Maschine;te (s)\nA;1.200;saw;3\n"
    with pytest.raises(InputError, match="may group thousands") as error:
        load(tmp_path, orders)
    assert outline(load(tmp_path, orders, line=advice(error))) == {"A": ["None saw 60"]}


def test_advice_keeps_what_the_scenario_already_says(tmp_path):
    routings = "Artikel,Maschine,Zeit A,Zeit B\ngear,saw,0.1,7\n"
    line = 'routings = {file = "routings.csv", columns = {"Zeit A" = "minutes_each (h)"}}'
    with pytest.raises(InputError, match="'Zeit B'") as error:
        load(tmp_path, ORDERS, routings, line)
    assert outline(load(tmp_path, ORDERS, routings, advice(error))) == {"A": ["None saw 240"]}


@pytest.mark.parametrize(
    ("orders", "routings", "message"),
    [
        ("job,machine,min/pc\nA,saw,3\n", None, "line 2: .*needs a quantity"),
        (ORDERS, "product,machine,Duration (min)\ngear,saw,3\n", "per piece or for the whole"),
        (ORDERS, "product,machine,minutes\ngears,saw,3\n", "line 2.*did you mean 'gears'"),
        (ORDERS, "product,machine,minutes\ngear,sav,3\n", "routings.csv: line 2.*mean 'saw'"),
        ("job,qty,machine,Duration (min/m)\nA,4,saw,3\n", None, "for some amount"),
        (ORDERS, None, 'routings = "routings.csv"'),
        (ORDERS + "A,gear,5\n", "product,machine,minutes\ngear,saw,3\n", "line 3.*differs"),
        (ORDERS, "product,BOM,machine,minutes\ngear,1,saw,3\ngear,2,saw,4\n", "another routing"),
        ("job,op,machine,minutes\nA,1,saw,3\nA,1,saw,4\n", None, "line 3.*operation 1 is on"),
        ("job,op,op name,machine,minutes\nA,2,a,saw,3\nA,2,b,oven,4\n", None, "operation 2 is on"),
        ("job,op,seq,machine,minutes\nA,1,0,saw,3\nA,2,0,saw,3\nA,3,1,saw,4\n", None, "parallel"),
        ("job,machine,minutes,after\nA,saw,3,B\nB,saw,3,A\n", None, "line .: .*for each other"),
        ("job,qty,machine,minutes\nA,101,oven,3\n", None, "line 2: order 'A'.*batch_capacity"),
    ],
    ids=lambda value: (value or "")[-24:],
)
def test_faults_name_their_line(tmp_path, orders, routings, message):
    with pytest.raises(InputError, match=message):
        load(tmp_path, orders, routings)


def test_remarks_and_bookkeeping_do_not_stop_a_sheet(tmp_path):
    orders = """Order,Customer,Machine,minutes,Cost centre,Length (mm),Priority,Scrap,Material type
A,Total Oil,saw,3,4100,250,Normal,0,matt
B,Total Oil,saw,4,4100,300,Urgent,0,gloss
Total,,,7,,,,,
"""
    assert [job.weight for job in load(tmp_path, orders).jobs] == [1, 4]


@pytest.mark.parametrize("header", ["ts,asset,kW,cycle_time,product", "Time,machine,kW,setup,job"])
def test_a_machines_log_is_no_sheet(tmp_path, header):
    rows = "2026-03-02 06:00,saw,4,30,7\n2026-03-02 06:05,saw,5,31,7\n"
    assert describe_sheet(write(tmp_path, f"{header}\n{rows}"), TableOptions()) is None


@pytest.fixture
def workbook(tmp_path):
    sheets = {
        "Read me": [["Exported on Monday", "by the night run"]],
        "Tabelle1": [["Part", "Step", "Machine", "min/pc"], ["gear", "Finish", "saw", 2]],
        "Tabelle2": [["Order", "Part", "Qty", "Due"], ["A", "gear", 40, date(2026, 3, 24)]],
    }
    with xlsxwriter.Workbook(tmp_path / "erp.xlsx", {"default_date_format": "dd.mm.yy"}) as book:
        for name, rows in sheets.items():
            sheet = book.add_worksheet(name)
            for number, row in enumerate(rows):
                sheet.write_row(number, 0, row)
    return tmp_path / "erp.xlsx"


@pytest.mark.parametrize(
    "keys",
    [
        'jobs = "erp.xlsx"',
        'jobs = "erp.xlsx"\nroutings = "erp.xlsx"',
        'jobs = {file = "erp.xlsx", sheet = "Tabelle2"}',
    ],
)
def test_orders_and_routings_in_one_workbook(workbook, keys):
    scenario = load_scenario(write(workbook.parent, keys + PLANT, "plant.toml"))
    assert outline(scenario) == {"A": ["Finish saw 80"]}
    assert scenario.jobs[0].due.isoformat() == "2026-03-25T00:00:00+01:00"


def test_an_upload_is_previewed_against_the_running_plant(workbook):
    scenario = load(workbook.parent, ORDERS, "product,machine,min/pc\ngear,saw,3\n")
    assert outline(preview_upload(workbook.read_bytes(), "x", scenario)) == {"A": ["Finish saw 80"]}

    content = b"Order,Part,Qty,After,Prio,Wer\nB,gear,2,A,1,me\nC,gear,3,,2,me\n"
    asked = preview_upload(content, "C:\\new\\rush.csv", scenario, running=["A"])
    assert asked.problem.startswith("rush.csv: column 'Prio'") and not asked.jobs
    assert asked.columns[4].answers == ["rank", "weight", "ignore"]

    read = preview_upload(content, "rush.csv", scenario, ["A"], columns={"Prio": "rank"})
    assert outline(read) == {"B": ["None saw 6"], "C": ["None saw 9"]}
    assert [(job.after, job.weight) for job in read.jobs] == [(["A"], 1), ([], 0.5)]
    assert [c.read_as for c in read.columns] == [
        "job",
        "product",
        "quantity",
        "after",
        "rank",
        None,
    ]
    assert read.warnings == ["rush.csv: taken for remarks, and not used: 'Wer'"]
    assert preview_upload(b"PK\x03\x04", "a.xlsx", scenario).problem.startswith("a.xlsx: ")


def test_headings_above_the_header_do_not_hide_its_columns(tmp_path):
    routings = """Details,,,Standard values,,,,
Material,Operation,Work center,Base Quantity,Setup,Unit,Machine,Unit
gear,0010,saw,1,10,MIN,30,S
"""
    assert outline(load(tmp_path, ORDERS, routings)) == {"A": ["0010 saw 30"]}
