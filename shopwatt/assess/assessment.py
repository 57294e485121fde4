"""Everything that an assessment finds, and its form as JSON."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import asdict, dataclass
from datetime import UTC, datetime
from typing import Any

import numpy as np

from shopwatt.assess.comparison import Effect
from shopwatt.assess.metered_load import MeteredLoad, machines_kw, metered_load
from shopwatt.assess.meters import SiteMeters
from shopwatt.assess.readings import Readings
from shopwatt.assess.shaving import Shaving, recommend, shave, shave_in_a_window
from twin.model.arrays import Flags, Floats
from twin.model.scenario import Scenario
from twin.model.timebase import local_iso
from twin.tariff.bill import Bill, PeriodBill, bill
from twin.tariff.caveats import measured_twice, price_caveats, require_prices, tariff_caveats
from twin.tariff.local_time import DAY_SECONDS
from twin.tariff.model import Window
from twin.tariff.rates import Rates
from twin.tariff.usage import Demand, tally

TOP_PEAKS = 10
FEWEST_DAYS = 28
WHOLE_SHARE = 0.98
"""A period with readings for less of its time is marked as a part."""
NIGHT = Window.model_validate({"from": "22:00", "to": "06:00"})
WEEKEND = Window(days=["sat", "sun"])
_COMPARED_INTERVALS = 3000


@dataclass(frozen=True)
class TopPeak:
    """The highest interval of one day."""

    start_ts: float
    kw: float
    machines_kw: dict[str, float]


@dataclass(frozen=True)
class QuietHours:
    """Nights or weekends."""

    name: str
    hours: float
    kwh: float
    energy_cost: float
    base_kw: float
    """The median load."""
    base_cost: float
    """The cost of the energy up to that load, in these hours."""


@dataclass(frozen=True, eq=False)
class Assessment:
    name: str
    rates: Rates
    meters: SiteMeters
    load: MeteredLoad
    bill: Bill
    peaks: list[TopPeak]
    quiet_hours: list[QuietHours]
    shaving: list[Shaving]
    window_shaving: list[Shaving]
    recommended: Shaving | None
    notes: list[str]
    caveats: list[str]
    """What the bill rests on that is not known."""
    effects: Sequence[Effect] = ()
    """Today, and then each option and combination that was compared."""
    connection_kw: float | None = None
    battery_bills: dict[str, float] | None = None

    def summary(self, reason: str) -> dict[str, Any]:
        """The document that `--json` prints."""
        zone, (since_ts, until_ts) = self.rates.zone, self.load.span
        limit_kw = self.recommended.limit_kw if self.recommended else None
        window = self.recommended.window if self.recommended else None
        document: dict[str, Any] = {
            "name": self.name,
            "from": local_iso(since_ts, zone),
            "to": local_iso(until_ts, zone),
            "currency": self.bill.currency,
            "cost": self.bill.cost,
            "kwh": float(self.load.energy.kwh.sum()),
            "peak_demand_kw": float(self.load.kw.max()),
            "periods": [self._period(period) for period in self.bill.periods],
            "shaving": [asdict(row) for row in self.shaving],
            "window_shaving": [asdict(row) for row in self.window_shaving],
            "peaks": [
                {
                    "from": local_iso(peak.start_ts, zone),
                    "kw": peak.kw,
                    "machines": peak.machines_kw,
                }
                for peak in self.peaks
            ],
            "base_load": [asdict(hours) for hours in self.quiet_hours],
            "recommendation": {"limit_kw": limit_kw, "window": window, "reason": reason},
            "caveats": self.caveats,
            "notes": self.caveats + self.notes,
        }
        if self.effects:
            document["options"] = [asdict(effect) for effect in self.effects]
            document["connection_kw"] = self.connection_kw
        if self.battery_bills:
            document["battery"] = self.battery_bills
        return _without_dust(document)

    def _period(self, period: PeriodBill) -> dict[str, Any]:
        return {
            "from": local_iso(period.from_ts, self.rates.zone),
            "to": local_iso(period.to_ts, self.rates.zone),
            "covered_share": period.covered_share,
            "kwh": period.kwh,
            "export_kwh": period.export_kwh,
            "peak_demand_kw": period.peak.kw,
            "energy_cost": period.energy_cost,
            "demand_cost": period.demand_cost,
            "fixed_cost": period.fixed_cost,
            "minimum_cost": period.minimum_cost,
            "export_credit": period.export_credit,
            "cost": period.cost,
            "demand": [
                {"name": n.name, "peak_kw": n.peak.kw, "billed_kw": n.billed_kw, "cost": n.cost}
                for n in period.demand
            ],
        }


def assess(
    scenario: Scenario,
    readings: Readings,
    meters: SiteMeters,
    notes: Sequence[str] = (),
    span: tuple[float, float] = (-math.inf, math.inf),
    limits_kw: Sequence[float] = (),
) -> Assessment:
    """Bill a history under the scenario's tariff, and try `limits_kw`, or else round limits."""
    if scenario.start is None:
        first_ts = (readings.span or (0.0, 0.0))[0]
        scenario = scenario.model_copy(update={"start": datetime.fromtimestamp(first_ts, UTC)})
    rates, load = Rates.of(scenario), metered_load(readings, meters, scenario, *span)
    require_prices(scenario, *load.span)
    bills = bill(rates, tally(rates, load.energy))
    shaving = shave(load, rates, limits_kw)
    window_shaving = shave_in_a_window(load, rates, limits_kw)
    return Assessment(
        name=scenario.name,
        rates=rates,
        meters=meters,
        load=load,
        bill=bills,
        peaks=_top_peaks(load, rates, readings, meters),
        quiet_hours=_quiet_hours(load, rates, bills),
        shaving=shaving,
        window_shaving=window_shaving,
        recommended=recommend(shaving + window_shaving),
        notes=[*notes, *_notes(scenario, rates, meters, load, bills), *rates.tariff.notes],
        caveats=_caveats(scenario, rates, readings, meters, load),
    )


