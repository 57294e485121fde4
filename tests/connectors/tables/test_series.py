"""The kinds of table that meters, utilities and dashboards give out."""

import random
from datetime import datetime
from zoneinfo import ZoneInfo

import numpy as np
import pytest

from connectors.tables import TableOptions, read_history
from tests.support.tables import inspect, kwh_by_name, only, rows, ts, write
from twin.errors import InputError

CHANGES = [
    ("Europe/Berlin", "2026-03-29T01:00Z"),
    ("Europe/Berlin", "2026-10-25T01:00Z"),
    ("America/New_York", "2026-03-08T07:00Z"),
    ("America/New_York", "2026-11-01T06:00Z"),
]


def wall(instant, zone):
    return f"{datetime.fromtimestamp(instant, ZoneInfo(zone)):%d.%m.%Y %H:%M}"


def old_wall(instant, zone):
    """The end of an interval, on the clock that the interval was in."""
    offset = datetime.fromtimestamp(instant - 1, ZoneInfo(zone)).utcoffset()
    return wall(instant + offset.total_seconds(), "UTC")


STYLES = {
    "starts": ("Beginn", lambda a, b, zone: wall(a, zone)),
    "ends": ("Ende", lambda a, b, zone: wall(b, zone)),
    "ends on the old clock": ("Zeit", lambda a, b, zone: old_wall(b, zone)),
    "from and to": ("von;bis", lambda a, b, zone: f"{wall(a, zone)};{wall(b, zone)}"),
    "a range": ("MTU", lambda a, b, zone: f"{wall(a, zone)} - {old_wall(b, zone)}"),
    "date, from and to": (
        "Datum;von;bis",
        lambda a, b, zone: f"{wall(a, zone).replace(' ', ';')};{wall(b, zone)[-5:]}",
    ),
    "date and range": (
        "Datum;Zeit",
        lambda a, b, zone: f"{wall(a, zone).replace(' ', ';')}-{wall(b - 60, zone)[-5:]}",
    ),
}


@pytest.mark.parametrize("style", STYLES)
@pytest.mark.parametrize("minutes", [15, 60])
@pytest.mark.parametrize(("zone", "change"), CHANGES)
def test_energy_keeps_its_place_through_a_change_of_the_clock(
    tmp_path, zone, change, minutes, style
):
    header, stamp = STYLES[style]
    starts = ts(change) + np.arange(-20, 20) * minutes * 60
    kwh = [1 + n * 7 % 5 for n in range(len(starts))]
    lines = [f"{stamp(t, t + minutes * 60, zone)};{e}" for t, e in zip(starts, kwh, strict=True)]
    for ordered in (lines, lines[::-1]):
        path = write(tmp_path, "\n".join([f"{header};kWh", *ordered]))
        times, kw = read_history(path, options=TableOptions(timezone=zone)).power("kWh", 0, 2e9)
        assert times.tolist() == starts.tolist()
        assert kw.tolist() == pytest.approx([e * 60 / minutes for e in kwh])


def test_a_doubled_hour_without_a_zone_asks_for_one(tmp_path):
    content = rows("time,kW", [1, 2], "2026-10-25 01:00", 60) + "2026-10-25 02:00,3\n"
    with pytest.raises(InputError, match=r"line 4.*--timezone"):
        inspect(tmp_path, content)


def test_a_skipped_hour_may_be_padded_but_not_filled(tmp_path):
    def spring(value):
        content = rows("time,kW", [1, value, 1], "2026-03-29 01:00", 60)
        return only(tmp_path, content, timezone="Europe/Berlin")

    assert spring(0)["kwh"] == spring("")["kwh"] == 2
    with pytest.raises(InputError, match=r"line 3.*skipped 2026-03-29 02:00.*Etc/GMT-1"):
        spring(5)


@pytest.mark.parametrize(
    ("header", "hour"), [("Time UTC", 2), ("MTU (CET)", 1), ("Time (UTC+1)", 1)]
)
def test_a_zone_in_the_header_outranks_the_plants(tmp_path, header, hour):
    series = only(tmp_path, rows(f"{header},kW", [1]), timezone="Europe/Athens")
    assert series["start"] == f"2026-03-13T0{hour}:00:00+02:00"


