import json
import math
import tomllib

import pytest

from shopwatt import load_scenario
from tests.support.tables import rows, write
from twin.errors import InputError
from twin.model.series import supply_series

TOML = 'name = "Süd"\nstart = "2026-03-13T00:00"\ntimezone = "Europe/Berlin"\n'


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"])
@pytest.mark.parametrize("name", ["a.toml", "a.json"])
def test_any_unicode_and_line_end_loads_the_same(tmp_path, name, encoding):
    text = (
        TOML if name == "a.toml" else json.dumps(tomllib.loads(TOML), indent=1, ensure_ascii=False)
    )
    saved = write(tmp_path, text.replace("\n", "\r\n").encode(encoding), name)
    assert load_scenario(saved) == load_scenario(write(tmp_path, TOML, "clean.toml"))


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("a.toml", TOML.encode("cp1252"), "line 1: the byte 0xFC.*UTF-8"),
        ("a.toml", "\n\nend = 1,5", "line 3, column 8: .*with a point"),
        ("a.toml", "name = “x”", "straight quotes"),
        ("a.toml", "machines = [", "line 1, column 13"),
        ("a.toml", "[mqqt]\nurl = 'x'", "did you mean 'mqtt'"),
        ("a.toml", "a = " + "[" * 5000, "nested"),
        ("a.toml", "a." * 5000 + "a = 1", "nested"),
        ("a.toml", "x = {" + "a." * 60_000 + "a = 1}", "line 1: is nested"),
        ("a.toml", "\n[" + "'!.#' . " * 60_000 + "a]", "line 2: is nested"),
        ("a.toml", "end = " + "9" * 5000, "digits"),
        ("a.toml", " ", "is empty"),
        ("a.toml", "supply.base_kw = '22'", "without quotes"),
        ("a.toml", "jobs = {file = 'x', options = {shet = 'a'}}", "jobs.options: .*'sheet'"),
        ("a.json", '{"supply": {"end": 1},\n "end": 1, "end": 2}', "line 2, column 12: .*twice"),
        ("a.json", '{"end": 1,\n}', "line (2, column 1|1, column 10): .* comma"),
        ("a.json", '{"end": NaN}', "end: .*finite"),
        ("a.json", "[" * 100_000, "nested"),
        ("a.json", '{"web": ' + "[" * 100 + "]" * 100 + "}", "nested"),
        ("a.json", "[]", "table of keys"),
    ],
    ids=lambda value: value[:20],
)
def test_a_faulty_file_is_named_with_its_place(tmp_path, name, content, message):
    with pytest.raises(InputError, match=f"{name}: .*{message}"):
        load_scenario(write(tmp_path, content, name))


def test_a_syntax_error_does_not_show_a_password(tmp_path):
    with pytest.raises(InputError) as error:
        load_scenario(write(tmp_path, "[mqtt]\npassword = hunter2", "a.toml"))
    assert "hunter2" not in str(error.value)


def steps(tmp_path, keys, table):
    write(tmp_path, table)
    series = supply_series(load_scenario(write(tmp_path, f"{TOML}[supply]\n{keys}", "a.toml")))
    return {
        k: (s.minutes.tolist(), s.values[1:].tolist()) for k, s in series.items() if len(s.minutes)
    }


def test_each_key_takes_its_own_column_in_the_plants_zone(tmp_path, caplog):
    table = rows("time,PV (W),Consumption (kWh),Price (EUR/MWh)", ["500,3,-20", "500,2,80"])
    keys = "\n".join(
        f'{key} = "table.csv"' for key in ("generation_kw", "base_kw", "price_per_kwh")
    )
    assert steps(tmp_path, keys, table) == {
        "generation_kw": ([0], [0.5]),
        "base_kw": ([0, 15], [12, 8]),
        "price_per_kwh": ([0, 0, 15], pytest.approx([0.08 - 0.1 * 15 / 1440, -0.02, 0.08])),
    }
    assert "'PV' is read" in caplog.text


@pytest.mark.parametrize("header", ["minute,value", "time,limit", "moment,limit_kw"])
def test_a_table_may_count_minutes_in_the_keys_unit(tmp_path, header):
    found = steps(tmp_path, 'limit_kw = "table.csv"', f"{header}\n0,180\n240,120\n")
    assert found == {"limit_kw": ([0, 240], [180, 120])}


