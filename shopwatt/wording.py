"""Figures and times as the reports and the commands print them."""

from __future__ import annotations

from datetime import datetime
from zoneinfo import ZoneInfo

NOTHING = "–"
FIGURE_NAMES = {
    "peak_demand_kw": "Peak demand, kW",
    "peak_kw": "Peak load, kW",
    "energy_kwh": "Machines’ energy, kWh",
    "idle_kwh": "Idle energy, kWh",
    "cost": "Cost",
    "carbon_kg": "Carbon, kg",
    "weighted_tardiness_minutes": "Weighted tardiness, min",
    "makespan_minutes": "Makespan, min",
    "variance_kw2": "Load variance, kW²",
    "shifted_minutes": "Starts shifted, min",
}


def figure_names(currency: str | None) -> dict[str, str]:
    """The figures' names with their units, that of the cost being the tariff's currency."""
    return FIGURE_NAMES | {"cost": f"Cost, {currency}"} if currency else FIGURE_NAMES


def number(value: float | None) -> str:
    """About three significant digits, and never fewer than the whole number has."""
    if value is None:
        return NOTHING
    size = abs(value)
    digits = 0 if size >= 1000 else 1 if size >= 10 else 2 if size >= 0.1 else 3
    text = f"{round(value, digits) + 0.0:,.{digits}f}"
    return (text.rstrip("0").rstrip(".") if digits else text).replace("-", "−")


def duration(minutes: float) -> str:
    """Such as "45 min", "3 h 20 min" or "2 d 4 h"."""
    if minutes < 59.5:
        return f"{number(minutes)} min"
    hours, rest = divmod(round(minutes), 60)
    if hours < 48:
        return f"{hours} h {rest} min" if rest else f"{hours} h"
    days, hours = divmod(round(minutes / 60), 24)
    return f"{days:,} d {hours} h" if hours else f"{days:,} d"


def count(amount: int, noun: str) -> str:
    return f"{amount:,} {noun}{'' if amount == 1 else 's'}"


def moment(ts: float, zone: ZoneInfo) -> str:
    """The plant's time, with its offset in the hour that the clock shows twice."""
    time = datetime.fromtimestamp(ts, zone)
    doubled = time.replace(fold=1 - time.fold).utcoffset() != time.utcoffset()
    return f"{time:%a} {time.day} {time:%b %Y %H:%M}" + (f" (UTC{time:%z})" if doubled else "")


def period(since_ts: float, until_ts: float, zone: ZoneInfo) -> str:
    return f"{moment(since_ts, zone)} – {moment(until_ts, zone)}"
