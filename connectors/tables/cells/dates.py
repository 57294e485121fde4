"""Settles whether the day or the month comes first, and counts days."""

from __future__ import annotations

from collections.abc import Iterable, Sequence

import numpy as np
from numpy.typing import NDArray

from connectors.tables.cells import spelling
from connectors.tables.notes import Notes
from connectors.tables.questions import ReaderQuestion
from twin.model.arrays import Floats

_PLACES = {"day-first": (2, 1, 0), "month-first": (2, 0, 1), "year-first": (0, 1, 2)}
"""Where the year, the month and the day stand."""


def days_since_1970(parts: NDArray[np.void], order: str) -> Floats:
    """NaN for a date that is unreadable or in no calendar."""
    fixed = (parts["form"] == spelling.YEAR_FIRST)[:, None]
    year, month, day = np.where(fixed, parts["date"], parts["date"][:, _PLACES[order]]).T
    year = np.where(year < 100, year + np.where(year < 70, 2000, 1900), year)
    months = (year - 1970) * 12 + month - 1
    first, following = np.array([months, months + 1]).astype("M8[M]").astype("M8[D]").astype(float)
    days = first + day - 1
    valid = (month >= 1) & (month <= 12) & (day >= 1) & (days < following)
    return np.where(valid & (parts["form"] != spelling.UNREADABLE), days, np.nan)


def date_order(
    blocks: Iterable[tuple[Sequence[str], Sequence[int]]], notes: Notes, regular: bool = True
) -> str:
    """The one order that fits the (cells, lines) given. It reads on only until it knows.

    In a `regular` table, such as a meter's, one day follows another.
    """
    orders = list(_PLACES)
    seen: list[NDArray[np.void]] = []
    example, line, rows = "", 0, 0
    for cells, lines in blocks:
        parts = spelling.take_apart(cells)
        open_rows = np.flatnonzero(parts["form"] > spelling.YEAR_FIRST)
        if not len(open_rows):
            continue
        if not example:
            example, line = cells[open_rows[0]].strip(), lines[open_rows[0]]
        rows += len(open_rows)
        _, distinct = np.unique(parts["date"][open_rows] @ [10**6, 10**4, 1], return_index=True)
        seen.append(parts[open_rows[distinct]])
        # A mistyped date fits no order, and is reported when its row is read.
        misfits = {order: np.isnan(days_since_1970(seen[-1], order)).sum() for order in orders}
        orders = [order for order in orders if misfits[order] == min(misfits.values())]
        dotted = (seen[-1]["form"] == spelling.DOTTED).all()
        if dotted and "day-first" in orders:
            orders = ["day-first"]
        if len(orders) == 1:
            notes.found(f"dates are {orders[0]}", "--dates")
            return orders[0]
    if not example:
        return orders[0]
    dates = np.concatenate(seen)
    days = {order: days_since_1970(dates, order) for order in orders}
    # Rows through the day, on days that follow one another, do not leap a month at each midnight.
    steps = {order: np.diff(np.unique(days[order])) for order in orders}
    daily = [order for order in orders if len(steps[order]) and np.median(steps[order]) == 1]
    if regular and len(daily) == 1 and rows > 2 * len(dates):
        text = f"dates such as {example!r} are read {daily[0]}, so that the days follow one another"
        notes.assumed(f"{text}; --dates overrides")
        return daily[0]
    if (dates["form"] == spelling.SLASHED).all() and "year-first" in orders:
        orders.remove("year-first")
        notes.assumed(f"the year in {example!r} is taken to come last; --dates overrides")
    if all(np.array_equal(days[order], days[orders[0]], equal_nan=True) for order in orders):
        return orders[0]
    cause = f"the date {example!r} is ambiguous: it may be {' or '.join(orders)}, and no row tells"
    options = " or ".join(f"--dates {order}" for order in orders)
    raise ReaderQuestion(
        f"{cause}; say which with {options}", place=f"line {line}", dates=orders[0]
    )