def test_a_limit_with_stated_ends_lapses_between_its_rows(tmp_path):
    table = "date,from,to,kW\n2026-03-13,01:00,02:00,80\n2026-03-13,04:00,04:30,80\n"
    found = steps(tmp_path, 'limit_kw = "table.csv"', table)
    assert found == {"limit_kw": ([60, 120, 240, 270], [80, math.inf, 80, math.inf])}


def test_an_ambiguous_table_shows_how_a_scenario_gives_the_option(tmp_path):
    table = rows("time,east kW,west kW", ["1,2"])
    with pytest.raises(InputError, match=r'base_kw = \{ file = "table.csv", options = \{ column'):
        steps(tmp_path, 'base_kw = "table.csv"', table)
    keys = 'base_kw = { file = "table.csv", options = { column = "west" } }'
    assert steps(tmp_path, keys, table) == {"base_kw": ([0], [2])}


def test_a_table_of_another_year_is_pointed_out(tmp_path, caplog):
    steps(tmp_path, 'base_kw = "table.csv"', rows("time,kW", [1, 2], "2019-01-01"))
    assert "before the start" in caplog.text


def test_a_table_is_checked_like_typed_values(tmp_path):
    with pytest.raises(InputError, match="cannot be negative"):
        steps(tmp_path, 'limit_kw = "table.csv"', rows("time,kW", [-1]))
    with pytest.raises(InputError, match=r"gone\.csv: no such file"):
        steps(tmp_path, 'limit_kw = "gone.csv"', "")


def test_dots_in_text_are_no_keys(tmp_path):
    dotted = "a." * 40
    text = f'# {dotted}\nname = """\\\n{dotted}"""'
    assert load_scenario(write(tmp_path, text, "a.toml")).name == dotted


@pytest.mark.parametrize(
    "roster",
    [
        "ts,fitters,cranes\n2026-03-02 06:00,2,1\n2026-03-02 14:00,3,1\n2026-03-02 22:00,1,1\n"
        "2026-03-03 06:00,0,1\n",
        "Datum;von;bis;Anzahl\n02.03.2026;06:00;22:00;2\n02.03.2026;14:00;06:00;1\n",
        "from_minute,to_minute,people\n0,960,2\n480,1440,1\n",
    ],
)
def test_feeders_and_resources_take_tables(tmp_path, roster):
    write(tmp_path, roster, "roster.csv")
    write(tmp_path, "ts,limit_kw,base_kw\n2026-03-02 06:00,90,5\n2026-03-02 07:00,60,7\n", "f.csv")
    text = """start = "2026-03-02T06:00"
timezone = "Europe/Berlin"
resources = [{id = "fitters", capacity = "roster.csv"}]
feeders = [{id = "hall", machines = [], limit_kw = "f.csv", base_kw = "f.csv"}]"""
    scenario = load_scenario(write(tmp_path, text, "a.toml"))

    def minutes(series):
        return [(scenario.timebase.minute(moment), value) for moment, value in series]

    assert minutes(scenario.resources[0].capacity) == [(0, 2), (480, 3), (960, 1), (1440, 0)]
    assert minutes(scenario.feeders[0].limit_kw) == [(0, 90), (60, 60)]
    assert minutes(scenario.feeders[0].base_kw) == [(0, 5), (60, 7)]


@pytest.mark.parametrize("keys", ['tariff = "rates/a.json"', '[tariff]\nurdb = "rates/a.json"'])
def test_a_tariff_record_is_read_in(tmp_path, keys):
    hours = [[0] * 24] * 12
    record = f"""{{"energyratestructure": [[{{"rate": 0.2}}]], "energyweekdayschedule": {hours},
"energyweekendschedule": {hours}}}"""
    (tmp_path / "rates").mkdir()
    write(tmp_path, record, "rates/a.json")
    tariff = load_scenario(write(tmp_path, keys, "a.toml")).tariff
    assert (tariff.urdb, [price.per_kwh for price in tariff.energy]) == (None, [0.2])
    write(tmp_path, record[:-1], "rates/a.json")
    with pytest.raises(InputError, match=r"a\.json: line 2"):
        load_scenario(tmp_path / "a.toml")
