"""Bills random URDB records and loads here and in NREL's PySAM, and compares them by month."""

from __future__ import annotations

import contextlib
import copy
import io
from collections.abc import Iterator
from datetime import UTC, datetime
from typing import Any

import numpy as np

from benchmarks.learning.report import line
from twin.model.arrays import Floats
from twin.model.scenario import Scenario
from twin.tariff.bill import bill
from twin.tariff.model import Tariff
from twin.tariff.rates import Rates
from twin.tariff.urdb import with_record
from twin.tariff.usage import Energy, tally

START = datetime(2018, 1, 1, tzinfo=UTC)
"""PySAM's year has 365 days and begins on a Monday."""
FEATURES = (
    *("windows", "tiers", "daily tiers", "tiers per kW", "minimum", "yearly minimum"),
    *("look-back", "net billing", "net metering"),
)
SEEDS = range(100, 130)


def report() -> Iterator[str]:
    for feature in FEATURES:
        worst = max(difference(feature, seed) for seed in SEEDS)
        name = f"{feature}, {len(SEEDS)} records, worst month"
        yield line(name, f"{worst:.6f}", "under half a cent", worst < 0.005)


def difference(feature: str, seed: int) -> float:
    """The most by which the two bills of a month differ."""
    random = np.random.default_rng(seed)
    record, kw = random_record(feature, random), random.gamma(3, 40, 8760)
    kw *= np.repeat(random.uniform(0.3, 1.5, 12), 730)
    if feature.startswith("net"):
        sun = np.maximum(0, np.sin(np.arange(8760) * np.pi / 12 - np.pi / 2))
        kw -= sun * np.repeat(random.uniform(0, 400, 12), 730)
    return float(np.abs(our_bills(record, kw) - peer_bills(record, kw)).max())


def random_record(feature: str, random: np.random.Generator) -> dict[str, Any]:
    def schedule() -> list[list[int]]:
        if feature == "net metering":  # PySAM drops a surplus earned at other hours than these.
            return [[0] * 5 + [1] * 6 + [2] * 6 + [1] * 7 for _ in range(12)]
        seasons = random.integers(0, 3, (2, 6)).repeat(4, axis=1)
        return seasons[random.integers(0, 2, 12)].tolist()

    def prices(most: float, tops: list[float], **more: Any) -> list[list[dict[str, Any]]]:
        ends = [*({"max": top} for top in tops), {}]
        return [
            [{"rate": random.uniform(0, most), "adj": most / 50} | end | more for end in ends]
            for _ in range(3)
        ]

    unit, tops = {
        "tiers": ("kWh", [30_000.0, 90_000.0]),
        "daily tiers": ("kWh daily", [1000.0, 3000.0]),
        "tiers per kW": ("kWh/kW", [60.0, 150.0]),
    }.get(feature, ("kWh", []))
    sell = {"sell": 0.04} if feature == "net billing" else {}
    demand_tops = [100.0, 400.0] if feature in ("tiers", "look-back") else []
    record = {
        "energyratestructure": prices(0.3, tops, unit=unit, **sell),
        "demandratestructure": prices(12, demand_tops),
        "flatdemandstructure": prices(12, demand_tops),
        "flatdemandmonths": random.integers(0, 3, 12).tolist(),
        "fixedchargefirstmeter": 120.0,
        "fixedchargeunits": "$/month",
    }
    for kind in ("energyweekday", "energyweekend", "demandweekday", "demandweekend"):
        record[f"{kind}schedule"] = schedule()
    if feature == "look-back":  # PySAM bills every window on the site's ratcheted peak.
        record = {key: value for key, value in record.items() if not key.startswith("demand")}
    extras: dict[str, dict[str, Any]] = {
        "minimum": {"mincharge": 25_000.0, "minchargeunits": "$/month"},
        "yearly minimum": {"mincharge": 350_000.0, "minchargeunits": "$/year"},
        "look-back": {"lookbackpercent": 0.8, "lookbackrange": int(random.integers(1, 12))},
        "net billing": {"dgrules": "Net Billing Instantaneous"},
        "net metering": {"dgrules": "Net Metering"},
    }
    return record | extras.get(feature, {})


def our_bills(record: dict[str, Any], kw: Floats) -> Floats:
    tariff = with_record(Tariff(), record)
    scenario = Scenario.model_validate(
        {"start": START, "tariff": tariff, "supply": {"demand_minutes": 60}}
    )
    rates, ts = Rates.of(scenario), START.timestamp() + 3600.0 * np.arange(len(kw))
    usage = tally(rates, Energy(ts, 3600, np.maximum(0, kw), np.maximum(0, -kw)))
    return np.array([period.cost for period in bill(rates, usage).periods])


def peer_bills(record: dict[str, Any], kw: Floats) -> Floats:
    from PySAM import Utilityrate5, UtilityRateTools

    with contextlib.redirect_stdout(io.StringIO()):
        rates = UtilityRateTools.URDBv8_to_ElectricityRates(copy.deepcopy(record))
    if "lookbackpercent" in record:
        # Without the 1, a month's own peak would count only by the ratchet's share.
        share = [100 * record["lookbackpercent"], 1]
        rates["ur_billing_demand_lookback_percentages"] = [share] * 12
        rates["ur_yearzero_usage_peaks"] = [0] * 12
    model = Utilityrate5.new()
    model.ElectricityRates.assign(rates | {"rate_escalation": [0]})
    model.Lifetime.assign(
        {"analysis_period": 1, "inflation_rate": 0, "system_use_lifetime_output": 0}
    )
    model.SystemOutput.assign({"gen": np.maximum(0, -kw).tolist(), "degradation": [0]})
    model.Load.assign({"load": np.maximum(0, kw).tolist()})
    model.execute(0)
    return np.array(model.Outputs.year1_monthly_utility_bill_w_sys)