@pytest.mark.parametrize("midnight", ["2026-03-13 00:00", "2026-03-13 24:00", "2026-03-14 00:00"])
def test_a_day_that_closes_at_midnight_has_its_stamps_at_the_ends(tmp_path, midnight):
    content = rows("date,kWh", [1] * 95, "2026-03-13 00:15") + f"{midnight},2\n"
    series = only(tmp_path, content)
    assert (series["start"][:16], series["end"][:16]) == ("2026-03-13T00:00", "2026-03-14T00:00")
    assert (series["kwh"], series["peak_kw"]) == (97, 8)


def test_the_plain_table_is_never_shifted(tmp_path):
    content = rows("ts,machine,kw", ["saw,1"] * 96, "2026-03-13 00:15")
    assert only(tmp_path, content)["start"].startswith("2026-03-13T00:15")


@pytest.mark.parametrize(
    ("counts", "kwh", "peak_kw"),
    [
        ([900, 0, 902], 2, 1),
        ([900, 0, 0, 0, 0, 0, 906], 6, 1),
        ([900, 0, 1, 2], 2, 1),
        ([40, "unavailable", 43], 3, 1.5),
        ([900, 901, 99999, 903], 3, 1),
        ([900.5, 901.5, 901, 903.5], 3, 1),
        ([900, 901, 500, 501], 2, 1),
        ([1, 2, 3, 0, 1, 2, 3, 0, 1], 6, 1),
    ],
)
def test_a_counters_faults_make_no_spikes(tmp_path, counts, kwh, peak_kw):
    series = only(tmp_path, rows("time,Counter (kWh)", counts, minutes=60))
    assert (series["kwh"], series["peak_kw"]) == (kwh, peak_kw)


@pytest.mark.parametrize(
    ("values", "kind"),
    [
        ([900, 0, 902], "counter"),
        ([900, 901, 902, 0, 1, 2], "counter"),
        ([*range(24)] * 3, "counter"),
        ([5, 5, 5], "interval"),
        ([3, 5, 4, 6], "interval"),
        ([0, 0, *range(15), *range(15, 0, -1), 0], "interval"),
    ],
)
def test_counters_are_told_from_energy_per_interval(tmp_path, values, kind):
    assert only(tmp_path, rows("time,kWh", values))["kind"] == kind


def test_a_register_beside_its_increase_is_one_series(tmp_path):
    values = ["500,1;", "500,6;0,5", "500,6;", "500;0,25"]
    header = "Ablesezeitpunkt;Zählerstand - 1.8.0;Verbrauch - 1.8.0"
    series = only(tmp_path, rows(header, values, between=";"))
    assert (series["readings"], series["kwh"], series["start"][11:16]) == (3, 0.75, "00:00")


def test_gaps_and_jumps_back_invent_no_energy(tmp_path):
    for header, kwh in (("time,Wh", 0.048), ("time,kW", 12)):
        content = rows(header, [6] * 4) + rows("", [6] * 4, "2025-09-01")
        assert only(tmp_path, content)["kwh"] == pytest.approx(kwh)


def test_a_short_dropout_is_bridged(tmp_path):
    content = rows("ts,kW", [6] * 10, minutes=1) + rows("", [6] * 10, "2026-03-13 00:20", 1)
    assert only(tmp_path, content)["kwh"] == 3


def test_a_meter_that_changes_its_interval(tmp_path):
    content = rows("time,kWh", [4] * 6, minutes=60) + rows("", [1] * 20, "2026-03-13 06:00")
    series = only(tmp_path, content)
    assert (series["kwh"], series["peak_kw"]) == (44, 4)


def test_a_row_per_day_and_a_column_per_half_hour(tmp_path):
    clocks = ",".join(f"{n // 2 % 24:02}:{n % 2 * 30:02}" for n in range(1, 49))
    day = ",".join(["1", "2"] * 24)
    content = f"MPAN,Date,Unit,{clocks},Total\n"
    content += "".join(f"1200023305967,{d}/03/2026,kWh,{day},72\n" for d in (13, 14))
    series = only(tmp_path, content)
    assert (series["name"], series["kwh"], series["peak_kw"]) == ("1200023305967", 144, 4)
    assert series["start"].startswith("2026-03-13T00:00")


def test_numbered_hours_count_on_through_the_long_day(tmp_path):
    content = "Date,Hour,EUR/MWh\n" + "".join(f"2026-10-25,{n},{n}\n" for n in range(1, 26))
    series = only(tmp_path, content, timezone="Europe/Rome")
    assert (series["start"], series["end"]) == (
        "2026-10-25T00:00:00+02:00",
        "2026-10-26T00:00:00+01:00",
    )
    assert (series["kwh"], series["mean"]) == (None, 0.013)


