"""Tables that once gave a wrong figure in silence, and the advice that errors give."""

import ast
import graphlib
import re
import shlex
from pathlib import Path

import pytest

import connectors.tables
from connectors.tables import TableOptions, read_history
from connectors.tables.notes import STEPS
from tests.support.tables import inspect, kwh_by_name, only, rows, write
from twin.errors import InputError

DAY = [1 + n * 7 % 5 for n in range(96)]
KWH = sum(DAY)


def spans(day, minutes, values, between=";"):
    """Rows with from and to."""
    starts = rows("", [""] * (len(values) + 1), f"2026-03-{day}", minutes, between="").split("\n")
    return [between.join(map(str, row)) for row in zip(starts[1:], starts[2:], values)]  # noqa: B905


def beside(left, right, width=3):
    blank = ";" * (width - 1)
    length = max(len(left), len(right))
    padded = ([*side, *[blank] * (length - len(side))] for side in (left, right))
    return "\n".join(map(";".join, zip(*padded, strict=True)))


def warned(found, text):
    return any(text in warning for warning in found["warnings"])


@pytest.mark.parametrize("days_first", [False, True])
def test_days_beside_their_quarter_hours(tmp_path, days_first):
    head = ["Hall;;", "kWh;;", "FROM;TO;VALUE"]
    sides = [head + spans(13, 15, DAY * 2), head + spans(12, 1440, [7, KWH, KWH])]
    content = beside(*sides[:: -1 if days_first else 1])
    series = only(tmp_path, content)
    assert (series["readings"], series["kwh"], series["peak_kw"]) == (192, 2 * KWH, 20)
    assert only(tmp_path, content, part=2 - days_first)["kwh"] == 2 * KWH + 7


def test_meters_side_by_side_each_keep_their_own_times(tmp_path):
    saw = ["Saw;", *rows("time;kW", [4] * 4, between=";").splitlines()]
    mill = ["Mill;", *rows("time;kW", [6] * 2, minutes=60, between=";").splitlines()]
    assert kwh_by_name(tmp_path, beside(saw, mill, 2)) == {"Saw": 4, "Mill": 12}


def test_a_short_table_beside_a_long_one_has_its_own_times_whatever_its_header(tmp_path):
    days = rows("Day;Total kWh", [KWH] * 2, minutes=1440, between=";").splitlines()
    content = beside(rows("Time;Load kWh", DAY * 2, between=";").splitlines(), days, 2)
    peaks = [each["peak_kw"] for each in inspect(tmp_path, content)["series"]]
    assert peaks == pytest.approx([20, KWH / 24])


def test_a_second_column_of_dates_is_no_second_table(tmp_path):
    content = rows("date,kW,billing date,cost", ["4,2026-04-01,9"] * 4)
    assert kwh_by_name(tmp_path, content) == {"kW": 4}


def section(register, header, day, values):
    summary = f"Zählpunkt;Kennzahl;Nummer;Ab;Bis\nAT01;{register};;{day}.03.2026;{day}.03.2026\n"
    return summary + "\n".join([f"Beginn;Ende;{header}", *spans(day, 15, values)]) + "\n"


@pytest.mark.parametrize(
    ("register", "header", "day", "expected"),
    [
        ("2.9.0", "Einspeisung (in kWh)", 13, {"Menge": KWH, "Einspeisung": 9}),
        ("2.9.0", "Menge (in kWh)", 13, {"1.9.0 Menge": KWH, "2.9.0 Menge": 9}),
        ("1.9.0", "Menge (in kWh)", 14, {"Menge": KWH + 9}),
    ],
)
def test_tables_below_one_another(tmp_path, register, header, day, expected):
    content = section("1.9.0", "Menge (in kWh)", 13, DAY) + section(register, header, day, [5, 4])
    assert kwh_by_name(tmp_path, content) == expected
    assert kwh_by_name(tmp_path, content, skip_bad=True) == expected


