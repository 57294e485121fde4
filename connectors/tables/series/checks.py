"""Holds a series against the rest of its table: its totals, its other values and its twins."""

from __future__ import annotations

import math
from collections.abc import Iterator
from itertools import combinations
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from connectors.tables.cells.words import WORDS, says, words
from connectors.tables.cells.zones import DAY, HOUR
from connectors.tables.questions import ReaderQuestion
from connectors.tables.series.channel import Channel, usual_step
from twin.model.arrays import Flags, Floats

METERED_SECONDS = 300
"""Rows this far apart are a meter's intervals. Closer ones are samples of a moment."""

_SIDES: tuple[Literal["left", "right"], ...] = ("left", "right")
_ROUNDING = 0.002
_FEWEST_SUMMED = 6
_SPIKE = 100
_DAY_OF_ROWS = 48
"""A shorter table may be typed by hand, and any value in it meant."""


def without_totals(rows: NDArray[np.void], channel: Channel) -> NDArray[np.void]:
    """Rows in file order and on the wall clock, less those that are totals of others."""
    table = channel.layout.table
    if table.options.totals == "keep" or len(rows) < 3:
        return rows
    if (spanning := _spanning(rows, channel.unit.quantity == "energy")).any():
        totals, text = spanning, "rows that span shorter rows are their totals, and are left out"
    elif (step := usual_step(rows["wall"])) >= METERED_SECONDS:
        totals = _summing(rows, step, channel)
        text = "rows that sum up their neighbours are totals, and are left out"
    else:
        return rows
    channel.count(f"{text}; --totals keep overrides", rows[totals])
    return rows[~totals] if totals.any() else rows


