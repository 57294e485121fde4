import json
from datetime import datetime, timedelta
from zoneinfo import ZoneInfo

import numpy as np
import pytest

from benchmarks.money.bills import peer_bills, random_record
from shopwatt.assess.other_years import laid_over_span
from tests.shopwatt.commands.test_assess import FLAGS, START, assessed, run, table
from twin.errors import InputError
from twin.model.series import Steps

HOURS = np.arange(31 * 24)
HOURLY = ("--demand-minutes", 60)
SUN_KW = (80 * np.sin((HOURS % 24 - 6) * np.pi / 12)).clip(0).round(2)


def january():
    """Every day has one hour at 200 kW, on a base of 100."""
    return 100 + 100.0 * (HOURS % 24 == 18)


def by_name(found):
    return {"+".join(each["options"]): each for each in found["options"]}


def plain_bill(kw, price=0.1, export=0.0):
    return (kw.clip(0) * price).sum() + export * kw.clip(max=0).sum() + 10 * kw.max()


def test_pv_spot_prices_and_an_added_load_cost_what_a_plain_sum_says(tmp_path):
    kw, spot = january(), np.random.default_rng(1).uniform(-10, 200, len(HOURS)).round(1)
    prices = table(tmp_path / "p.csv", 60, price=spot)
    prices.write_text(prices.read_text().replace("(kW)", "(EUR/MWh)"))
    found = assessed(
        *(table(tmp_path / "m.csv", 60, meter=kw), *FLAGS, *HOURLY, "--export-price", 0.03),
        *("--pv", table(tmp_path / "pv.csv", 60, pv=SUN_KW), "--pv-scale", 2, "--pv-price", 90_000),
        *("--spot", prices, "--spot-markup", 0.05, "--limit", 150),
        *("--add-load", "60,mon-fri,06:00-22:00", "--connection-kw", 250),
        *("--combine", "pv+spot+load"),
    )
    weekday = (HOURS // 24 + START.weekday()) % 7 < 5
    added_kw, price = 60 * (weekday & (HOURS % 24 >= 6) & (HOURS % 24 < 22)), spot / 1000 + 0.05
    rows = by_name(found)
    assert {name: row["cost"] for name, row in rows.items()} == pytest.approx(
        {
            "": plain_bill(kw),
            "limit": plain_bill(kw),
            "pv": plain_bill(kw - 2 * SUN_KW, export=0.03),
            "spot": plain_bill(kw, price),
            "load": plain_bill(kw + added_kw),
            "pv+spot+load": plain_bill(kw + added_kw - 2 * SUN_KW, price, 0.03),
        }
    )
    assert rows["limit"]["best_saving"] == pytest.approx(500)
    assert rows["pv"]["payback_years"] == pytest.approx(90_000 / (rows["pv"]["saving"] * 365 / 31))
    gain = plain_bill(kw + added_kw, price) - rows["pv+spot+load"]["cost"]
    assert rows["pv+spot+load"]["payback_years"] == pytest.approx(90_000 / (gain * 365 / 31))
    assert (rows["load"]["intervals_over_connection"], rows["load"]["peak_demand_kw"]) == (22, 260)


def test_pv_and_another_tariff_come_to_pysams_bills(tmp_path):
    random, start = np.random.default_rng(4), datetime(2018, 1, 1)
    kw, sun_kw = random.gamma(3, 40, 8760).round(2), np.resize(3 * SUN_KW[:24], 8760)
    records = {name: random_record(name, random) for name in ("net billing", "net metering")}
    for name, values in (("m", kw), ("pv", sun_kw)):
        rows = (f"{start + timedelta(hours=n)},{value}" for n, value in enumerate(values))
        (tmp_path / f"{name}.csv").write_text("\n".join(["time,power (kW)", *rows]))
    for name, record in records.items():
        (tmp_path / f"{name}.json").write_text(json.dumps(record))
    found = assessed(
        *(tmp_path / "m.csv", *HOURLY, "--urdb", tmp_path / "net billing.json"),
        *("--pv", tmp_path / "pv.csv", "--other-tariff", tmp_path / "net metering.json"),
    )
    peers = [peer_bills(each, own).sum() for each in records.values() for own in (kw, kw - sun_kw)]
    assert [each["cost"] for each in found["options"] if "limit" not in each["options"]] == (
        pytest.approx(peers, abs=0.05)
    )


def test_the_best_battery_takes_off_the_whole_spike_if_that_pays_and_else_there_is_none(tmp_path):
    """A kWh lowers the peak by 23/24 kW until the load is flat, so it earns about 113 a year."""
    flags = (table(tmp_path / "m.csv", 60, meter=np.roll(january(), 6)), *FLAGS, *HOURLY)
    cheap = by_name(assessed(*flags, "--battery-price", 500, "--battery-efficiency", 1))["battery"]
    assert (cheap["battery_kwh"], cheap["investment"]) == (96, 48_000)
    assert cheap["best_saving"] == pytest.approx(10 * 100 * 23 / 24, rel=0.005)
    assert cheap["best_payback_years"] == pytest.approx(48_000 / (958.3 * 365 / 31), rel=0.005)
    assert cheap["saving"] <= cheap["best_saving"]
    dear = by_name(assessed(*flags, "--battery-price", 1250))["battery"]
    assert (dear["battery_kwh"], dear["saving"]) == (None, 0)
    assert "No battery pays" in dear["caveats"][0]


def test_a_scenarios_battery_and_loads_get_the_daemons_saving_beside_their_bound(tmp_path):
    scenario = tmp_path / "plant.toml"
    scenario.write_text(
        'batteries = [{ id = "b", kwh = 30, kw = 50 }]\n'
        'loads = [{ id = "c", kw = 20, max_off_minutes = 60, min_on_minutes = 120 }]'
    )
    path = table(tmp_path / "m.csv", 60, meter=january())
    found = assessed(scenario, "--power", path, *FLAGS, *HOURLY)
    rows = by_name(found)
    assert found["battery"]["best_cost"] == pytest.approx(found["cost"] - 300, abs=0.05)
    assert found["battery"]["cost"] == pytest.approx(rows["battery"]["cost"])
    for name, most in (("battery", 300), ("pause", 200), ("pause+battery", 500)):
        assert rows[name]["best_saving"] == pytest.approx(most, abs=0.05)
        assert 0 < rows[name]["saving"] <= rows[name]["best_saving"]


def test_a_few_days_claim_only_their_share_of_a_demand_charge(tmp_path):
    path = table(tmp_path / "m.csv", 60, meter=january()[:72])
    limit = by_name(assessed(path, *FLAGS, *HOURLY, "--limit", 150, "--add-load", 1))["limit"]
    assert limit["best_saving"] == pytest.approx(500 * 3 / 31)


def test_another_year_is_laid_over_by_weekday_season_and_hour_of_the_clock():
    zone = ZoneInfo("Europe/Berlin")
    first, last = (datetime(year, 1, 1, tzinfo=zone).timestamp() for year in (2019, 2020))
    hours = np.arange(first, last + 1, 3600)
    source = Steps(hours / 60, np.concatenate(([np.nan], hours[:-1], [np.nan])))
    since, until = (datetime(year, 1, 1, tzinfo=zone).timestamp() for year in (2024, 2025))
    ts = np.arange(since + 1800, until, 3600)
    taken = laid_over_span(source, zone, since, until).at(ts / 60)
    for own, other in (
        (datetime.fromtimestamp(t, zone) for t in p) for p in zip(ts, taken, strict=True)
    ):
        assert own.weekday() == other.weekday()
        assert own.hour == other.hour or (own.hour, other.month, other.day) == (2, 3, 31)
        assert (own.timetuple().tm_yday - other.timetuple().tm_yday + 5) % 365 <= 10


def test_a_table_of_another_year_is_refused_unless_it_is_to_be_laid_over(tmp_path):
    pv = table(tmp_path / "pv.csv", 60, pv=SUN_KW)
    pv.write_text(pv.read_text().replace("2026-", "2023-"))
    flags = (table(tmp_path / "m.csv", 60, meter=january()), *FLAGS, *HOURLY, "--pv", pv)
    with pytest.raises(InputError, match="--match-years"):
        run(*flags)
    row = by_name(assessed(*flags, "--match-years"))["pv"]
    assert row["saving"] == pytest.approx(0.1 * SUN_KW.sum())
    assert "same weekday" in row["caveats"][-1]


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        (("--pause", "45"), "--pause: expected KW,OFF,ON"),
        (("--pause", "900,10,10"), "the site's peak is 200 kW"),
        (("--battery", "0,5"), "--battery: expected KWH,KW"),
        (("--battery-price", "nan"), "--battery-price: must be above 0"),
        (("--pv-scale", 2), "--pv-scale: needs --pv"),
        (("--add-load", "150,5"), "--add-load: expected a table"),
        (("--add-load", "5,06:00-26:00"), "--add-load: expected a time of day"),
        (("--add-load", 5, "--combine", "load+pv"), "--combine: unknown option 'pv'"),
        (("--other-tariff", "m.csv"), "goes with --spot"),
    ],
)
def test_a_faulty_option_is_refused_by_its_flag(tmp_path, flags, words):
    with pytest.raises(InputError, match=words):
        run(table(tmp_path / "m.csv", 60, meter=january()[:48]), *FLAGS, *flags)