@pytest.mark.parametrize("order", [(0, 1, 2, 3), (0, 2, 1, 3)])
def test_a_header_after_which_the_times_start_over_opens_another_meter(tmp_path, order):
    days = [rows("time,kW", [kw] * 4, f"2026-03-{day}") for kw in (4, 8) for day in (13, 14)]
    assert kwh_by_name(tmp_path, "".join(days[n] for n in order)) == {"part 1": 8, "part 2": 16}


def test_a_row_with_neither_a_meter_nor_a_value_is_no_fault(tmp_path):
    assert only(tmp_path, rows("time,meter,kW", [",", "A,4", "A,4"]))["kwh"] == 2


def test_months_with_titles_of_their_own_are_one_series(tmp_path):
    content = rows("March\ntime,kW", [4] * 4) + rows("April\ntime,kW", [8] * 4, "2026-04-01")
    assert only(tmp_path, content)["kwh"] == 12


def test_a_bad_row_above_a_repeated_header_is_still_named(tmp_path):
    with pytest.raises(InputError, match="line 6"):
        inspect(
            tmp_path, rows("time,kW", [4] * 4) + "oops,4\n" + rows("time,kW", [4], "2026-04-01")
        )


@pytest.mark.parametrize(
    "above",
    [
        ",Inverter,Inverter\n,TotWhOut,TotW\n,Analog,Analog\nDD.MM.YYYY hh:mm,[Wh],[W]",
        "time,TotWhOut,TotW\nTS,Wh,W\n,Smp,Avg",
        "#,TotWhOut,TotW\n#,Counter,Analog\n#dd.MM.yyyy HH:mm,Wh,W",
    ],
)
def test_rows_of_units_and_data_types_belong_to_the_header(tmp_path, above):
    content = rows(above, [f"{900_000 + 1000 * n},4000" for n in range(5)], form="%d.%m.%Y %H:%M")
    assert kwh_by_name(tmp_path, content) == {"TotWhOut": 4, "TotW": 5}


TOTALS = {
    "spanning its day": "\n".join(
        ["from;to;kWh", *spans(13, 1440, [KWH]), *spans(13, 15, ["", *DAY[1:-1], DAY[0] + DAY[-1]])]
    ),
    "spanning each hour": "\n".join(["from;to;kWh", *spans(13, 15, DAY), *spans(13, 60, [9] * 24)]),
    "under the bare date": rows("time,kWh", DAY) + f"2026-03-13,{KWH}\n",
    "named after the date": rows("time,kWh", DAY) + f"2026-03-13 Total,{KWH}\n",
    "hours below their quarters": rows("time,kWh", DAY)
    + rows("", [sum(DAY[at : at + 4]) for at in range(0, 96, 4)], minutes=60),
    "at 23:59": rows("time,kWh", DAY) + f"2026-03-13 23:59,{KWH}\n",
    "after each hour": "time,kWh"
    + "".join(
        rows("", DAY[at : at + 4], f"2026-03-13 {at // 4:02}:00")
        + f"2026-03-13 {at // 4:02}:00,{sum(DAY[at : at + 4])}"
        for at in range(0, 96, 4)
    ),
}


@pytest.mark.parametrize("name", TOTALS)
def test_totals_among_the_rows_are_left_out(tmp_path, name):
    found = inspect(tmp_path, TOTALS[name])
    assert (found["series"][0]["kwh"], found["series"][0]["end"][:13]) == (KWH, "2026-03-14T00")
    assert warned(found, "totals")


def test_a_level_of_power_with_one_exception_is_no_total(tmp_path):
    content = "\n".join(["from;to;kW", *spans(13, 1440, [5, 5]), *spans(15, 1440, [5])])
    found = inspect(tmp_path, content + "\n2026-03-14 06:00;2026-03-14 07:00;20")
    assert found["series"][0]["readings"] == 4


def test_a_machine_that_mostly_stands_by_has_no_spikes(tmp_path):
    found = inspect(tmp_path, rows("ts,kW", [0.01] * 90 + [30] * 6))
    assert (found["series"][0]["peak_kw"], found["warnings"][1:]) == (30, [])