def _top_peaks(
    load: MeteredLoad, rates: Rates, readings: Readings, meters: SiteMeters
) -> list[TopPeak]:
    ranked = np.argsort(-load.kw, kind="stable")
    _, firsts = np.unique(rates.local(load.start_ts).day[ranked], return_index=True)
    peaks = []
    for index in ranked[np.sort(firsts)[:TOP_PEAKS]]:
        ts = float(load.start_ts[index])
        behind = machines_kw(readings, meters.machines, ts, ts + load.energy.seconds)
        peaks.append(TopPeak(ts, float(load.kw[index]), behind))
    return peaks


def _quiet_hours(load: MeteredLoad, rates: Rates, bills: Bill) -> list[QuietHours]:
    def cost_of(kw: Floats) -> float:
        """By how much the energy charge would fall without this part of the load."""
        usage = tally(rates, load.with_kw(load.kw - kw), Demand(load.start_ts, load.kw))
        pairs = zip(bills.periods, bill(rates, usage).periods, strict=True)
        return sum(whole.energy_cost - less.energy_cost for whole, less in pairs)

    def quiet(name: str, inside: Flags) -> QuietHours:
        base_kw = float(np.median(load.kw[inside]))
        return QuietHours(
            name=name,
            hours=float(inside.sum() * load.hours),
            kwh=float(load.energy.kwh[inside].sum()),
            energy_cost=cost_of(load.kw * inside),
            base_kw=base_kw,
            base_cost=cost_of(np.minimum(load.kw, base_kw) * inside),
        )

    opens = rates.local(load.start_ts)
    weekend = opens.within([WEEKEND])
    times = {"nights": opens.within([NIGHT]) & ~weekend, "weekends": weekend}
    return [quiet(name, inside) for name, inside in times.items() if inside.any()]


def _notes(
    scenario: Scenario, rates: Rates, meters: SiteMeters, load: MeteredLoad, bills: Bill
) -> list[str]:
    supply, (since_ts, until_ts) = scenario.supply, load.span
    notes = [meters.note] if meters.note else []
    if not meters.main:
        others = " and ".join(key for key in ("base_kw", "generation_kw") if getattr(supply, key))
        notes.append(
            f"There is no main meter, so the site is taken as the sum of {len(meters.machines)} "
            f"series{f', with the scenario’s {others}' if others else ''}. Anything else that it "
            "draws is missing. If one of them is the main meter, name it with --main."
        )
    elif supply.generation_kw:
        notes.append("The main meter already shows generation, so generation_kw is not taken off.")
    missing_hours = (until_ts - since_ts - load.known_seconds.sum()) / 3600
    if missing_hours > 2 * load.hours:
        notes.append(
            f"There are no readings for {missing_hours:,.1f} of the "
            f"{(until_ts - since_ts) / 3600:,.0f} hours. Nothing is billed for them, and a peak "
            "may be hidden in them."
        )
    if parts := [each.name for each in bills.periods if each.covered_share < WHOLE_SHARE]:
        listed = ", ".join(parts[:6]) + (f" and {len(parts) - 6} more" if len(parts) > 6 else "")
        notes.append(
            f"The readings cover only a part of {listed}. Demand and fixed charges are counted "
            "in full for such a period; --from and --to leave it out."
        )
    if until_ts - since_ts < FEWEST_DAYS * DAY_SECONDS:
        notes.append("So few days are too little to choose by. Ask the utility for a whole year.")
    if load.reading_seconds > 1.5 * load.energy.seconds:
        notes.append(
            f"The readings are {load.reading_seconds / 60:,.0f} minutes apart and demand is billed "
            f"over {supply.demand_minutes}, so the real peaks and demand charges are higher."
        )
    if any(each.terms.ratchet and not any(each.given_peaks_kw.values()) for each in rates.charges):
        notes.append(
            "The ratchet knows no peaks from before the readings begin; "
            "give them as tariff.peaks_kw."
        )
    return notes


def _caveats(
    scenario: Scenario, rates: Rates, readings: Readings, meters: SiteMeters, load: MeteredLoad
) -> list[str]:
    (since_ts, until_ts), energy = load.span, load.energy
    found = price_caveats(scenario, since_ts, until_ts)
    if scenario.supply.price_per_kwh is None and not scenario.tariff.energy:
        found.append("No energy price is given, so energy costs nothing here; see --price.")
    found += tariff_caveats(rates, until_ts, float(energy.kwh.sum()), np.sum(energy.export_kwh))
    if len(added := meters.main or meters.machines) > 1:
        ts = load.start_ts[:_COMPARED_INTERVALS] + energy.seconds / 2
        each_kw = {name: readings.spans(name, ts[0] - 1, ts[-1] + 1).at(ts) for name in added}
        unlisted = {*added} - {machine.id for machine in scenario.machines}
        found += measured_twice({name: np.nan_to_num(kw) for name, kw in each_kw.items()}, unlisted)
    if until_ts - since_ts < FEWEST_DAYS * DAY_SECONDS and rates.charges:
        found.append(
            f"The readings span less than {FEWEST_DAYS} days, yet a demand charge counts whole. "
            "A limit saves that much only if the rest of the period stays under it too."
        )
    return found


def _without_dust(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _without_dust(each) for key, each in value.items()}
    if isinstance(value, list):
        return [_without_dust(each) for each in value]
    return round(float(value), 6) + 0.0 if isinstance(value, float) else value