FLUX = """#group,false,false,true,true,false,false,true,true,true
#datatype,string,long,dateTime:RFC3339,dateTime:RFC3339,dateTime:RFC3339,double,string,string,string
#default,_result,,,,,,,,
,result,table,_start,_stop,_time,_value,_field,_measurement,machine
,,0,2026-01-01T00:00:00Z,2027-01-01T00:00:00Z,2026-03-13T06:00:00Z,{0},{1},power,{2}
,,0,2026-01-01T00:00:00Z,2027-01-01T00:00:00Z,2026-03-13T07:00:00Z,{0},{1},power,{2}

"""
SIX, SEVEN = "2026-03-13 06:00:00", "2026-03-13 07:00:00"


def long(header, row):
    pairs = [(time, *pair) for time in (SIX, SEVEN) for pair in (("saw", 1), ("mill", 2))]
    lines = (row.format(t=t, ns=f"{ts(t + 'Z'):.0f}{'0' * 9}", m=m, v=v) for t, m, v in pairs)
    return "\n".join([header, *lines])


EXPORTS = {
    "flux": FLUX.format(1, "kw", "saw")
    + FLUX.format(230, "volts", "saw")
    + FLUX.format(2, "kw", "mill"),
    "influx 1": long("name,time,kw,machine,plant", "power,{ns},{v},{m},hall"),
    "influx 1 by tags": long("name,tags,time,kw", 'power,"machine={m},plant=hall",{ns},{v}'),
    "grafana": f'"Time","kw {{machine: saw}}","kw {{machine: mill}}"\n{SIX},1,2\n{SEVEN},1,2',
    "grafana formatted": f"Time,saw,mill\n{SIX},1000 W,2 kW\n{SEVEN},1 kW,2.00 kW",
    "wide": f"Time,saw_kw,mill in W,mill (V)\n{SIX},1,2000,230\n{SEVEN},1,2000,231",
    "two header rows": f",saw,mill\nTime,kW,kW\n{SIX},1,2\n{SEVEN},1,2",
    "unit column": long("Timestamp,Tag,Value,Unit", "{t},{m},{v}000,W"),
    "an unusual label": long("when,Kostenstelle,kW", "{t},{m},{v}"),
    "power and energy": long("ts,asset,kWh,kW,job,operation", "{t},{m},77,{v},A,1"),
}


@pytest.mark.parametrize("name", EXPORTS)
def test_long_and_wide_exports(tmp_path, name):
    assert kwh_by_name(tmp_path, EXPORTS[name]) == {"saw": 2, "mill": 4}