def test_a_spike_among_samples_is_reported(tmp_path):
    found = inspect(tmp_path, rows("ts,kW", [*DAY, 65535], minutes=1))
    assert warned(found, "on line 98, 'kW' reaches 65,535 kW")


def test_a_step_that_changes_does_not_hide_that_times_are_ends(tmp_path):
    content = rows("time,kW", [40] * 16, "2026-03-13 00:30", 30)
    series = only(tmp_path, content + rows("", [20] * 64, "2026-03-13 08:15"))
    assert (series["start"][11:16], series["end"][11:16], series["kwh"]) == ("00:00", "00:00", 640)


def test_mean_power_for_part_of_a_day_says_that_starts_were_assumed(tmp_path):
    assert warned(inspect(tmp_path, rows("time,kW", DAY[:8], "2026-03-13 00:30", 30)), "--stamps")


@pytest.mark.parametrize("unit", ["kWh", "kW"])
def test_registers_share_their_stamps_and_add_up(tmp_path, unit):
    values = ["3," if 7 <= n < 23 else ",3" for n in range(24)] * 2
    content = rows(f"time,dag {unit},nacht {unit}", values, "2026-03-13 01:00", 60)
    assert inspect(tmp_path, content)["series"][0]["start"][11:16] == "07:00"
    found = inspect(tmp_path, content, add=True)
    assert (found["series"][0]["kwh"], found["series"][0]["peak_kw"]) == (144, 3)
    assert not warned(found, "gaps")


@pytest.mark.parametrize(("twin", "kwh"), [("", 12), (0, 12), (2, 14)])
def test_two_oclock_closes_winter_time(tmp_path, twin, kwh):
    content = rows("time,kWh", [1] * 8 + [""] * 3 + [twin] + [1] * 4, "2026-03-29 00:15")
    series = only(tmp_path, content, timezone="Europe/Vienna")
    assert (series["start"], series["kwh"]) == ("2026-03-29T00:00:00+01:00", kwh)


def test_daily_energy_under_the_word_updated_is_no_counter(tmp_path):
    content = rows("Updated Time,Purchased (kWh)", [820, 640, 910, 450], minutes=1440)
    assert only(tmp_path, content)["kwh"] == 2820


def test_power_does_not_hold_for_days(tmp_path):
    content = rows("ts,kW", [4, 12, 8]) + "2026-03-24 06:45,2\n"
    found = inspect(tmp_path, content)
    assert (found["series"][0]["kwh"], warned(found, "--gaps hold")) == (6.5, True)
    assert only(tmp_path, content, gaps="hold")["kwh"] > 2000


@pytest.mark.parametrize(
    ("header", "start"),
    [
        ("Start(India Standard Time)", "02:30"),
        ("Start (AUS Eastern Daylight Time)", "21:00"),
        ("Time (UTC+05:45)", "02:15"),
        ("Time (America/New_York)", "12:00"),
        ("Time (JST)", "23:00"),
        ("Time zone: Asia/Seoul\nTime", "23:00"),
    ],
)
def test_a_zone_that_the_file_names(tmp_path, header, start):
    content = rows(f"{header},kW", [1], "2026-03-13 08:00")
    assert only(tmp_path, content)["start"][11:16] == start
    assert only(tmp_path, content, timezone="UTC", force_timezone=True)["start"][11:16] == "08:00"


def test_hours_named_by_their_ends_after_the_date(tmp_path):
    content = "Dato;kWh\n2026-03-13 Kl. 22-23;2\n2026-03-13 Kl. 23-00;1\n"
    assert only(tmp_path, content)["end"][:16] == "2026-03-14T00:00"
    with pytest.raises(InputError, match="line 3"):
        inspect(tmp_path, content.replace("23-00", "23-15"))


def test_a_meter_that_is_named_only_above_its_rows(tmp_path):
    content = rows("time,meter,kW", ["A,4", ",4", ",4", ",4"]) + rows("", ["B,8", ",8", ",8"])
    assert kwh_by_name(tmp_path, content) == {"A": 4, "B": 6}


