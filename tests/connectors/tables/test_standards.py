"""NEM12, MSCONS and Green Button."""

import random
import textwrap
import zipfile

import openpyxl
import pytest

from connectors.tables import TableOptions
from connectors.tables.inspection import inspect_table
from tests.support.tables import inspect, kwh_by_name, only
from twin.errors import InputError


def day(date, value, count=48, quality="A"):
    return f"300,{date},{f'{value},' * count}{quality},,,20260401000000,\n"


NEM12 = (
    "100,NEM12,202604010000,MDP,RETAILER\n"
    f"200,NMI1,E1B1Q1,1,E1,N1,M,KWH,30,\n{day(20260313, 1)}{day(20260314, 1, quality='V')}"
    "400,1,8,N,,\n400,9,10,S14,1,\n400,11,48,A,,\n500,O,S1,20260315000000,\n"
    f"200,NMI1,E1B1Q1,2,B1,N1,M,Wh,30,\n{day(20260313, 500)}"
    f"200,NMI1,E1B1Q1,3,Q1,,M,kVArh,30,\n{day(20260313, 7)}"
    f"200,NMI1,E1B1Q1,1,E1,N1,M,KWH,5,\n{day(20260315, 0.25, 288)}900\n"
)


@pytest.mark.parametrize(
    "content",
    [NEM12, NEM12.partition("\n")[2], NEM12.replace(",", ";").replace(".", ",").encode("utf-16")],
    ids=["whole", "no header", "saved by a spreadsheet"],
)
def test_nem12_channels_qualities_and_market_time(tmp_path, content):
    found = inspect(tmp_path, content, timezone="Australia/Sydney")
    drawn, fed_in = found["series"]
    assert (drawn["kwh"], drawn["peak_kw"], fed_in["kwh"]) == (48 + 40 + 72, 3, 24)
    assert drawn["start"] == "2026-03-13T01:00:00+11:00"
    assert any("estimated are kept (2," in text for text in found["warnings"])
    assert kwh_by_name(tmp_path, content, column="E1", machine="@site") == {"@site": 160}


def test_nem12_that_was_saved_as_a_workbook(tmp_path):
    workbook = openpyxl.Workbook()
    for line in NEM12.splitlines():
        workbook.active.append([int(cell) if cell.isdigit() else cell for cell in line.split(",")])
    workbook.save(path := tmp_path / "meter.xlsx")
    assert [each["kwh"] for each in inspect_table(path, TableOptions())["series"]] == [160, 24]


def quantities(*values):
    return "".join(
        f"QTY+{value}'DTM+163:2026031306{15 * n:02}?+01:303'"
        f"DTM+164:2026031306{15 * n + 15}?+01:303'"
        for n, value in enumerate(values)
    )


def message(body):
    return f"UNH+1+MSCONS:D:04B:UN:2.4c'BGM+7+1+9'UNS+D'{body}UNT+{body.count(chr(39)) + 4}+1'"


def interchange(*messages):
    return f"UNA:+,? 'UNB+UNOC:3+1:500+2:500+260314:0400+1++TL'{''.join(messages)}UNZ+1+1'"


MSCONS = interchange(
    message(
        f"LOC+172+DE1'LIN+1'PIA+5+1-1?:1.29.0:SRW'{quantities('220:1,250', '67:2', '20:0')}"
        f"LIN+2'PIA+5+1-1?:3.29.0:SRW'{quantities('220:9')}"
        f"LIN+3'PIA+5+1-1?:2.29.0:SRW'{quantities('220:0,5')}"
    ),
    message(
        "LOC+172+::87:CH2'DTM+163:202603130600?+01:303'DTM+672:15:806'"
        "LIN+1'PIA+5+1-1:1.5.0'QTY+46:4:KWT'QTY+46:8:KWT'"
    ),
    message(
        "LOC+172+DE3'LIN+1'PIA+5+1-1?:1.8.0:SRW'"
        "QTY+220:100'DTM+9:20260301:102'QTY+220:340'DTM+9:20260302:102'"
    ),
)


@pytest.mark.parametrize(
    "content",
    [MSCONS, MSCONS.replace("'", "'\r\n"), "\n".join(textwrap.wrap(MSCONS, 80)), MSCONS[9:]],
    ids=["one line", "a segment a line", "wrapped", "no advice"],
)
def test_mscons_registers_units_and_times(tmp_path, content):
    found = inspect(tmp_path, content)
    assert {series["name"]: series["kwh"] for series in found["series"]} == {
        "DE1 1-1:1.29.0": 3.25,
        "DE1 1-1:2.29.0 export": 0.5,
        "CH2": 3,
        "DE3": 240,
    }
    assert {series["start"] for series in found["series"][:3]} == {"2026-03-13T05:00:00+00:00"}
    assert not any("announces" in text for text in found["warnings"])


def entry(kind, body, **links):
    tags = "".join(f'<link rel="{rel}" href="{href}"/>' for rel, href in links.items())
    return f"<entry>{tags}<content><espi:{kind}>{body}</espi:{kind}></content></entry>\n"


def block(meter, seconds, *values):
    readings = (
        f"<IntervalReading><cost>7</cost><timePeriod><duration>{seconds}</duration>"
        f"<start>{1773381600 + seconds * n}</start></timePeriod><value>{value}</value>"
        "</IntervalReading>"
        for n, value in enumerate(values)
    )
    return entry("IntervalBlock", "".join(readings), up=f"/Point/1/Reading/{meter}/Block")


def reading_type(number, uom, power, direction):
    body = (
        f"<flowDirection>{direction}</flowDirection>"
        f"<powerOfTenMultiplier>{power}</powerOfTenMultiplier><uom>{uom}</uom>"
    )
    reading = entry("MeterReading", "", self=f"/Point/1/Reading/{number}", related=f"/T/{number}")
    return entry("ReadingType", body, self=f"/T/{number}") + reading


