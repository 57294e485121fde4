"""An ordinary file gives the same result as a clean one."""

import zipfile
from datetime import datetime

import openpyxl
import pytest

from connectors.tables import TableOptions, read_history
from connectors.tables.cells.units import unit_in
from connectors.tables.inspection import inspect_table
from tests.support.tables import inspect, kwh_by_name, only, rows, ts, write
from twin.errors import InputError

CLEAN = "ts,machine,kw\n2026-03-13 06:00,Säge,1.5\n2026-03-13 06:30,Säge,1200\n"
HEADER, BODY = CLEAN.split("\n", 1)
ORDINARY = {
    **{code: CLEAN.encode(code) for code in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32")},
    **{code: CLEAN.encode(code) for code in ("cp1252", "cp850")},
    "windows": CLEAN.replace("\n", "\r\n") + "\x1a",
    "old mac": CLEAN.replace("\n", "\r"),
    "tabs": CLEAN.replace(",", "\t"),
    "bars": CLEAN.replace(",", " | "),
    "german": CLEAN.replace(",", ";").replace("1.5", "1,5").replace("1200", "1.200"),
    "excel's hint": "sep=;\n" + CLEAN.replace(",", ";"),
    "grouped": CLEAN.replace("1200", '"1,200.0"'),
    "swiss": CLEAN.replace("1200", "1'200"),
    "full width": CLEAN.replace("1200", "１２００"),
    "decomposed": CLEAN.replace("ä", "a\u0308"),
    "header case": " Time Stamp ,MACHINE-ID,Power [KW]\n" + BODY,
    "titles": "Report, hall 2\nFrom,2026-03-13\nTo,2026-03-14\n\n" + CLEAN,
    "empty rows": CLEAN.replace("\n", "\n\n,,\n-,-,-\n"),
    "trailing separators": CLEAN.replace("\n", ",,\n"),
    "totals": CLEAN + "Total,,1201.5\nMade by the portal\n",
    "header again": CLEAN + CLEAN,
    "comments": "# exported\n" + CLEAN + "# the end\n",
    "unit row": "ts,machine,power\n,,kW\n" + BODY,
    "unit twice": f"{HEADER}\n,,kW\n{BODY}",
    "unit in title": "All values in kW\nts,machine,value\n" + BODY,
    "unit in cells": "ts,machine,value\n" + BODY.replace("1.5", "1.5 kW").replace("1200", "1.2 MW"),
    "watts": "ts,machine,W\n" + BODY.replace("1.5", "1500").replace("1200", "1.2e6"),
    "date and time": "date,time,machine,kw\n" + BODY.replace(" ", ","),
    "newest first": "\n".join([HEADER, *reversed(BODY.splitlines())]),
}


@pytest.mark.parametrize("name", ORDINARY)
def test_an_ordinary_file_reads_like_a_clean_one(tmp_path, name):
    history = read_history(write(tmp_path, ORDINARY[name]))
    assert history.machines() == ["Säge"]
    times, kw = history.power("Säge", 0, 2e9)
    assert times.tolist() == [ts("2026-03-13T06:00Z"), ts("2026-03-13T06:30Z")]
    assert kw.tolist() == pytest.approx([1.5, 1200])


@pytest.mark.parametrize(
    "text",
    [
        *("2026-03-13T17:05:00", "2026-03-13 16:05Z", "2026-03-13T16:05:00.000000000+00:00"),
        *("2026-03-13 11:05:00 -0500", "2026-03-13 17:05:00 CET", "2026-03-13 16:05 UTC"),
        *("2026-03-13T17:05+01:00[Europe/Berlin]", "2026-03-13 17:05:00 +0100 CET"),
        *("13.03.2026 17:05", "13.3.26 17:05 Uhr", "13.03.2026, 17.05", "13/03/2026 17h05"),
        *("3/13/2026 5:05 PM", "03/13/26 05:05:00\u202fpm", "13-03-2026 17:05", "2026/3/13 17:05"),
        *(
            "13 March 2026 17:05",
            "13-Mar-26 17:05",
            "Mar 13, 2026 5:05 p.m.",
            "13. März 2026 17:05",
        ),
        *("Fri, 13 Mar 2026 16:05:00 GMT", "Fri Mar 13 17:05:00 2026", "17:05 13.03.2026"),
        *("Friday, March 13th, 2026 at 5:05 PM", "2026年3月13日 17:05", "20260313T160500Z"),
        *("202603131705", "1773417900", "1773417900000", "1773417900000000000", "46094.7118056"),
    ],
)
def test_times_in_any_spelling(tmp_path, text):
    series = only(tmp_path, f"time;kw\n{text};1\n", timezone="Europe/Berlin")
    assert series["start"] == "2026-03-13T17:05:00+01:00"


@pytest.mark.parametrize(
    ("header", "quantity", "factor"),
    [
        *[
            (h, "power", 1)
            for h in ("kw", "PowerKW", "P [kW]", "kWh/h", "kilowatts", "Power (K W)")
        ],
        *[(h, "power", 1e-3) for h in ("ActivePowerW", "power_w", "Motor 15 kW [W]", "Watt")],
        *[(h, "energy", 1) for h in ("Usage_kWh", "kWh.first", "Energy (K Wh)", "Tariff 1 kWh")],
        *[(h, "price", 1) for h in ("price_per_kwh", "€/kWh", "pricePerKwh", "Price (kWh)")],
        *[(h, "price", 0.01) for h in ("ct/kWh", "p/kWh", "Rp./kWh", "øre/kWh")],
        *[(h, "price", 1e-3) for h in ("Price [EUR/MWh]", "eur_mwh", "$ per MWh")],
        *[(h, "carbon", 1) for h in ("gCO2eq/kWh", "carbon_g_per_kwh", "kg/MWh")],
        ("Verbrauch/kWh", "energy", 1),
        ("CZK/MWh", "price", 1e-3),
        ("MW", "power", 1e3),
        ("mW", "power", 1e-6),
    ],
)
def test_units_in_headers(header, quantity, factor):
    assert unit_in(header)[:2] == (quantity, pytest.approx(factor))


@pytest.mark.parametrize("header", ["kVArh", "kWp", "Saw", "W1", "Press 2W", "Week", "power"])
def test_words_that_are_no_units(header):
    assert unit_in(header) is None


@pytest.mark.parametrize(
    ("content", "option", "settled", "key", "value"),
    [
        (rows("time,power", [2, 2]), "--unit", {"unit": "MW"}, "peak_kw", 2000),
        (rows("time,kWh", [1, 2, 3]), "--kind", {"kind": "counter"}, "kwh", 2),
        (rows("time,kWh", [1]), "--interval-minutes", {"interval_minutes": 30}, "peak_kw", 2),
        (rows("time,kW", ['"1,250"']), "--decimal", {"decimal": "point"}, "peak_kw", 1250),
        (
            "time;kW\n2026-03-13;950\n2026-03-14;1.250",
            "--decimal",
            {"decimal": "comma"},
            "peak_kw",
            1250,
        ),
        (rows("time,kW", [1, "oops", 3]), "--skip-bad", {"skip_bad": True}, "readings", 2),
        (rows("time,kW", [1, 2]) + "2026-02-30,3", "--skip-bad", {"skip_bad": True}, "readings", 2),
        (
            "time,kW\n03/04/2026 06:00,1",
            "--dates",
            {"dates": "month-first"},
            "start",
            "2026-03-04T06:00:00+00:00",
        ),
    ],
)
def test_an_ambiguity_names_the_option_that_settles_it(
    tmp_path, content, option, settled, key, value
):
    with pytest.raises(InputError, match=f"table.csv: .*{option}"):
        inspect(tmp_path, content)
    assert only(tmp_path, content, **settled)[key] == value


def test_a_date_far_down_the_file_settles_the_order(tmp_path, monkeypatch):
    monkeypatch.setattr("connectors.tables.cells.table._CELLS_PER_BLOCK", 1)
    content = rows("time,kW", [1] * 400, "2026-03-01", 60, "%m/%d/%Y %H:%M")
    assert only(tmp_path, content)["start"].startswith("2026-03-01")


def test_days_that_follow_one_another_settle_the_order_and_say_so(tmp_path):
    found = inspect(tmp_path, rows("time,kW", [1] * 60, "2026-03-04", 60, "%m/%d/%Y %H:%M"))
    assert found["series"][0]["start"].startswith("2026-03-04")
    assert any("month-first" in text for text in found["warnings"])


def test_a_code_page_is_never_assumed_silently(tmp_path):
    content = CLEAN.replace("Säge", "Łoże").encode("cp1250")
    assert any("--encoding" in text for text in inspect(tmp_path, content)["warnings"])
    assert only(tmp_path, content, encoding="cp1250")["name"] == "Łoże"


def test_one_stray_byte_does_not_garble_the_other_names(tmp_path):
    content = (CLEAN + BODY).encode() + b"2026-03-13 07:00,\xe9,1\n"
    assert list(kwh_by_name(tmp_path, content)) == ["Säge", "é"]


def test_a_table_with_no_header(tmp_path):
    assert only(tmp_path, rows("", [4, 4]), unit="kW")["kwh"] == 2


def test_a_damaged_row_is_not_taken_for_the_header(tmp_path):
    with pytest.raises(InputError, match="line 3"):
        inspect(tmp_path, CLEAN.replace("2026-03-13 06:30", "oops") + BODY * 4)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "is empty"),
        (HEADER, "no rows"),
        (b"\x89PNG\0\0\1\2", "neither text nor a workbook"),
        (b"PK\x03\x04 half", "not a whole workbook"),
        (CLEAN.replace("1.5", "1,5"), "line 2: has 4 cells"),
        (CLEAN.replace("Säge", '"Säge', 1), "line 2: the quotation mark"),
        (CLEAN.replace("1200", "1e300"), "line 3, column 'kw'.*within"),
        (CLEAN.replace("Säge", "", 1), "line 2, column 'machine': is empty"),
        (CLEAN.replace("2026", "9999"), "from 1970 to 2199"),
        ("time,kw\n06:00,1\n06:15,2\n", "times of day but no dates"),
        pytest.param("x" * 2**21, "longer than", id="one long line"),
    ],
)
def test_a_faulty_file_is_refused_with_its_place(tmp_path, content, message):
    with pytest.raises(InputError, match=message):
        inspect(tmp_path, content)