UTILITIES = {
    "account above, units beside": (
        "Name,Works Ltd\nAccount Number,1234567890\n\n"
        "TYPE,DATE,START TIME,END TIME,USAGE,UNITS,COST\n"
        "Electric usage,3/13/2026,06:00,06:29,2,kWh,$0.50\n"
        "Electric usage,3/13/2026,06:30,06:59,1,kWh,$0.25\n"
    ),
    "unit in a label, newest first": (
        "MPRN,Meter Serial Number,Read Value,Read Type,Read Date and End Time\n"
        "10001234567,31,2.0,Active Import Interval (kW),13-03-2026 07:00\n"
        "10001234567,31,4.0,Active Import Interval (kW),13-03-2026 06:30\n"
    ),
    "four columns of time": (
        "Van (datum);Van (tijdstip);Tot (datum);Tot (tijdstip);EAN;Meter;Volume;Eenheid\n"
        "13-03-2026;06:00:00;13-03-2026;06:30:00;541448800000000001;1SAG;2,0;kWh\n"
        "13-03-2026;06:30:00;13-03-2026;07:00:00;541448800000000001;1SAG;1,0;kWh\n"
    ),
    "a status that looks like a unit, and the date only once": (
        "Einheit;kW\n\nDatum;Uhrzeit;Wert;Status\n13.03.2026;06:00;4;W\n;06:30;2;W\n"
    ),
    "the period that was asked for, in every row": "Début;Fin;Horodate;Valeur (kW)\n"
    + "".join(
        f"2026-03-13 00:00;2026-03-14 00:00;2026-03-13 {6 + n // 2}:{n % 2 * 3}0;{kw}\n"
        for n, kw in enumerate([4, 2] + [0] * 10)
    ),
    "a meter's long number, and no header that we know": (
        "Tunnus;Yksikkö;Alkuaika;Määrä\n643000000000000001;kWh;2026-03-13T06:00Z;2\n"
        "643000000000000001;kWh;2026-03-13T06:30Z;1\n"
    ),
    "a tilde for a range, and no space before the unit": (
        "年月日,時刻,使用量kWh\n2026年3月13日,06:00～06:30,2\n2026年3月13日,06:30～07:00,1\n"
    ),
    "tens of thousands": "DATE,TIME,実績(万kW)\n2026/3/13,6:00,0.0004\n2026/3/13,6:30,0.0002\n",
    "a column of zones": (
        "Datum;von;Zeitzone von;bis;Zeitzone bis;kWh\n"
        "13.03.2026;07:00;CET;07:30;CET;2\n13.03.2026;07:30;CET;08:00;CET;1\n"
    ),
    "a row per sensor and a column per time": (
        "entity_id,type,unit,2026-03-13T06:00:00Z,2026-03-13T06:30:00Z,2026-03-13T07:00:00Z\n"
        "sensor.grid,grid_consumption,kWh,2,1,0\nsensor.cost,grid_consumption_cost,EUR,9,9,0\n"
    ),
    "a time of day in digits": "Date,Time,kW\n20260313,600,4\n20260313,630,2\n",
    "a time of day with a point": "Datum;Zeit;kW\n13.03.2026;06.00;4\n13.03.2026;06.30;2\n",
    "values first": (
        "Consumption (kWh), Start, End\n2, 2026-03-13T06:00:00Z, 2026-03-13T06:30:00Z\n"
        "1, 2026-03-13T06:30:00Z, 2026-03-13T07:00:00Z\n"
    ),
    "a table above the table": (
        "Meter;Address;From;To;Tariff\nAT001;Main St;13.03.2026;14.03.2026;A\n\n"
        "Datum;Uhrzeit;Wh\n13.03.2026;06:00;2000\n13.03.2026;06:30;1000\n"
    ),
    "a column for each part of the time": (
        "Year,Month,Day,Hour,Minute,Power (W)\n2026,3,13,6,0,4000\n2026,3,13,6,30,2000\n"
    ),
}


@pytest.mark.parametrize("name", UTILITIES)
def test_utilities_exports(tmp_path, name):
    series = only(tmp_path, UTILITIES[name])
    assert (series["kwh"], series["peak_kw"], series["start"][:16]) == (3, 4, "2026-03-13T06:00")


def test_a_rating_in_a_name_or_title_is_no_unit(tmp_path):
    with pytest.raises(InputError, match="--unit"):
        inspect(tmp_path, rows("Roof, 30 kW\ntime,machine,value", ["Motor 15 kW,900"]))


def test_hours_named_by_their_two_ends(tmp_path):
    series = only(tmp_path, "Dato;Time;kWh\n13-03-2026;22-23;2\n13-03-2026;23 - 00;1\n")
    assert (series["kwh"], series["peak_kw"], series["end"][:16]) == (3, 2, "2026-03-14T00:00")


@pytest.mark.parametrize("form", ["HH{:02}", "kWh_{}", "{}", "Period {}"])
def test_a_column_for_each_numbered_half_hour(tmp_path, form):
    names = ",".join(form.format(n) for n in range(1, 49))
    days = (f"1200000000001,{day}/03/2026,0,3{',1' * 46},49" for day in (13, 14))
    series = only(tmp_path, "\n".join([f"MPAN,Date,{names},Total kWh", *days]))
    assert (series["kwh"], series["peak_kw"], series["end"][:16]) == (98, 6, "2026-03-15T00:00")


def test_rows_that_nearly_all_share_a_time_are_refused_even_with_one_value(tmp_path):
    with pytest.raises(InputError, match="time of day"):
        inspect(tmp_path, "date,slot,kW\n" + "".join(f"2026-03-13,{n},4\n" for n in range(48)))


@pytest.mark.parametrize("header", ["年月日,時刻コード,東京(円/kWh)", "Data,Interval,zł/kWh"])
def test_prices_by_numbered_half_hour_in_other_currencies(tmp_path, header):
    series = only(tmp_path, header + "".join(f"\n2026/03/13,{n},12" for n in range(1, 49)))
    assert (series["kind"], series["mean"], series["step_seconds"]) == ("price", 12, 1800)


def test_numbered_hours_above_a_total_are_no_clock(tmp_path):
    hours = "".join(f"2026-03-13,{n},4\n" for n in range(1, 25))
    assert only(tmp_path, f"Date,Hour,kW\n{hours},Total,96\n")["kwh"] == 96