GREEN_BUTTON = (
    '<?xml version="1.0"?>\n<feed xmlns="http://www.w3.org/2005/Atom" xmlns:espi="urn:espi">\n'
    + block(2, 900, 1, 2)
    + block(1, 900, 1_000_000, 3_000_000, 0, 0)
    + block(3, 900, 55)
    + block(4, 3600, 4000)
    + "".join(map(reading_type, (1, 2, 3, 4), (72, 72, 169, 72), (-3, 3, 0, 0), (1, 19, 1, 1)))
    + "</feed>"
)


def test_green_button_follows_its_links_to_each_unit(tmp_path):
    assert kwh_by_name(tmp_path, GREEN_BUTTON) == {"meter export": 3, "meter import": 4}


GREEN_BUTTON_CSV = {
    "a duration in each row": (
        "Name,Works\nMeter Number,0555\nReading Start,3/13/2026 06:00\nTotal Usage,3\nUOM,kWh\n"
        "Meter Number,Date,Start Time,Duration,Consumption,Generation,Net\n"
        '"0555","3/13/2026","6:00 AM","30","2.0000","","2.0000"\n'
        '"0555","3/13/2026","6:30 AM","30","1.0000","","1.0000"\n'
    ),
    "a header above each period": 'Energy Usage Information\n"For location: 1 MAIN ST"\n'
    + "".join(
        f'\n"Data for period starting: 2026-03-13 {a}:00\xa0 for 24 hours"\n'
        "Energy\xa0consumption time period,Usage(Real energy in kilowatt-hours),Reading quality\n"
        f'"2026-03-13 {a}:00\xa0to\xa02026-03-13 {b}:00","{kwh}",""\n'
        for a, b, kwh in (("06:00", "06:30", "2.000"), ("06:30", "07:00", "1.000"))
    ),
}


@pytest.mark.parametrize("name", GREEN_BUTTON_CSV)
def test_green_button_as_csv(tmp_path, name):
    series = only(tmp_path, GREEN_BUTTON_CSV[name])
    assert (series["kwh"], series["peak_kw"], series["start"][:16]) == (3, 4, "2026-03-13T06:00")


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (NEM12.replace("KWH,30", "KWH,15"), "line 3: has 48 values, but a day has 96"),
        (NEM12.replace("20260314", "20260230"), "line 4: expected a date"),
        (NEM12.replace("1,1,1,1", "1,x,1,1", 1), "line 3.*not 'x'"),
        ("100,NEM13,202604010000,A,B\n250,NMI1,11,1\n900", "NEM13"),
        (MSCONS[:300], "segment .*cut off"),
        (MSCONS[: MSCONS.rindex("UNT")], "cut off"),
        (MSCONS.replace("MSCONS", "UTILMD"), "'UTILMD'"),
        (MSCONS.replace("163:202603130615", "163:202613130615"), "segment 11: expected"),
        (GREEN_BUTTON[:900], "line 4: is cut off"),
        ('<!DOCTYPE feed [<!ENTITY a "1">]><feed>&a;</feed>', "document type"),
        ("<html><table><tr><td>1</td></tr></table></html>", "no Green Button readings"),
    ],
    ids=lambda text: text[:16],
)
def test_a_faulty_file_is_refused_with_its_place(tmp_path, content, cause):
    with pytest.raises(InputError, match=f"table.csv: .*{cause}"):
        inspect(tmp_path, content)


def test_an_archive_is_not_blamed_as_a_workbook(tmp_path):
    with zipfile.ZipFile(path := tmp_path / "usage.zip", "w") as archive:
        archive.writestr("usage.xml", GREEN_BUTTON)
    with pytest.raises(InputError, match="unpack it"):
        inspect_table(path, TableOptions())


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("content", [NEM12, MSCONS, GREEN_BUTTON], ids=lambda text: text[:3])
def test_damage_gives_a_result_or_a_message(tmp_path, content):
    draw, refused = random.Random(0), 0
    for _ in range(40):
        at = draw.randrange(len(content))
        piece = draw.choice(["", ",", "'", "+", ":", "?", "<", "9" * 20, "\n", "-", "²"])
        try:
            inspect(tmp_path, content[:at] + piece + content[at + draw.choice([0, 1, 9]) :])
        except InputError as error:
            refused += bool(error.file)
    assert refused


@pytest.mark.parametrize(
    ("suffixes", "kwh"), [("E1 F1 D1", [48]), ("F1 D1", [96]), ("F1 E2 E1 C1 B1", [48, 48, 24])]
)
def test_a_check_meter_is_not_counted_beside_its_meter(tmp_path, suffixes, kwh):
    value = {"E": 1, "D": 2, "F": 3, "B": 0.5, "C": 4}
    content = "".join(
        f"200,NMI1,E1F1,1,{suffix},N1,M,kWh,30,\n{day(20260313, value[suffix[0]])}"
        for suffix in suffixes.split()
    )
    assert list(kwh_by_name(tmp_path, content).values()) == kwh
    assert only(tmp_path, content, column="F1")["kwh"] == 144


def test_green_button_demand_beside_its_energy_and_metered_at_any_voltage(tmp_path):
    head = GREEN_BUTTON[: GREEN_BUTTON.index("<entry>")]
    types = reading_type(1, 72, 0, 1) + reading_type(2, 38, 0, 1)
    types = types.replace("<uom>", "<commodity>26</commodity><uom>")
    content = head + block(1, 900, 1000, 3000) + block(2, 900, 4100, 13000) + types + "</feed>"
    series = only(tmp_path, content)
    assert (series["kwh"], series["peak_kw"]) == (4, 12)
