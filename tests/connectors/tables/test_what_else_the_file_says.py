"""A reading is held against the rest of its file, and what stays open is asked at once."""

import shlex

import pytest

from connectors.tables import TableOptions, read_history
from connectors.tables.cells.table import open_table
from connectors.tables.series.reader import read_series
from shopwatt import load_scenario
from tests.support.tables import inspect, kwh_by_name, only, rows, write
from twin.errors import InputError

DAY = [20 + n * 7 % 5 + 30 * (14 <= n < 34) for n in range(48)]
KWH, PEAK_KW = sum(DAY), 2 * max(DAY)
ENDS = [f"{n // 2:02}:{n % 2 * 30:02}" for n in range(1, 49)]


def cells(values):
    return ",".join(map(str, values))


def days(header, row):
    lines = (row.format(day=day, values=cells(DAY)) for day in (13, 14))
    return "\n".join([header, *lines]).strip()


def counted(folder, content, **options):
    """The energy of the series that a bill would rest on."""
    path = write(folder, content)
    with open_table(path, TableOptions(**options)) as table, read_series(table) as found:
        spans = {each.name: each.whole() for each in found}
    return {name: s.value @ (s.end_ts - s.start_ts) / 3600 for name, s in spans.items()}


FLAGGED = cells(f"{value},A" for value in DAY)
DAYS = {
    "brackets and a total": days(
        f"Date,Total Units,{cells(f'[{end}]' for end in ENDS)}",
        f"Mar {{day}} 2026 12:00AM,{KWH},{{values}}",
    ),
    "words around the times": days(
        f"Date,Daily max,{cells(f'Read {end}' for end in ENDS)}", "{day}/03/2026,54,{values}"
    ),
    "times in digits": days(
        f"Date,{cells('T' + end.replace(':', '') for end in ENDS)}", "2026-03-{day},{values}"
    ),
    "numbered values": days(
        f"Date,{cells(f'Value_{n}' for n in range(1, 49))}", "2026-03-{day},{values}"
    ),
    "midnight with its offset": days(f"Day,{cells(ENDS)}", "2026-03-{day}T00:00:00Z,{values}"),
    "the date last": days(f"{cells(ENDS)},Date,Total", f'{{values}},2026-03-{{day}},"{KWH:,}"'),
    "dotted dates": days(f"Datum,{cells(f'P{n}' for n in range(1, 49))}", "{day}.03.2026,{values}"),
    "suffixes": days(
        f"Suffix,Date,{cells(ENDS)}", "E1,2026-03-{day},{values}\nQ1,2026-03-{day},{values}"
    ),
    "flags between": days(
        f"Date,{cells(f'{end},{end} flag' for end in ENDS)}", "2026-03-{day}," + FLAGGED
    ),
    "reactive columns": days(
        f"Date,{cells(f'{end} kWh,{end} kVArh' for end in ENDS)}",
        "2026-03-{day}," + FLAGGED.replace("A", "9"),
    ),
    "no header": days("", "1900000000001,K1,{day}/03/2026,{values}"),
    "no header, with flags": days("", "{day}/03/2026," + FLAGGED),
    "no header, with a total": days("", f"{{day}}/03/2026,{{values}},{KWH}"),
    "no header, with room for the long day": days("", "{day}/03/2026,{values},,"),
    **{
        f"{other} rows": days(
            f"MPAN,Kind,Date,{cells(ENDS)}",
            f"1900000000001,{own},2026-03-{{day}},{{values}}\n"
            f"1900000000001,{other},2026-03-{{day}},{{values}}",
        )
        for own, other in (
            ("AI", "RI"),
            ("Ai", "Re"),
            ("A+", "R+"),
            ("kWh", "kVArh"),
            ("Active", "Reactive"),
        )
    },
}


@pytest.mark.parametrize("name", DAYS)
def test_a_row_per_day_is_one_series(tmp_path, name):
    series = only(tmp_path, DAYS[name], unit="kWh")
    assert (series["kwh"], series["peak_kw"], series["readings"]) == (2 * KWH, PEAK_KW, 96)
    assert series["start"].startswith("2026-03-13T00:00")


def test_a_reactive_channel_is_read_on_request_and_a_machine_is_never_one(tmp_path):
    assert only(tmp_path, DAYS["RI rows"], unit="kWh", column="RI")["kwh"] == 2 * KWH
    for name in ("RE", "Reactive etcher", "Transformer 630 kVA", "Blind press"):
        assert only(tmp_path, rows("ts,machine,kW", [f"{name},4"] * 4))["name"] == name


