import json
import subprocess
import sys
from datetime import UTC, datetime, timedelta

import numpy as np
import pytest
from typer.testing import CliRunner

from connectors.storage import open_store
from shopwatt.assess.meters import choose_meters
from shopwatt.cli import build_app
from shopwatt.settings import load_configuration
from tests.support.browser import MARKUP, PHONE, fits_the_screen, launched, opened
from tests.support.commands import environment
from twin.errors import InputError
from twin.telemetry import SITE

START = datetime(2026, 1, 1, tzinfo=UTC)
FLAGS = ("--price", 0.1, "--demand-charge", 10)


def two_months():
    kw = np.tile(np.repeat([10.0, 100, 10], [24, 64, 8]), 59)
    kw[96 * 5 + 40 : 96 * 5 + 45] = [200, 180, 130, 190, 100]
    kw[96 * 40 + 70] = 160
    return kw


def table(path, minutes=15, **columns):
    rows = [",".join(["time", *(f"{name} (kW)" for name in columns)])]
    for n, values in enumerate(zip(*columns.values(), strict=True)):
        if not np.isnan(values).any():
            time = START + timedelta(minutes=minutes * n)
            rows.append(",".join([time.isoformat(), *map(str, values)]))
    path.write_text("\n".join(rows), encoding="utf-8")
    return path


def run(*arguments):
    words = ["assess", *map(str, arguments)]
    return CliRunner().invoke(build_app("assess"), words, catch_exceptions=False).stdout


def assessed(*arguments):
    return json.loads(run(*arguments, "--json"))


def test_a_file_and_two_prices_give_each_months_bill_and_each_limits_worth(tmp_path):
    kw = two_months()
    found = assessed(table(tmp_path / "m.csv", meter=kw), *FLAGS, "--limit", 150, "--limit", 90)
    assert [each["demand_cost"] for each in found["periods"]] == [2000, 1600]
    assert found["periods"][1]["from"] == "2026-02-01T00:00:00+00:00"
    assert found["cost"] == pytest.approx(kw.sum() / 40 + 3600)
    expected = {"intervals": 4, "stretches": 3, "longest_minutes": 30, "kwh": 32.5, "saving": 600}
    assert found["shaving"][0].items() >= (expected | {"battery_kw": 50, "battery_kwh": 25}).items()
    assert found["recommendation"]["limit_kw"] == 150
    assert [each["base_kw"] for each in found["base_load"]] == [10, 100]


def test_the_battery_keeps_its_limit_and_a_smaller_one_does_not(tmp_path):
    kw = np.random.default_rng(5).gamma(4, 20, 500).round(1)

    def keeps(row, kwh):
        charge = kwh
        for own in kw:
            charge = min(kwh, charge + min(row["limit_kw"] - own, row["battery_kw"]) / 4)
            if charge < -1e-6:
                return False
        return True

    rows = assessed(table(tmp_path / "m.csv", meter=kw), *FLAGS)["shaving"]
    assert len(rows) > 5
    assert all(keeps(n, n["battery_kwh"]) and not keeps(n, 0.99 * n["battery_kwh"]) for n in rows)


def test_a_charge_in_a_window_gets_a_limit_for_those_hours_alone(tmp_path):
    scenario = tmp_path / "plant.toml"
    scenario.write_text('[tariff]\ndemand = [{ per_kw = 10, from = "16:00", to = "21:00" }]')
    kw = two_months() + np.tile(np.repeat([0, 300, 0], [24, 32, 40]), 59)
    found = assessed(scenario, "--power", table(tmp_path / "m.csv", meter=kw))
    advice = found["recommendation"]
    assert (advice["limit_kw"], advice["window"]) == (100, "16:00–21:00")


def test_the_store_gives_what_its_table_does_and_names_the_machines_behind_a_peak(tmp_path):
    scenario = tmp_path / "plant.toml"
    scenario.write_text('[[machines]]\nid = "oven"\n[tariff]\nexport_per_kwh = 0.05')
    kw = np.repeat(two_months()[: 96 * 9], 3) - 20 + np.tile([-1, 0, 1], 96 * 9)
    with open_store(load_configuration(scenario).storage, "plant") as store:
        for name, own in ((SITE, kw), ("oven", kw.clip(0) / 2)):
            store.write_power(name, START.timestamp() + 300 * np.arange(len(kw)), own)
    path = table(tmp_path / "m.csv", 5, site=kw, oven=kw.clip(0) / 2)
    stored = assessed(scenario, *FLAGS)
    filed = assessed(scenario, "--power", path, *FLAGS, "--sign", "as-written")
    assert stored["periods"] == filed["periods"] and stored["periods"][0]["export_credit"] == 36
    assert stored["peaks"][0]["machines"] == {"oven": 90}


