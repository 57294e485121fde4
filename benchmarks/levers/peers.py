"""Other ways to dispatch a battery over a year of quarter hours. Each returns the metered kW."""

from __future__ import annotations

import numpy as np

from twin.model.arrays import Floats, Ints
from twin.model.levers import Battery

_HOURS, _THRESHOLDS = 0.25, 200


def _held(kw: Floats, battery: Battery, thresholds_kw: Floats, kwh: float) -> tuple[Floats, Floats]:
    """For each threshold, raised to the peak so far: the metered load, and the last charge."""
    level, held = thresholds_kw.copy(), np.full(len(thresholds_kw), kwh)
    metered, efficiency = np.empty((len(kw), len(level))), battery.efficiency
    for step, load in enumerate(kw):
        most_in = np.minimum(battery.kw, (battery.kwh - held) / efficiency / _HOURS)
        given = np.clip(load - level, -most_in, np.minimum(battery.kw, held * efficiency / _HOURS))
        held -= _HOURS * np.where(given > 0, given / efficiency, given * efficiency)
        metered[step] = load - given
        level = np.maximum(level, metered[step])
    return metered, held


def threshold_rule(kw: Floats, month: Ints, battery: Battery) -> Floats:
    """Holds last month's best threshold, raised to the month's peak so far.

    The first month has no last one, and is given its own best threshold. Of equally good ones it
    takes whichever of the lowest and the highest does better over the year, in hindsight.
    """
    months, candidates = [kw[month == each] for each in np.unique(month)], []
    for own in months:
        thresholds = np.linspace(max(0.0, own.max() - 2 * battery.kw), own.max(), _THRESHOLDS)
        peaks = _held(own, battery, thresholds, battery.kwh)[0].max(axis=0)
        best = thresholds[peaks <= peaks.min() + 1e-6]
        candidates.append((best[0], best[-1]))
    years = []
    for choice in (0, 1):
        kwh, parts = battery.kwh, []
        for own, thresholds_before in zip(months, [candidates[0], *candidates], strict=False):
            metered, held = _held(own, battery, np.array([thresholds_before[choice]]), kwh)
            kwh = float(held[0])
            parts.append(metered[:, 0])
        years.append(parts)
    return np.concatenate(min(years, key=lambda parts: sum(part.max() for part in parts)))


def pysam(kw: Floats, battery: Battery, looks_ahead: bool) -> Floats:
    """NREL's peak shaving, which knows either the next day's load or the last day's."""
    from PySAM import Battery as Storage
    from PySAM import BatteryTools

    model = Storage.default("StandaloneBatteryCommercial")
    model.Lifetime.system_use_lifetime_output, model.Lifetime.analysis_period = 0, 1
    system, cell, dispatch = model.BatterySystem, model.BatteryCell, model.BatteryDispatch
    system.batt_ac_dc_efficiency = system.batt_dc_ac_efficiency = 100 * battery.efficiency
    system.batt_replacement_option = 0
    # Its cells cannot be run from full to empty, so it gets a larger one with the same usable part.
    cell.batt_minimum_SOC, cell.batt_maximum_SOC, cell.batt_initial_SOC = 15, 95, 95
    cell.batt_calendar_choice = 0
    BatteryTools.battery_model_sizing(model, battery.kw, battery.kwh / 0.8, 500, tol=0.2)
    system.batt_power_discharge_max_kwac = system.batt_power_charge_max_kwac = battery.kw
    dispatch.batt_dispatch_choice = 0
    dispatch.batt_dispatch_load_forecast_choice = 0 if looks_ahead else 1
    dispatch.batt_dispatch_auto_can_gridcharge = 1
    model.SystemOutput.gen = [0.0] * len(kw)
    model.Simulation.timestep_minutes = 15
    model.Load.load, model.Load.crit_load = kw.tolist(), [0.0] * len(kw)
    model.GridLimits.grid_curtailment = [1e9] * len(kw)
    model.execute(0)
    return kw - np.array(model.Outputs.batt_power)
