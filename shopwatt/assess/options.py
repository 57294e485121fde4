"""Reads the options that an assessment is asked to compare, and says which are combined."""

from __future__ import annotations

import re
from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from connectors.tables import TableOptions
from connectors.tables.series.supply import read_known
from shopwatt.assess.assessment import Assessment
from shopwatt.assess.battery_size import BatteryOffer
from shopwatt.assess.comparison import BilledSite, Option, OptionComparison, PowerOf
from shopwatt.assess.metered_load import MeteredLoad
from shopwatt.assess.option_flags import OptionFlags
from shopwatt.assess.other_tariffs import spot_option, tariff_option
from shopwatt.assess.other_years import known_share, laid_over_note, laid_over_span
from shopwatt.wording import count, number, period
from twin.errors import InputError
from twin.model.arrays import Floats
from twin.model.base import unknown, validate
from twin.model.calendar import DAYS
from twin.model.levers import Battery, PausableLoad
from twin.model.scenario import Scenario
from twin.model.series import Steps
from twin.tariff.caveats import LEAST_PRICED_SHARE
from twin.tariff.local_time import LocalTimes, local_seconds
from twin.tariff.model import Window


def with_options(
    found: Assessment,
    scenario: Scenario,
    load_under: Callable[[Scenario], MeteredLoad],
    flags: OptionFlags,
    limits_kw: Sequence[float],
) -> Assessment:
    """The assessment with today, each option, and the combinations, if there is any option."""
    today = BilledSite(scenario, found.rates, found.load)
    asked = _read_options(flags, today)
    if not (asked or flags.combine or flags.connection_kw):
        return found
    limits, is_one_limit = [], len(set(limits_kw)) == 1
    if best := found.recommended if not limits_kw else None:
        limits_kw = [] if best.window else [best.limit_kw]
    for kw in sorted(set(limits_kw), reverse=True):
        name = f"limit{kw:g}" if len(set(limits_kw)) > 1 else "limit"
        limits.append(Option(name, f"Limit of {number(kw)} kW", limit_kw=kw))
    combined = _combinations(flags.combine, limits + asked)
    supply = scenario.supply
    standing_kw = [kw for kw in (supply.limit_kw, supply.demand_limit_kw) if isinstance(kw, float)]
    connection_kw = flags.connection_kw or min(standing_kw, default=None)
    comparison = OptionComparison(today, load_under, connection_kw)
    rows = [("Today", list[Option]()), *((option.title, [option]) for option in limits + asked)]
    rows += [(" + ".join(each.name for each in options), options) for options in combined]
    tariffs = sorted((each for each in asked if each.tariff), key=comparison.cost_under)
    together = limits * is_one_limit + [each for each in asked if each not in tariffs[1:]]
    if not combined and len(together) > 1:
        rows.append((f"Together, with {tariffs[0].name}" if tariffs[1:] else "Together", together))
    effects = comparison.effects(rows)
    has_own = scenario.batteries or flags.battery
    bills = comparison.whole_bills(["battery"]) if has_own else None
    return replace(found, effects=effects, connection_kw=connection_kw, battery_bills=bills)


def _read_options(flags: OptionFlags, today: BilledSite) -> list[Option]:
    """The options of the flags, and the scenario's own batteries and loads."""
    found = [_loads(flags, today), _battery(flags, today.scenario), _pv(flags, today)]
    found += [spot_option(flags, today), _added_load(flags, today)]
    for place, path in enumerate(flags.other_tariff, 1):
        name = f"tariff{place}" if len(flags.other_tariff) > 1 else "tariff"
        found.append(tariff_option(name, path, flags, today))
    return [option for option in found if option]


def _combinations(texts: Sequence[str], options: Sequence[Option]) -> list[list[Option]]:
    """The options that each `--combine` names."""
    by_name, found = {option.name: option for option in options}, []
    for text in texts:
        names = dict.fromkeys(re.split(r"\s*[+,]\s*", text.strip().lower()))
        if wrong := [name for name in names if name not in by_name]:
            cause = f"{unknown('option', wrong[0], list(by_name))} (given: {', '.join(by_name)})"
            raise InputError(cause, place="--combine")
        found.append([by_name[name] for name in names])
        kinds = [(bool(option.tariff), bool(option.limit_kw)) for option in found[-1]]
        if np.sum(kinds, axis=0).max() > 1:
            raise InputError("can hold only one tariff and one limit", place="--combine")
    return found


def _loads(flags: OptionFlags, today: BilledSite) -> Option | None:
    loads = list(today.scenario.loads)
    for place, text in enumerate(flags.pause, 1):
        kw, off_minutes, on_minutes = _numbers(text, "KW,OFF,ON", "45,12,20", "--pause")
        terms = {"kw": kw, "max_off_minutes": off_minutes, "min_on_minutes": on_minutes}
        loads.append(validate(PausableLoad, terms | {"id": f"--pause {place}"}))
    if not loads:
        return None
    total_kw, caveats = sum(load.kw for load in loads), []
    if total_kw > (peak_kw := float(today.load.kw.max())):
        cause = f"the loads draw {number(total_kw)} kW, but the site's peak is {number(peak_kw)} kW"
        raise InputError(cause, place="--pause" if flags.pause else "loads")
    if (share := float(np.mean(today.load.kw < total_kw))) >= 0.05:
        caveats.append(
            f"The loads are taken to run at every peak, though the whole site drew less than "
            f"their {number(total_kw)} kW in {100 * share:.0f} % of the time."
        )
    return Option("pause", f"Pausing {number(total_kw)} kW", loads=loads, caveats=caveats)