def test_a_counter_that_is_said_to_be_power_is_doubted(tmp_path):
    found = inspect(tmp_path, rows("time,value", range(5000, 5020)), unit="kW")
    assert any("--unit kWh" in text for text in found["warnings"])


def test_a_title_is_no_part_of_a_name(tmp_path):
    content = rows("Period,2026-03-13\ntime,Saw kW,Status,Mill kW,Status", ["4,ok,8,ok"] * 4)
    assert kwh_by_name(tmp_path, content) == {"Saw": 4, "Mill": 8}


def test_numbered_meters_are_no_periods(tmp_path):
    names = ",".join(f"P{n} (kW)" for n in range(1, 25))
    assert len(kwh_by_name(tmp_path, rows(f"time,{names}", [",".join("1" * 24)] * 4))) == 24


def test_a_register_that_stands_still_beside_one_that_counts(tmp_path):
    content = rows("time,Export kWh,Import kWh", [f"3000,{8000 + n}" for n in range(20)])
    assert kwh_by_name(tmp_path, content) == {"Export": 0, "Import": 19}
    alone = inspect(tmp_path, rows("time,kWh", [2] * 96))
    assert alone["series"][0]["kwh"] == 192
    assert any("--kind" in text for text in alone["warnings"])


def test_a_state_ends_when_it_becomes_unavailable(tmp_path):
    states = [6000, "unavailable", "unknown", 0]
    content = rows("last_changed,entity_id,state", [f"s.power,{state}" for state in states])
    assert only(tmp_path, content, unit="W")["kwh"] == 1.5


def test_one_unit_for_power_and_energy_is_doubted(tmp_path):
    content = rows("last_changed,entity_id,state", ["s.saw_power,5", "s.saw_energy,9"] * 2)
    (warning,) = (w for w in inspect(tmp_path, content, unit="W")["warnings"] if "--column" in w)
    assert "saw_energy" in warning


def test_a_series_called_site_is_the_main_meter_unless_it_is_a_machine(tmp_path):
    path = write(tmp_path, rows("time,Site (kW)", [1, 2]))
    assert read_history(path).machines() == ["@site"]
    assert read_history(path, machines=["site"]).machines() == ["site"]


def test_a_day_pasted_twice_counts_once(tmp_path):
    assert only(tmp_path, rows("time,kW", [1] * 96) * 2)["kwh"] == 24


def test_home_assistant_needs_a_unit_and_holds_a_state_until_it_changes(tmp_path):
    content = (
        "entity_id,state,last_changed\n"
        "switch.oven,on,2026-03-13T00:00:00.000Z\n"
        + "".join(f"sensor.oven,1000,2026-03-13T{t}:00.000Z\n" for t in ("00:00", "00:06", "00:12"))
        + "sensor.oven,0,2026-03-13T09:00:00.000Z\n"
    )
    with pytest.raises(InputError, match="--unit"):
        inspect(tmp_path, content)
    assert only(tmp_path, content, unit="W", column="sensor.oven")["kwh"] == 9


def test_rows_of_several_machines_are_never_merged(tmp_path):
    content = rows("time,line,kW", ["1,5"] * 9) + rows("", ["2,7"] * 9)
    with pytest.raises(InputError, match="--machine-column"):
        inspect(tmp_path, content)
    assert list(kwh_by_name(tmp_path, content, machine_column="line")) == ["1", "2"]


def test_one_column_becomes_the_main_meter(tmp_path):
    assert kwh_by_name(tmp_path, EXPORTS["wide"], column="mill", machine="@site") == {"@site": 4}
    with pytest.raises(InputError, match="--column"):
        inspect(tmp_path, EXPORTS["wide"], machine="@site")


@pytest.mark.parametrize("header", ["time,kW", "end,Verbrauch kWh", "time,Counter kWh"])
def test_a_long_table_read_in_windows_equals_one_read_whole(tmp_path, monkeypatch, header):
    draw = random.Random(1)
    lines = rows(header, np.cumsum([draw.randint(0, 9) for _ in range(1500)])).splitlines()
    path = write(tmp_path, "\n".join([header, *draw.sample(lines[1:], 1400)]))

    def read():
        history = read_history(path)
        return np.array(history.power(history.machines()[0], 0, 2e9))

    whole = read()
    monkeypatch.setattr("connectors.tables.series.scratch.ROWS_PER_WINDOW", 200)
    monkeypatch.setattr("connectors.tables.cells.table._CELLS_PER_BLOCK", 300)
    assert whole.shape[1] >= 1400
    np.testing.assert_allclose(read(), whole)