def test_a_total_that_disagrees_with_its_day_gives_no_unit_and_is_reported(tmp_path):
    content = days(f"Date,{cells(ENDS)},Total kWh", f"2026-03-{{day}},{{values}},{KWH / 2}")
    with pytest.raises(InputError, match="--unit"):
        inspect(tmp_path, content)
    assert "do not add up" in str(inspect(tmp_path, content, unit="kW")["warnings"])


def test_a_day_that_has_a_time_of_its_own_is_refused(tmp_path):
    with pytest.raises(InputError, match="a date and no time"):
        inspect(tmp_path, days(f"Day,{cells(ENDS)}", "2026-03-{day} 23:00,{values}"), unit="kWh")


def test_numbered_columns_of_an_unknown_name_are_asked_about(tmp_path):
    content = days(f"Date,{cells(f'Loom {n} kWh' for n in range(1, 49))}", "2026-03-{day},{values}")
    with pytest.raises(InputError, match="--rows days or --rows times"):
        inspect(tmp_path, content)
    assert only(tmp_path, content, rows="days")["peak_kw"] == PEAK_KW
    assert len(kwh_by_name(tmp_path, content, rows="times", kind="interval")) == 48


@pytest.mark.parametrize("block_cells", [1, 100_000])
@pytest.mark.parametrize("total", ["{:.1f}", '"{:,.1f}"'])
def test_a_total_with_no_label_checks_the_sums(tmp_path, monkeypatch, total, block_cells):
    monkeypatch.setattr("connectors.tables.cells.table._CELLS_PER_BLOCK", block_cells)
    content = rows("time,saw kWh,mill kWh", [f"{kwh},2" for kwh in DAY * 3], minutes=30) + ",,\n"
    found = inspect(tmp_path, content + f",{total.format(3 * KWH)},288\n")
    assert [each["kwh"] for each in found["series"]] == [3 * KWH, 288]
    assert "add up to the total" in str(found["notes"])
    with pytest.raises(InputError, match="line 147"):
        inspect(tmp_path, content + ",31,2\n")
    assert "totals differ" in str(inspect(tmp_path, content + "Total,9999,999\n")["warnings"])


@pytest.mark.parametrize("with_ends", [False, True])
def test_hours_beside_their_quarters_each_with_a_unit(tmp_path, with_ends):
    values = [
        f"{f'{(n + 1) // 4:02}:{(n + 1) % 4 * 15:02},' * with_ends}"
        + (f"{sum(DAY[n : n + 4])},kWh" if n % 4 == 0 else "-,-")
        + f",{1000 * kwh},Wh"
        for n, kwh in enumerate(DAY)
    ]
    header = f"date,from,{'to,' * with_ends}Hour,Unit,Quarter,Unit".replace("Hour", "Hourly")
    content = rows(header, values, form="%Y-%m-%d,%H:%M")
    hours, quarters = inspect(tmp_path, content)["series"]
    assert (hours["kwh"], quarters["kwh"], hours["step_seconds"]) == (KWH, KWH, 3600)
    assert counted(tmp_path, content) == {"Quarter": KWH}


def test_demand_beside_its_energy_is_counted_once(tmp_path):
    content = rows("time,Usage kWh,Demand kW", [f"{kwh},{4 * kwh}" for kwh in DAY])
    assert counted(tmp_path, content) == {"Usage": KWH}
    assert counted(tmp_path, content, column="Demand") == {"Demand": KWH}
    other = rows(
        "time,Saw kWh,Mill kW", [f"{a},{4 * b}" for a, b in zip(DAY, sorted(DAY), strict=True)]
    )
    assert counted(tmp_path, other) == {"Saw": KWH, "Mill": KWH}


@pytest.mark.parametrize(
    ("headers", "minutes"),
    [([f"{n}-{n + 1}" for n in range(24)], 60), ([f"Value{n + 1}" for n in range(144)], 10)],
)
def test_days_of_other_intervals(tmp_path, headers, minutes):
    content = f"Date,{cells(headers)}\n13.03.2026,{cells((DAY * 3)[: len(headers)])}"
    series = only(tmp_path, content, unit="kWh")
    assert (series["readings"], series["step_seconds"]) == (len(headers), minutes * 60)


