"""Amounts, windows and billing periods in words."""

from __future__ import annotations

from collections.abc import Sequence

from twin.model.calendar import DAYS
from twin.tariff.model import Window

MONTH_NAMES = (
    *("January", "February", "March", "April", "May", "June", "July", "August"),
    *("September", "October", "November", "December"),
)


def money(amount: float, currency: str | None, decimals: int | None = None) -> str:
    """An amount with its currency. Without `decimals`, cents show only below 100."""
    if decimals is None:
        decimals = 0 if abs(amount) >= 100 or amount == 0 else 2
    return f"{round(amount, decimals) + 0.0:,.{decimals}f} {currency or ''}".strip()


def period_name(months: range) -> str:
    """A billing period as "March 2026" or "2026"."""
    year = str(months.start // 12)
    return year if len(months) == 12 else f"{MONTH_NAMES[months.start % 12]} {year}"


def describe_windows(windows: Sequence[Window]) -> str:
    """Windows as, for example, "16:00–21:00 on Mon–Fri in Jun–Sep"."""
    if any(window.is_always for window in windows):
        return "at any time"
    hours_by_days: dict[str, list[str]] = {}
    for window in windows:
        days = _runs([day in window.days for day in DAYS], [day.title() for day in DAYS])
        months = _runs([n in window.months for n in range(1, 13)], [m[:3] for m in MONTH_NAMES])
        when = (f" on {days}" if days else "") + (f" in {months}" if months else "")
        hours = "all day" if window.is_all_day else f"{window.from_}–{window.to}"
        hours_by_days.setdefault(when, []).append(hours)
    return "; ".join(" and ".join(hours) + when for when, hours in hours_by_days.items())


def _runs(chosen: list[bool], names: list[str]) -> str:
    """The chosen names of a cycle as ranges, or nothing when all are chosen."""
    runs, count = [], len(names)
    for first in range(count):
        if chosen[first] and not chosen[first - 1]:
            last = first
            while chosen[(last + 1) % count]:
                last += 1
            runs.append(names[first] + (f"–{names[last % count]}" if last > first else ""))
    return ", ".join(runs)