def test_names_that_differ_only_in_case(tmp_path):
    content = rows("ts,machine,kw", ["Saw,4", "saw,4", "SAW,4", "Saw,4"])
    assert kwh_by_name(tmp_path, content) == {"Saw": 4}
    assert len(kwh_by_name(tmp_path, content, names="exact")) == 3
    assert len(read_history(write(tmp_path, content), machines=["saw", "Saw"]).machines()) == 3
    both = rows("ts,machine,kw", ["a,4"] * 4) + rows("", ["A,8"] * 4)
    assert kwh_by_name(tmp_path, both) == {"a": 4, "A": 8}
    assert kwh_by_name(tmp_path, both, column="A") == {"A": 8}
    assert kwh_by_name(tmp_path, rows("ts,p kW,P kW", ["4,8"] * 4), column="P") == {"P": 8}


def test_events_are_spelled_as_the_plant_spells_them(tmp_path):
    path = write(tmp_path, rows("ts,machine,type,job", ["SAW,started,wo-1", "Saw,finished,WO-1"]))
    events = read_history(None, path, machines=["saw"]).events(0, 2e9)
    assert [(event.machine, event.job) for event in events] == [("saw", "wo-1")] * 2


PHASES = rows(
    "time," + ",".join(f"{p}_act_energy,{p}_act_ret_energy,{p}_max_power" for p in "abc"),
    [",".join([f"{wh},0,9000"] * 3) for wh in (200, 100, 300, 100)],
)
REGISTERS = "time;Meter;Register;kWh" + "".join(
    rows("", [f"M1;{name};{kwh}"] * 4, f"2026-03-13 {hour}:00", between=";")
    for hour, period in (("06", "Nacht"), ("07", "Dag"))
    for name, kwh in ((f"Afname {period}", 2), (f"Injectie {period}", 1))
)


def test_phases_are_added_and_power_is_not_read_as_energy(tmp_path):
    assert not any("power" in name for name in kwh_by_name(tmp_path, PHASES, unit="Wh"))
    for column in ("act_energy", "*t_energy", "a_act_energy, b_act_energy, c_act_energy"):
        assert only(tmp_path, PHASES, unit="Wh", column=column, add=True)["kwh"] == 2.1


def test_counters_of_phases_reach_the_history_with_their_energy(tmp_path):
    path = write(tmp_path, rows("time,L1 counter kWh,L2 counter kWh", ["5,9", "6,11", "8,12"]))
    times, kw = read_history(path, options=TableOptions(add=True, machine="m")).power("m", 0, 2e9)
    assert (kw[:-1] @ (times[1:] - times[:-1])) / 3600 == pytest.approx(6, abs=1e-3)


def test_day_and_night_registers_make_one_main_meter(tmp_path):
    assert kwh_by_name(tmp_path, REGISTERS, column="Afname", machine="@site") == {"@site": 16}
    assert warned(inspect(tmp_path, REGISTERS, column="Afname Dag", machine="@site"), "--add")
    assert warned(inspect(tmp_path, REGISTERS, add=True), "fed in")


@pytest.mark.parametrize(
    "content",
    [
        REGISTERS,
        rows("time,auction,EUR/MWh", ["Sequence 1,9"] * 3) + rows("", ["Sequence 10,7"] * 3),
        rows("time,kW,kW", ["4,8"] * 4),
        section("1.9.0", "Menge (kWh)", 13, DAY) + section("2.9.0", "Menge (kWh)", 13, [5, 4]),
    ],
    ids=["labels", "unknown labels", "one header twice", "parts"],
)
def test_every_name_that_is_shown_chooses_its_series(tmp_path, content):
    shown = inspect(tmp_path, content)["series"]
    assert len(shown) > 1
    for series in shown:
        assert only(tmp_path, content, column=series["name"]) | {"name": series["name"]} == series