def test_the_last_interval_of_a_short_import_is_billed(tmp_path):
    scenario = tmp_path / "plant.toml"
    scenario.write_text('name = "plant"')
    with open_store(load_configuration(scenario).storage, "plant") as store:
        kw = np.array([80.0, 40, 120, 60])
        store.write_power(SITE, START.timestamp() + 900 * np.arange(4), kw)
    assert assessed(scenario, *FLAGS)["kwh"] == 75


def test_a_gap_is_not_billed_and_is_told(tmp_path):
    kw = np.full(200, 40.0)
    kw[50:62] = np.nan
    found = assessed(table(tmp_path / "m.csv", meter=kw), *FLAGS)
    assert found["kwh"] == 1880 and any("no readings for 3.0 of" in n for n in found["notes"])


def test_hours_without_a_price_are_named_beside_the_bill_and_another_year_is_refused(tmp_path):
    load, prices = table(tmp_path / "m.csv", 60, meter=np.full(96, 10.0)), tmp_path / "p.csv"
    hours = [START + timedelta(hours=n) for n in (*range(24), *range(48, 72))]
    rows = "".join(f"{time.isoformat()},{100 * time.day}\n" for time in hours)
    prices.write_text(f"time,Price (EUR/MWh)\n{rows}")
    found = assessed(load, "--price", prices)
    assert found["cost"] == pytest.approx(240 * (0.1 + 0.1 + 0.3 + 0.3))
    assert found["caveats"][0].startswith("48 of the 96 hours have no price")
    with pytest.raises(InputError, match="--price: is in EUR, but the tariff is in USD"):
        run(load, "--price", prices, "--currency", "USD")
    prices.write_text(prices.read_text().replace("2026-", "2025-"))
    with pytest.raises(InputError, match="--price: the prices are from 1 January 2025"):
        run(load, "--price", prices)


@pytest.mark.parametrize(
    ("names", "main", "export", "machines"),
    [
        (
            ["Generation", "Grid_Feed-In", "Grid_Supply", "Overall"],
            "Grid_Supply",
            "Grid_Feed-In",
            (),
        ),
        (["press", "Total", "saw"], "Total", None, ("press", "saw")),
        (["press", "saw"], None, None, ("press", "saw")),
    ],
)
def test_the_main_meter_is_told_by_its_name(names, main, export, machines):
    meters = choose_meters(names, [], [], None)
    assert (meters.main, meters.export) == ((main,) if main else (), export)
    assert meters.machines == machines


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        ((), "m.csv: has the series 'PV', 'Consumption'; say which is the main meter"),
        (("--main", "Consumtion"), "--main: unknown series .* did you mean 'Consumption'"),
        (("--price", "0,12"), "--price: expected a number such as 0.12"),
        (("--demand-charge", -1), "--demand-charge: should be greater"),
        (("--ratchet", 0.8), "--ratchet: needs --demand-charge"),
        (("--main", "PV", "--from", "2030-01-01"), "no readings in the period"),
    ],
)
def test_bad_input_names_its_cause(tmp_path, flags, words):
    with pytest.raises(InputError, match=words):
        run(table(tmp_path / "m.csv", PV=[1, 2, 3], Consumption=[4, 5, 6]), *flags)


@pytest.mark.parametrize("kw", [[0, 0, 0], [-5, -6, -7], [0.001, 0.002, 0.001], [7, 7, 7]])
def test_a_load_with_nothing_to_shave_still_gets_its_report(tmp_path, kw):
    printed = run(
        table(tmp_path / "m.csv", meter=kw),
        *FLAGS,
        "--sign",
        "as-written",
        "--report",
        tmp_path / "r.html",
    )
    assert "No limit is recommended" in printed


def test_the_report_shows_users_text_as_text_and_needs_no_numba(tmp_path):
    scenario, report = tmp_path / "plant.json", tmp_path / "report.html"
    scenario.write_text(json.dumps({"name": MARKUP, "tariff": {"currency": "<i>&"}}))
    path = table(tmp_path / "m.csv", site=two_months(), **{MARKUP: two_months() / 2})
    script = "import sys; sys.modules['numba'] = None; import shopwatt.cli as cli; cli.main()"
    words = map(str, ["assess", scenario, "--power", path, *FLAGS, "--report", report])
    printed = subprocess.check_output([sys.executable, "-c", script, *words], env=environment())
    assert "Set a demand limit of 100 kW" in printed.decode()
    with launched() as browser, opened(browser, report.as_uri(), offline=True, **PHONE) as page:
        assert page.locator(".verdict h2").inner_text().endswith("1,600 <i>& in 2 months")
        assert page.locator(".picture svg").count() == 3 and fits_the_screen(page)
        assert f"{MARKUP} 100 kW" in page.inner_text("main")
        assert page.locator(".card h2").last.inner_text() == "Recommendation"