def test_parts_agree_with_their_total(tmp_path):
    content = rows("time,Saw kW,Mill kW,Hall kW", [f"{kw},5,{kw + 5}" for kw in DAY])
    assert "'Hall' is the sum" in str(inspect(tmp_path, content)["warnings"])
    content = rows("time,Saw kW,Mill kW,Total kW", [f"{kw},15,{kw}" for kw in DAY])
    assert "more than 'Total'" in str(inspect(tmp_path, content)["warnings"])


def test_a_shortened_meter_number_is_no_value(tmp_path):
    values = [f"7,35999E+17;kWh;{kwh}" for kwh in DAY]
    assert only(tmp_path, rows("Alku;Tunnus;Yksikkö;Määrä", values, between=";"))["kwh"] == KWH


@pytest.mark.parametrize(
    ("title", "row", "minutes"),
    [
        ("MARGINALPDBC;", "2026;03;13;{n};40.5;40.5;", 60),
        ("", "2026;3;13;{n};40.5", 60),
        ("", "2026;3;13;{hour};{minute};40.5", 30),
    ],
)
def test_a_date_in_three_columns_with_no_header(tmp_path, title, row, minutes):
    lines = (row.format(n=n + 1, hour=n // 2, minute=n % 2 * 30) for n in range(24))
    series = inspect(tmp_path, "\n".join([title, *lines, "*"]), unit="EUR/MWh")["series"][-1]
    assert (series["readings"], series["mean"]) == (24, 0.0405)
    assert (series["start"][:16], series["step_seconds"]) == ("2026-03-13T00:00", minutes * 60)


def test_a_meter_that_writes_what_is_drawn_as_negative(tmp_path):
    content = rows("time,kW", [-40] * 9 + [15] * 13 + [-40] * 2, minutes=60)
    with pytest.raises(InputError, match="--sign reversed or --sign as-written"):
        read_history(write(tmp_path, content))
    assert "--sign" in str(inspect(tmp_path, content)["warnings"])
    assert counted(tmp_path, content, sign="reversed") == {"kW": 245}
    assert counted(tmp_path, content, sign="as-written") == {"kW": -245}
    both = rows("time,Grid kW,PV kW,Saw kW", ["-8,-4,4"] * 4)
    assert counted(tmp_path, both, sign="reversed") == {"Grid": 8, "PV": -4, "Saw": 4}


def test_a_price_that_keeps_a_pace_has_gaps_and_an_end(tmp_path):
    def known_hours(content):
        path = write(tmp_path, content)
        with open_table(path, TableOptions()) as table, read_series(table) as (series,):
            start_ts, end_ts, _ = series.whole()
        return series.lapses and (end_ts - start_ts).sum() / 3600

    day = rows("time,snt/kWh", range(24), minutes=60)
    assert known_hours(day + rows("", range(24), "2026-03-15", 60)) == 48
    assert not known_hours(rows("time,EUR/kWh", [1, 2, 1], minutes=480))
    assert only(tmp_path, day)["highest"] == 0.23
    with pytest.raises(InputError, match="--unit"):
        inspect(tmp_path, day.replace("snt", "Price xyz"))


def test_all_questions_come_in_one_message_whose_advice_works(tmp_path):
    values = ['"1,250"', "oops", '"1,500"', '"1,750"']
    content = rows("time,consumption", values, "2026-03-04", 60, "%d/%m/%Y %H:%M")
    with pytest.raises(InputError) as error:
        inspect(tmp_path, content.replace("consumption", "energy"))
    flags = shlex.split(error.value.cause.partition("For example, add: ")[2])
    assert flags == shlex.split(
        "--dates day-first --unit kWh --decimal point --skip-bad --kind counter"
    )
    assert all(flag in error.value.cause.rpartition("\n")[0] for flag in flags)
    assert only(tmp_path, content, **error.value.answer)["kwh"] == 500


def test_a_scenario_is_told_its_whole_line(tmp_path):
    write(tmp_path, rows("time,value", ['"1,250"'] * 2, "2026-03-04", form="%d/%m/%Y %H:%M"))
    head = 'start = "2026-03-04T00:00"\n[supply]\n'
    line = 'base_kw = { file = "table.csv", options = { unit = "W" } }'
    with pytest.raises(InputError) as error:
        load_scenario(write(tmp_path, head + line, "plant.toml"))
    line = error.value.cause.rpartition("write: ")[2]
    assert load_scenario(write(tmp_path, head + line, "plant.toml")).supply.base_kw[0][1] == 1.25