def advice_in(message):
    """The first remedy in a message, as options."""
    flags = re.search(r"--[a-z].*?(?= or |, or |$)", message.partition("; ")[2])[0]
    options, tokens = {}, shlex.split(flags)
    for flag, following in zip(tokens, [*tokens[1:], ""], strict=True):
        if flag.startswith("--"):
            name = flag[2:].replace("-", "_")
            is_switch = TableOptions.model_fields[name].annotation is bool
            options[name] = is_switch or following
    return options


@pytest.mark.parametrize(
    ("content", "options", "kwh"),
    [
        (rows("time,power", [4] * 4), {}, 4),
        (rows("time,kWh", [1, 2, 3]), {}, 2),
        (rows("time,kW", [4, "oops", 4, 4, 4]), {}, 5),
        (rows("time,kW", [4] * 4) + "soon,4\n", {}, 4),
        (rows("time,kW", ['"1,250"']), {"interval_minutes": 60}, 1250),
        ("time,kW\n03/04/2026 06:00,1\n03/04/2026 07:00,1", {}, 2),
        (rows("time,kWh", [*DAY, KWH]), {}, KWH),
        (rows("time,kWh", DAY * 3) + rows("", [400] * 3, minutes=1440), {}, 3 * KWH),
        (rows("time,kWh", [*DAY, 99999]), {}, KWH + 99999),
        (rows("time,line,kW", ["1,4"] * 9) + rows("", ["2,8"] * 9), {}, 27),
        (rows("time,kW", [1] * 3, "2026-03-29 01:00", 60), {"timezone": "Europe/Rome"}, 3),
        (rows("time (CET),kW", [1] * 3, "2026-03-29 01:00", 60), {}, 3),
        (REGISTERS, {"machine": "@site"}, 16),
        (PHASES, {"machine": "@site", "unit": "Wh"}, 2.1),
        (rows("time,saw kW,mill kW", ["4,8"] * 4), {"machine": "@site"}, 12),
        (rows("time,saw kW,mill kW,all kW", ["4,8,12"] * 4), {"add": True}, 12),
        (rows("time,kW,EUR/MWh", ["4,80"] * 4), {"add": True}, 4),
        (rows("time,kW", [4] * 4), {"part": 2}, 4),
    ],
    ids=lambda value: value[:18] if isinstance(value, str) else "",
)
def test_the_advice_in_an_error_works(tmp_path, content, options, kwh):
    with pytest.raises(InputError) as error:
        inspect(tmp_path, content, **options)
    found = kwh_by_name(tmp_path, content, **options | advice_in(error.value.cause))
    assert sum(found.values()) == pytest.approx(kwh)


def test_options_override_where_the_header_and_the_times_are(tmp_path):
    content = "day|kW\n" * 70 + "a|b|c|d;e\n13.03.2026|06:00|06:20|3\n13.03.2026|07:00|07:20|3\n"
    given = {"header_line": 71, "separator": "bar", "time_column": "a,b", "end_column": "c"}
    found = inspect(tmp_path, content, unit="kW", **given)
    assert (found["series"][0]["name"], found["series"][0]["kwh"]) == ("d;e", 2)
    shown = {each["option"] for each in found["decisions"]}
    assert shown >= {f"--{name.replace('_', '-')}" for name in given}


def test_every_option_belongs_to_a_step():
    listed = " ".join(STEPS.values()).replace("-", "_").split()
    assert sorted(listed) == sorted(TableOptions.model_fields)


def test_no_modules_import_one_another_in_a_circle():
    root, imports = Path(connectors.tables.__file__).parent, {}
    for path in (*root.glob("cells/**/*.py"), *root.glob("series/*.py")):
        name = ".".join(path.relative_to(root.parents[1]).with_suffix("").parts)
        nodes = (n for n in ast.walk(ast.parse(path.read_bytes())) if isinstance(n, ast.ImportFrom))
        imports[name] = {
            m for n in nodes for a in n.names for m in (n.module, f"{n.module}.{a.name}")
        }
    assert "connectors.tables.cells.table" in graphlib.TopologicalSorter(imports).static_order()