def _battery(flags: OptionFlags, scenario: Scenario) -> Option | None:
    batteries, offer = list(scenario.batteries), None
    if flags.battery:
        if batteries:
            raise InputError("cannot be given, as the scenario has batteries", place="--battery")
        kwh, kw = _numbers(flags.battery, "KWH,KW", "200,150", "--battery")
        batteries = [Battery(id="battery", kwh=kwh, kw=kw, efficiency=flags.battery_efficiency)]
    if flags.battery_price is not None:
        prices = flags.battery_price, flags.battery_kw_price or 0.0
        offer = BatteryOffer(*prices, flags.battery_years, flags.battery_efficiency)
    if not (batteries or offer):
        return None
    title = count(len(batteries), "battery unit") if len(batteries) > 1 else "Battery"
    return Option("battery", title, batteries=batteries, offer=offer)


def _pv(flags: OptionFlags, today: BilledSite) -> Option | None:
    if flags.pv is None:
        return None
    options = {"column": flags.pv_column} if flags.pv_column else {}
    power, caveats = _table(flags.pv, "generation_kw", options, flags, today, flags.pv_scale)
    if (kw := power(today.load)).sum() <= 0:
        raise InputError("holds no generation, which must be positive", file=flags.pv)
    title = f"PV, up to {number(float(kw.max()))} kW"
    return Option("pv", title, generated_kw=power, investment=flags.pv_price, caveats=caveats)


def _added_load(flags: OptionFlags, today: BilledSite) -> Option | None:
    if flags.add_load is None:
        return None
    if Path(flags.add_load[:250].replace("\0", "")).is_file():
        power, caveats = _table(Path(flags.add_load), "base_kw", {}, flags, today)
        title = f"Added load, up to {number(float(power(today.load).max()))} kW"
        return Option("load", title, added_kw=power, caveats=caveats)
    kw, window = _timed_load(flags.add_load)
    rates = today.rates

    def timed(load: MeteredLoad) -> Floats:
        minutes = (load.start_ts[:, None] + np.arange(0, load.energy.seconds, 60)).ravel()
        times = LocalTimes(local_seconds(minutes, rates.zone), rates.tariff.holidays)
        return kw * times.within([window]).reshape(len(load.start_ts), -1).mean(axis=1)

    return Option("load", f"Added load of {number(kw)} kW", added_kw=timed)


def _timed_load(text: str) -> tuple[float, Window]:
    day = f"({'|'.join(DAYS)})"
    pattern = rf"(\d+(?:\.\d+)?)(?:kw)?(?:,{day}(?:-{day})?)?(?:,(\d\d?:\d\d)-(\d\d?:\d\d))?"
    if not (found := re.fullmatch(pattern, text.lower().replace(" ", ""))):
        cause = (
            f"expected a table, or a load such as 150 or 150,mon-fri,06:00-22:00, not {text!r:.60}"
        )
        raise InputError(cause, place="--add-load")
    kw, first, last, since, until = found.groups()
    keys: dict[str, Any] = {"from": since, "to": until} if since else {}
    if first:
        week = (DAYS * 2)[DAYS.index(first) :]
        keys["days"] = list(week[: week.index(last or first) + 1])
    try:
        return float(kw), validate(Window, keys)
    except InputError as error:
        raise InputError(error.cause, place="--add-load") from None


def _table(
    path: Path,
    key: str,
    keys: dict[str, Any],
    flags: OptionFlags,
    today: BilledSite,
    scale: float = 1,
) -> tuple[PowerOf, list[str]]:
    """A table's power, which is 0 where it is not known, and what is to say of it."""
    scenario, span = today.scenario, today.load.span
    noun = "generation" if key == "generation_kw" else "added load"
    options = validate(TableOptions, keys).in_zone(scenario.timezone)
    try:
        own, warnings = read_known(path, key, options)
    except InputError as error:
        cause = _in_own_flags(error.cause, key)
        raise InputError(cause, file=error.file or path, place=error.place) from None
    series = laid_over_span(own, scenario.zone, *span) if flags.match_years else own
    caveats = [f"In {path.name}, {_in_own_flags(text, key).rstrip('.')}." for text in warnings]
    if (share := known_share(series, span)) < LEAST_PRICED_SHARE:
        covered = period(60 * own.minutes[0], 60 * own.minutes[-1], scenario.zone)
        cause = f"covers {covered}, but the readings {period(*span, scenario.zone)}"
        raise InputError(cause + flags.years_advice, file=path)
    if share > known_share(own, span) + 1e-6:
        caveats.append(laid_over_note(noun, own, scenario))
    if (missing_hours := (1 - share) * (span[1] - span[0]) / 3600) >= 1:
        caveats.append(f"The {noun} is not known in {missing_hours:,.0f} hours, and counts as 0.")
    so_far = Steps(series.minutes, np.nan_to_num(series.values) * scale)

    def power(load: MeteredLoad) -> Floats:
        edges = np.column_stack((load.start_ts, load.start_ts + load.energy.seconds)).ravel()
        unique, place = np.unique(edges, return_inverse=True)
        return so_far.mean(unique / 60)[place[::2]]

    return power, caveats


def _in_own_flags(text: str, key: str) -> str:
    """The table reader names flags that apply to the readings, and not to an option's table."""
    text = text.replace("--column", "--pv-column") if key == "generation_kw" else text
    if re.search(r" --(?!pv-)[a-z]", text):
        return f"{text.rstrip('.')} (for the readings only, so change this file instead)"
    return text


def _numbers(text: str, form: str, example: str, flag: str) -> list[float]:
    try:
        numbers = [float(part) for part in text.split(",")]
    except ValueError:
        numbers = []
    is_in_range = all(0 <= each < 1e9 for each in numbers) and all(numbers[:2])
    if len(numbers) != form.count(",") + 1 or not is_in_range:
        raise InputError(f"expected {form}, such as {example}, not {text!r:.60}", place=flag)
    return numbers
