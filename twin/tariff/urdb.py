"""Turns a record of the OpenEI Utility Rate Database into a tariff.

Every field that would change the bill is honoured, or refused by its name.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from datetime import UTC, date, datetime
from itertools import chain, groupby
from textwrap import shorten
from typing import Any

from twin.errors import InputError
from twin.model.base import validate
from twin.model.calendar import DAYS
from twin.tariff.model import EVERY_MONTH, Tariff

Table = dict[str, Any]

# The database's own download spells some fields differently from its API.
_SPELLINGS = {
    "ratename": "name",
    "energyratestrux": "energyratestructure",
    "demandratestrux": "demandratestructure",
    "flatdemandstrux": "flatdemandstructure",
    "coincidentratestrux": "coincidentratestructure",
    "energyweekdaysched": "energyweekdayschedule",
    "energyweekendsched": "energyweekendschedule",
    "demandweekdaysched": "demandweekdayschedule",
    "demandweekendsched": "demandweekendschedule",
    "flatdemandunits": "flatdemandunit",
    "demandrateunits": "demandrateunit",
}
_TIERS_PER = {"kwh": "period", "kwh daily": "day", "kwh/kw": "kw", "kwh/kw daily": "kw_day"}
_STRUCTURES = ("energyratestructure", "demandratestructure", "flatdemandstructure")
_HONOURED = {
    *_STRUCTURES,
    *("fixedchargefirstmeter", "fixedchargeunits", "fixedmonthlycharge", "fixedchargeeaaddl"),
    *("mincharge", "minchargeunits", "minmonthlycharge", "annualmincharge"),
    *("lookbackpercent", "lookbackrange", "lookbackmonths", "demandratchetpercentage"),
    *("fueladjustmentsmonthly", "demandreactivepowercharge", "demandreactpwrcharge"),
}
_MONEY_WORDS = ("charge", "structure", "ratchet", "lookback", "adjust", "tax", "fee", "credit")
_QUOTED_LETTERS = 200
_USUAL_LOOK_BACK_MONTHS = 11


def with_record(typed: Tariff, record: Any, *, file: object = None) -> Tariff:
    """The tariff of a parsed record. Keys typed beside `urdb`, such as `holidays`, hold over it."""
    try:
        table = _tariff_table(_fields(record))
    except InputError as error:
        raise error.in_file(file) from None
    own = typed.model_dump(include=typed.model_fields_set - {"urdb", "energy", "demand"})
    if "export_per_kwh" in own:
        table["net_metering"] = False
        for price in table["energy"]:
            price.pop("export_per_kwh", None)
    return validate(Tariff, table | own, file=file)


def _fields(record: Any) -> Table:
    if isinstance(record, dict) and "items" in record:
        record = record["items"]
    if isinstance(record, list):
        if len(record) != 1:
            raise InputError(f"holds {len(record)} rates; keep only the one that you are billed by")
        record = record[0]
    if not isinstance(record, dict):
        raise InputError("is not a record of the Utility Rate Database")
    lowered = {str(key).lower(): value for key, value in record.items() if value not in (None, "")}
    fields = {_SPELLINGS.get(key, key): value for key, value in lowered.items()}
    if not any(fields.get(key) for key in _STRUCTURES):
        raise InputError(f"has no prices: none of {', '.join(_STRUCTURES)}")
    for key, value in fields.items():
        priced = any(word in key for word in _MONEY_WORDS) and key not in _HONOURED
        if priced and _has_an_amount(value):
            cause = "changes the bill in a way that shopwatt cannot work out"
            if key.startswith("coincident"):
                cause = "is charged at the utility's own peak, which your meter cannot show"
            raise InputError(f"{cause}; remove it to bill the rest", place=key)
    return fields


def _has_an_amount(value: Any) -> bool:
    if isinstance(value, dict):
        return any(_has_an_amount(each) for key, each in value.items() if key != "max")
    if isinstance(value, list):
        return any(map(_has_an_amount, value))
    return isinstance(value, int | float) and value != 0


def _tariff_table(fields: Table) -> Table:
    notes: list[str] = []
    energy = _energy(fields)
    table: Table = {"currency": "USD", "energy": energy, "demand": _demand(fields, notes)}
    if isinstance(fields.get("name"), str) and fields["name"].strip():
        table["name"] = " ".join(fields["name"].split())[:200]
    if fields.get("demandwindow") and table["demand"]:
        table["demand_minutes"] = _number(fields["demandwindow"], "demandwindow")
    table |= _standing_charges(fields)
    if (end := fields.get("enddate")) is not None:
        table["valid_until"] = _date(end, "enddate")
    rule = str(fields.get("dgrules", "Net Billing Instantaneous"))
    if rule == "Net Metering":
        table["net_metering"] = True
    elif rule != "Net Billing Instantaneous":
        notes.append(
            f"The record's dgrules is {rule[:40]!r}. Exports are credited at its sell rates as the "
            "meter records them, which differs from that rule only for a site that generates."
        )
    for key in ("demandreactivepowercharge", "demandreactpwrcharge"):
        if fields.get(key):
            notes.append(
                f"The record's {key} of {_number(fields[key], key):g} a kvar is not in this bill, "
                "because it needs readings of reactive power."
            )
    if fields.get("fixedchargeeaaddl"):
        notes.append("The record's fixedchargeeaaddl is not in this bill, which is for one meter.")
    for key, value in fields.items():
        if key.endswith(("attrs", "keyvals", "comments")) and (text := _prose(value)):
            notes.append(
                f"The record's {key.replace('keyvals', 'KeyVals')} may hold terms that are not "
                f"in this bill: “{shorten(text, _QUOTED_LETTERS, placeholder=' …')}”"
            )
    return table | {"notes": notes}


def _prose(value: Any) -> str:
    """The text of a comment, or of a list of keys and their values."""
    if isinstance(value, list):
        return "; ".join(filter(None, map(_prose, value)))
    if isinstance(value, dict):
        parts = value.values() if "key" in value else chain.from_iterable(value.items())
        return ": ".join(filter(None, map(_prose, parts)))
    return "" if value is None else str(value).strip()


def _date(value: Any, place: str) -> date:
    """The API gives epoch seconds, and the download `{"$date": …}` with text or milliseconds."""
    while isinstance(value, dict) and len(value) == 1:
        [value] = value.values()
    try:
        if isinstance(value, str) and not value.isdecimal():
            return datetime.fromisoformat(value).date()
        ts = _number(value, place)
        return datetime.fromtimestamp(ts / 1000 if ts > 1e11 else ts, UTC).date()
    except (ValueError, OverflowError, OSError):
        raise InputError(f"expected a date, not {value!r:.40}", place=place) from None


def _standing_charges(fields: Table) -> Table:
    def amount(key: str) -> float:
        return _number(fields.get(key, 0), key)

    def unit(key: str) -> str:
        text = str(fields.get(key, "$/month")).lower().replace(" ", "")
        if text not in ("$/day", "$/month", "$/year"):
            raise InputError(f"is {text!r:.40}; expected $/day, $/month or $/year", place=key)
        return text[2:]

    table = {"fixed": amount("fixedmonthlycharge"), "minimum": amount("minmonthlycharge")}
    table["minimum_per_year"] = amount("annualmincharge")
    if fixed := amount("fixedchargefirstmeter"):
        per = unit("fixedchargeunits")
        table["fixed"] = {"day": 0.0, "month": fixed, "year": fixed / 12}[per]
        table["fixed_per_day"] = fixed if per == "day" else 0.0
    if least := amount("mincharge"):
        per = unit("minchargeunits")
        table["minimum" if per == "month" else f"minimum_per_{per}"] = least
    return table


def _energy(fields: Table) -> list[Table]:
    periods = _structure(fields, "energyratestructure")
    fuel = _monthly(fields, "fueladjustmentsmonthly") or [0.0] * 12
    if not periods:
        return [{"per_kwh": add, "months": [n]} for n, add in enumerate(fuel, 1) if add]
    schedules, prices = _schedules(fields, "energy", len(periods)), []
    for number, tiers in enumerate(periods):
        place = f"energyratestructure[{number + 1}]"
        units = {str(tier.get("unit", "kWh")).strip().lower() for tier in tiers[:-1]} or {"kwh"}
        if len(units) > 1 or not units <= set(_TIERS_PER):
            cause = f"has tiers in {' and '.join(sorted(units))[:80]}, which shopwatt cannot bill"
            raise InputError(cause, place=f"{place}.unit")
        sells = {_number(tier.get("sell", 0), f"{place}.sell") for tier in tiers}
        if len(sells) > 1:
            raise InputError("differs by tier, which shopwatt cannot bill", place=f"{place}.sell")
        (_, first), *rest = _steps(tiers, place)
        for add in sorted(set(fuel)):
            months = [month for month in EVERY_MONTH if fuel[month - 1] == add]
            if windows := _windows(schedules, number, months):
                prices.append(
                    windows
                    | {"per_kwh": first + add, "tiers_per": _TIERS_PER[min(units)]}
                    | {"tiers": [{"above_kwh": kwh, "per_kwh": rate + add} for kwh, rate in rest]}
                    | ({"export_per_kwh": min(sells)} if any(sells) else {})
                )
    return prices


def _demand(fields: Table, notes: list[str]) -> list[Table]:
    flat, timed = [], []
    if prices := _demand_prices(fields, "flatdemandstructure", "flatdemandunit"):
        chosen = fields.get("flatdemandmonths", [0] * 12 if len(prices) == 1 else None)
        chosen = _period_numbers(chosen, 12, len(prices), "flatdemandmonths")
        seasons = [
            prices[number] | {"months": [n for n in EVERY_MONTH if chosen[n - 1] == number]}
            for number in sorted(set(chosen) - {chosen[0]})
        ]
        if any(_is_charged(prices[number]) for number in chosen):
            flat.append(prices[chosen[0]] | {"seasons": seasons})
    if prices := _demand_prices(fields, "demandratestructure", "demandrateunit"):
        schedules = _schedules(fields, "demand", len(prices))
        for number, price in enumerate(prices):
            if _is_charged(price) and (windows := _windows(schedules, number, EVERY_MONTH)):
                timed.append(price | windows)
    if ratchet := _ratchet(fields, notes):
        for charge in flat or timed:
            charge["ratchet"] = ratchet
            if not flat:
                used = {n for window in (charge, *charge["also"]) for n in window["months"]}
                unused = [month for month in EVERY_MONTH if month not in used]
                charge["seasons"] = [{"per_kw": 0, "months": unused}] if unused else []
        if flat and timed:
            notes.append("The ratchet is applied to the flat demand charge, not to the windows.")
    return flat + timed


def _is_charged(price: Table) -> bool:
    return bool(price["per_kw"] or any(tier["per_kw"] for tier in price["tiers"]))


def _demand_prices(fields: Table, key: str, unit_key: str) -> list[Table]:
    prices = []
    for number, tiers in enumerate(_structure(fields, key), 1):
        place = f"{key}[{number}]"
        steps = _steps(tiers, place)
        units = [(unit_key, fields.get(unit_key, "kW"))]
        units += [(f"{place}.unit", tier.get("unit", "kW")) for tier in tiers]
        for where, unit in units:
            if str(unit).strip().lower() != "kw" and any(rate for _, rate in steps):
                raise InputError(f"is {unit!r:.40}, and shopwatt bills only kW", place=where)
        if any(rate < 0 for _, rate in steps):
            raise InputError("is a credit for demand, which shopwatt cannot bill", place=place)
        later = [{"above_kw": kw, "per_kw": rate} for kw, rate in steps[1:]]
        prices.append({"per_kw": steps[0][1], "tiers": later})
    return prices


def _ratchet(fields: Table, notes: list[str]) -> Table | None:
    def share(value: float, place: str) -> float:
        if not 0 <= value <= 100:
            raise InputError(f"expected a share from 0 to 1, not {value:g}", place=place)
        return value / 100 if value > 1 else value

    look_back = share(
        _number(fields.get("lookbackpercent", 0), "lookbackpercent"), "lookbackpercent"
    )
    key = "demandratchetpercentage"
    by_month = [share(value, key) for value in _monthly(fields, key)]
    if not look_back and not any(by_month):
        return None
    months = _number(fields.get("lookbackrange", 0), "lookbackrange")
    if months not in range(61):
        raise InputError(f"expected 0 to 60 months, not {months:g}", place="lookbackrange")
    ratchet: Table = {"share": look_back or max(by_month)}
    ratchet["months"] = int(months) or _USUAL_LOOK_BACK_MONTHS
    remembered = [n for n, flag in enumerate(_monthly(fields, "lookbackmonths"), 1) if flag]
    if remembered:
        ratchet["peaks_of"] = remembered
    elif not months:
        name = "lookbackpercent" if look_back else key
        notes.append(f"The record does not say how far its {name} looks back; 11 months are used.")
    if any(by_month) and set(by_month) != {ratchet["share"]}:
        ratchet["share_by_month"] = [max(look_back, each) for each in by_month]
    return ratchet


def _structure(fields: Table, key: str) -> list[list[Table]]:
    periods = fields.get(key, [])
    if not isinstance(periods, list):
        raise InputError("expected a list of periods", place=key)
    structure = []
    for number, tiers in enumerate(periods, 1):
        if isinstance(tiers, dict) and len(tiers) == 1:
            [tiers] = tiers.values()
        if not (isinstance(tiers, list) and tiers and all(isinstance(t, dict) for t in tiers)):
            raise InputError("expected a list of tiers", place=f"{key}[{number}]")
        tiers = [
            {k: v for k, v in tier.items() if v not in (None, "") or k == "rate"} for tier in tiers
        ]
        for name in {name for tier in tiers for name in tier if _has_an_amount(tier[name])}:
            if name not in ("rate", "adj", "max", "sell", "unit"):
                raise InputError("is not a known part of a tier", place=f"{key}[{number}].{name}")
        structure.append(tiers)
    return structure


def _steps(tiers: list[Table], place: str) -> list[tuple[float, float]]:
    """Where each tier begins, and its price. The last one goes on past its `max`."""
    steps, since = [], 0.0
    for number, tier in enumerate(tiers, 1):
        rate, add = (_number(tier.get(k, 0), f"{place}[{number}].{k}") for k in ("rate", "adj"))
        steps.append((since, rate + add))
        if number < len(tiers):
            until = _number(tier.get("max"), f"{place}[{number}].max")
            if until <= since:
                raise InputError("must be above the tier before", place=f"{place}[{number}].max")
            if until > 1e12:
                break
            since = until
    return steps


def _schedules(fields: Table, kind: str, periods: int) -> list[list[list[int]]]:
    """The period of each month and hour, on weekdays and at weekends."""
    schedules = []
    for key in (f"{kind}weekdayschedule", f"{kind}weekendschedule"):
        rows = fields.get(key, [[0] * 24] * 12 if periods == 1 else None)
        if not isinstance(rows, list) or len(rows) != 12:
            raise InputError("expected 12 months of 24 hours", place=key)
        numbered = enumerate(rows, 1)
        schedules.append([_period_numbers(row, 24, periods, f"{key}[{n}]") for n, row in numbered])
    return schedules


def _period_numbers(row: Any, length: int, periods: int, place: str) -> list[int]:
    if not isinstance(row, list) or len(row) != length:
        raise InputError(f"expected a list of {length} period numbers", place=place)
    numbers = [_number(value, place) for value in row]
    for value in numbers:
        if value not in range(periods):
            cause = f"names period {value:g}, but the prices are for 0 to {periods - 1}"
            raise InputError(cause, place=place)
    return [int(value) for value in numbers]


def _windows(schedules: list[list[list[int]]], period: int, months: list[int]) -> Table | None:
    """The hours of one period as few windows: the keys of the first, and the rest as `also`."""
    found: dict[tuple[tuple[str, ...], int, int], list[int]] = {}
    for month in months:
        weekday, weekend = (set(_hours(each[month - 1], period)) for each in schedules)
        for since, until in sorted(weekday | weekend):
            days = DAYS[:5] * ((since, until) in weekday) + DAYS[5:] * ((since, until) in weekend)
            found.setdefault((days, since, until), []).append(month)
    windows = [
        {"days": list(days), "from": f"{since:02}:00", "to": f"{until:02}:00", "months": own}
        for (days, since, until), own in found.items()
    ]
    return windows[0] | {"also": windows[1:]} if windows else None


def _hours(row: list[int], period: int) -> Iterator[tuple[int, int]]:
    for value, run in groupby(range(24), key=row.__getitem__):
        if value == period:
            hours = list(run)
            yield hours[0], hours[-1] + 1


def _monthly(fields: Table, key: str) -> list[float]:
    values = fields.get(key, [])
    if not isinstance(values, list) or len(values) not in (0, 12):
        raise InputError("expected a list of 12 months", place=key)
    return [float(each) if isinstance(each, bool) else _number(each or 0, key) for each in values]


def _number(value: Any, place: str) -> float:
    try:
        if not isinstance(value, bool) and math.isfinite(float(value)):
            return float(value)
    except (TypeError, ValueError, OverflowError):
        pass
    raise InputError(f"expected a number, not {value!r:.40}", place=place)