def spikes(kw: Floats, lines: NDArray[np.int64], step_seconds: float, channel: Channel) -> Flags:
    """The values to leave out. Those that stand far above all others are reported, or raise."""
    table, size = channel.layout.table, np.abs(np.nan_to_num(kw))
    none, drawn = np.zeros(len(kw), bool), size[size > 0]
    if table.options.spikes == "keep" or len(drawn) < 6 or drawn.max() <= _SPIKE * drawn.min():
        return none
    # A machine that mostly stands by is far above its median whenever it works, but not only once.
    few = max(min(3, len(drawn) // 4), len(drawn) // 1000)
    median, high = np.partition(drawn, at := [len(drawn) // 2, len(drawn) - 1 - few])[at]
    suspects = size > max(_SPIKE * median, 10 * high)
    if not suspects.any():
        return none
    if table.options.spikes == "skip":
        text = "values far above all others are left out, as --spikes says"
        table.notes.count(text, int(suspects.sum()), int(lines[suspects].min()))
        return suspects
    worst = int(size.argmax())
    cause = (
        f"{channel.name!r} reaches {kw[worst]:,.6g} kW, {size[worst] / median:,.0f} times its "
        "median; say whether that is real with --spikes keep or --spikes skip"
    )
    place = f"{table.notes.row_word} {lines[worst]}"
    if size[worst] > _SPIKE * high and step_seconds >= METERED_SECONDS and len(kw) >= _DAY_OF_ROWS:
        raise ReaderQuestion(cause, place=place, spikes="keep")
    table.notes.assumed(f"on {place}, {cause}")
    return none


def sign_of(channel: Channel, is_alone: bool, may_ask: bool) -> int:
    """-1 if the meter writes what is drawn as negative. No sun feeds the grid at night."""
    table, rows = channel.layout.table, next(channel.rows.windows())
    value, at_night = np.nan_to_num(rows["value"]), rows["wall"] % DAY < 4 * HOUR
    is_negative = any(len(some) and np.median(some) < 0 for some in (value, value[at_night]))
    in_doubt = is_negative and not says(channel.name, WORDS["export"] | WORDS["generator"])
    if table.options.sign == "reversed" and (in_doubt or is_alone):
        table.notes.found(f"the sign of {channel.name!r} is reversed", "--sign")
        return -1
    if in_doubt and not table.options.sign:
        cause = (
            f"{channel.name!r} is mostly negative, which would be power that is fed in; say "
            "whether the meter writes what is drawn so, with --sign reversed or --sign as-written"
        )
        if may_ask and (is_alone or says(channel.name, WORDS["grid"])):
            raise ReaderQuestion(cause, sign="reversed")
        table.notes.assumed(cause)
    return 1


def twins(loads: list[Channel]) -> dict[Channel, Channel]:
    """The series that repeat another of their meter, as power beside energy or in longer steps."""

    def form(channel: Channel) -> tuple[float, str]:
        return channel.step_seconds, channel.unit.quantity

    def meter(channel: Channel) -> object:
        return channel.layout, channel.labels[: channel.layout.names_machines]

    energy = {c: _kwh(c) for c in loads} if len(set(map(form, loads))) > 1 else {}
    return {
        other: finer
        for finer, other in combinations(sorted(energy, key=form), 2)
        if form(finer) != form(other) and meter(finer) == meter(other)
        if math.isclose(energy[finer], energy[other], rel_tol=_ROUNDING) and _agree(finer, other)
    }


def _agree(finer: Channel, other: Channel) -> bool:
    """Whether the two rise and fall together, with times as starts or as ends."""
    own, theirs = (np.sort(next(each.rows.windows()), order="wall") for each in (finer, other))
    kwh, total = np.nan_to_num(theirs["value"]) * _hours(other), np.nancumsum([0, *own["value"]])
    starts, ends = (
        np.diff(total[own["wall"].searchsorted(theirs["wall"], side)]) for side in _SIDES
    )
    misses = (np.abs(a * _hours(finer) - b).sum() for a, b in ((starts, kwh[:-1]), (ends, kwh[1:])))
    return bool(np.ptp(kwh) > 0 and min(misses) <= 0.02 * np.abs(kwh).sum())


def note_totals(loads: list[Channel]) -> None:
    """Parts agree with their total, and a total that is not named so must not count as a part."""
    if len(loads) < 3 or len({each.unit.quantity for each in loads}) > 1:
        return
    energy, notes = {each.name: _kwh(each) for each in loads}, loads[0].layout.table.notes
    whole, second = sum(energy.values()), sorted(energy.values())[-2]
    for name, own in energy.items():
        rest, is_named = whole - own, says(name, WORDS["sum"] | WORDS["grid"])
        if own > max(0, second) and np.isclose(own, rest, _ROUNDING):
            (notes.found if is_named else notes.assumed)(f"{name!r} is the sum of the other series")
        elif set(words(name)) <= WORDS["sum"] and rest > 1.05 * own:
            notes.assumed(f"the other series come to more than {name!r}")


def _hours(channel: Channel) -> float:
    return channel.step_seconds / HOUR if channel.unit.quantity == "power" else 1


def _kwh(channel: Channel) -> float:
    return _hours(channel) * sum(float(np.nansum(rows["value"])) for rows in channel.rows.windows())


def _spanning(rows: NDArray[np.void], is_energy: bool) -> Flags:
    """The rows whose stated interval has much shorter rows within it.

    A long row of power may be a level with a few exceptions, so shorter ones must fill half of it.
    """
    span, spanning = rows["span"].astype(float), np.zeros(len(rows), bool)
    stated = span > 0
    if not stated.any():
        return spanning
    # Rows are compared by classes of length, since any number of lengths may occur.
    sizes = np.floor(np.log2(np.where(stated, span, 1)))
    for size in np.unique(sizes[stated])[:-1]:
        short = stated & (sizes == size)
        middles = np.sort(rows["wall"][short] + span[short] / 2)
        long = np.flatnonzero(stated & (span >= 1.9 * span[short].max()))
        since = rows["wall"][long]
        within = np.searchsorted(middles, since + span[long]) - np.searchsorted(middles, since)
        fewest = 1 if is_energy else 0.5 * span[long] / span[short].max()
        spanning[long[within >= fewest]] = True
    return spanning


def _summing(rows: NDArray[np.void], step: float, channel: Channel) -> Flags:
    """The rows that equal the sum of their day, their hour or the whole table.

    That may be chance. It is taken for a total where such a row also has no time of its own.
    """
    table, wall, value = channel.layout.table, rows["wall"], np.nan_to_num(rows["value"])
    _, at, repeats = np.unique(wall, return_inverse=True, return_counts=True)
    is_extra = (repeats[at] > 1) | ((wall % step != 0) & (np.mean(wall % step == 0) > 0.7))
    sure, likely = np.zeros((2, len(rows)), bool)
    for sums, terms, is_long in _sums(wall, value, step):
        equal = (np.abs(value - sums) <= _ROUNDING * np.abs(value)) & (terms >= 2)
        if is_long or np.count_nonzero(equal & is_extra) > max(1, 0.2 * len(rows) * step / HOUR):
            sure |= equal & is_extra & (terms >= (3 if is_long else 2))
        likely |= equal & is_long & (terms >= _FEWEST_SUMMED)
    if sure.any():
        return sure | likely | _doubles(wall, value, step)
    doubles = _doubles(wall, value, step)
    suspects = likely | doubles
    if not suspects.any() or table.options.totals == "skip":
        return suspects
    sign = "is far above another with its time" if doubles.any() else "is the sum of its neighbours"
    cause = (
        f"a value of {channel.name!r} {sign}, so it may be a total; "
        "say whether it is with --totals skip or --totals keep"
    )
    place = f"{table.notes.row_word} {rows['line'][suspects].min()}"
    is_usual = 2 * likely.sum() >= len(np.unique(_periods(wall[value != 0], step)))
    if doubles.any() or is_usual or value[likely].sum() > 0.49 * value.sum():
        raise ReaderQuestion(cause, place=place, totals="skip")
    table.notes.assumed(f"on {place}, {cause}")
    return sure


def _sums(wall: Floats, value: Floats, step: float) -> Iterator[tuple[Floats, Floats, bool]]:
    """Each way to sum a row's neighbours: the sum, its terms that are not 0, and if it is long."""
    drawn = (value != 0).astype(float)
    for periods in (_periods(wall, step), _periods(wall - 1, step), np.zeros(len(wall), int)):
        yield *_others(periods, value, drawn), True
    for hours in (wall // HOUR, (wall - 1) // HOUR) if step < HOUR else ():
        yield *_others(hours, value, drawn), False
    totals = np.cumsum(np.pad([value, drawn], ((0, 0), (1, 0))), axis=1)
    row = np.arange(len(value))
    for seconds in (HOUR, DAY - HOUR, DAY, DAY + HOUR):
        if 2 <= (count := round(seconds / step)) < len(value):
            for first, last in ((row - count, row), (row + 1, row + 1 + count)):
                sums, terms = totals[:, last.clip(0, len(row))] - totals[:, first.clip(0, len(row))]
                yield sums, terms, seconds > HOUR


def _others(groups: np.ndarray, value: Floats, drawn: Floats) -> tuple[Floats, Floats]:
    _, own = np.unique(groups, return_inverse=True)
    return np.bincount(own, value)[own] - value, np.bincount(own, drawn)[own] - drawn


def _doubles(wall: Floats, value: Floats, step: float) -> Flags:
    """The far larger of two rows with one time, where that happens every hour or every day."""
    order = np.lexsort((value, wall))
    larger = order[1:][(np.diff(wall[order]) == 0) & (value[order][1:] > 2 * value[order][:-1])]
    paces, doubles = np.diff(wall[larger]), np.zeros(len(wall), bool)
    if len(paces) >= 2 and paces.min() > step and not (paces % HOUR).any():
        doubles[larger] = True
    return doubles


def _periods(wall: Floats, step: float) -> NDArray[np.int64]:
    """Each time's day or, for daily rows, its month."""
    return wall.astype("M8[s]").astype("M8[D]" if step < DAY - HOUR else "M8[M]").astype(np.int64)