def test_a_workbook_with_a_cover_sheet_and_numbers_of_both_sorts(tmp_path):
    workbook = openpyxl.Workbook()
    workbook.active.append(["About", "this report"])
    sheet = workbook.create_sheet("data")
    sheet["B3"], sheet["C3"] = "Zeit", "kW"
    for row, value in enumerate([1.125, "2,5", "oops"]):
        sheet.cell(row + 4, 2, datetime(2026, 3, 13, row))
        sheet.cell(row + 4, 3, value)
    workbook.save(path := tmp_path / "misnamed.csv")
    with pytest.raises(InputError, match="line 6, column 'kW'"):
        inspect_table(path, TableOptions())
    assert inspect_table(path, TableOptions(skip_bad=True))["series"][0]["kwh"] == 3.625
    with pytest.raises(InputError, match="did you mean 'data'"):
        inspect_table(path, TableOptions(sheet="date"))


def test_a_workbook_too_large_to_hold_is_refused(tmp_path):
    with zipfile.ZipFile(path := tmp_path / "wide.xlsx", "w") as archive:
        archive.writestr("xl/worksheets/sheet1.xml", '<dimension ref="A1:XFD1048576"/>')
    with pytest.raises(InputError, match="XFD1048576"):
        inspect_table(path, TableOptions())
