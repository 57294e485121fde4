"""Puts a series' rows in order of UTC time, with one row for each instant."""

from __future__ import annotations

import shlex

import numpy as np
from numpy.typing import NDArray

from connectors.tables.cells.words import WORDS, says
from connectors.tables.cells.zones import DAY, HOUR, Placed, offset_at, to_utc, wall_text
from connectors.tables.questions import ReaderQuestion
from connectors.tables.series.channel import Channel
from connectors.tables.series.counters import looks_like_counter
from twin.errors import InputError
from twin.model.arrays import Floats, Ints


def in_order(rows: NDArray[np.void], channel: Channel) -> NDArray[np.void]:
    """Rows in file order, sorted. `wall` becomes UTC, and `offset` is filled."""
    times, table = channel.layout.times, channel.layout.table
    _move_closing_midnights(rows["wall"])
    placed = times.place(rows, distinct=True)
    closing = _closing_winter(rows, placed, channel)
    skipped = np.setdiff1d(placed.skipped, closing) if len(closing) else placed.skipped
    real = skipped[rows["value"][skipped] != 0]
    if len(real) and not table.options.skip_bad:
        raise times.never_was(rows[real[0]])
    rows["offset"], rows["wall"] = rows["wall"] - placed.ts, placed.ts
    if len(placed.skipped):
        channel.count("rows in the hour that the clock skipped are left out", rows[skipped])
        rows = np.delete(rows, [*skipped, *_absorb_twins(rows, closing, channel)])
    if (np.diff(rows["wall"]) < 0).any():
        table.notes.found("rows are out of order and were sorted by time", step="times")
        rows = rows[np.argsort(rows["wall"], kind="stable")]
    return _without_repeats(rows, channel)


def sign_of_ends(rows: NDArray[np.void], channel: Channel) -> str:
    """What in the writing of these rows' times shows that they are ends, if anything does."""
    # A day that also opens with 00:00 closes with its total.
    midnights = rows["wall"][rows["wall"] % DAY == 0]
    is_once = 4 * len(np.unique(midnights)) > 3 * len(midnights)
    if is_once and _move_closing_midnights(rows["wall"].copy()):
        return "each day closes with 00:00 under its own date"
    if len(local := rows[np.isnan(rows["offset"])]):
        placed = to_utc(local["wall"], channel.layout.times.zone, local["fold"], distinct=True)
        if placed.ends or len(_closing_winter(local, placed, channel)):
            return "that is how the change of the clock is written"
    return ""


def _move_closing_midnights(wall: Floats) -> bool:
    """Some meters close a day with 00:00 under that day's date. Returns whether this one does."""
    midnight = np.flatnonzero(wall % DAY == 0)
    if not len(midnight):
        return False
    forwards = np.sign(np.diff(wall)).sum() >= 0
    before = midnight + (-1 if forwards else 1)
    inside = (before >= 0) & (before < len(wall))
    midnight, lead = midnight[inside], wall[before[inside]] - wall[midnight[inside]]
    after = np.clip(midnight + (1 if forwards else -1), 0, len(wall) - 1)
    day_goes_on = (wall[after] > wall[midnight]) & (wall[after] < wall[midnight] + DAY)
    closing = midnight[(lead >= DAY - HOUR) & (lead < DAY) & ~day_goes_on]
    if does := len(closing) * 2 > len(midnight):
        wall[closing] += DAY
    return does


def _closing_winter(rows: NDArray[np.void], placed: Placed, channel: Channel) -> Ints:
    """The rows at the instant of spring's leap, if they end the last interval of winter time.

    Where intervals are shorter than the skipped hour, a start would have more rows after it.
    """
    times, stamps = channel.layout.times, channel.layout.table.options.stamps
    real = placed.skipped[rows["value"][placed.skipped] != 0]
    if not len(real) or stamps == "start" or channel.layout.ends:
        return real[:0]
    said = stamps == "end" or says(times.header, WORDS["end"])
    leaps = all(offset_at(t - 1, times.zone) != offset_at(t, times.zone) for t in placed.ts[real])
    return real if leaps and (said or channel.step_seconds < HOUR) else real[:0]


def _absorb_twins(rows: NDArray[np.void], closing: Ints, channel: Channel) -> list[int]:
    """02:00 of winter time and 03:00 of summer time are one instant. Returns the rows to drop."""
    is_twin = np.isin(rows["wall"], rows["wall"][closing])
    is_twin[closing] = False
    twins = rows[is_twin & (rows["value"] != 0)]
    what = "gives way to"
    # No energy is lost, but neither power nor a counter adds up.
    is_energy = channel.unit.quantity == "energy"
    if len(twins) and is_energy and not looks_like_counter(rows["value"], False):
        what = "is added to"
        for row in closing:
            rows["value"][row] += twins["value"][twins["wall"] == rows["wall"][row]].sum()
    channel.count(f"a row at the end of the skipped hour {what} the one at its start", twins)
    return np.flatnonzero(is_twin).tolist()


def _without_repeats(rows: NDArray[np.void], channel: Channel) -> NDArray[np.void]:
    repeated = np.flatnonzero(np.diff(rows["wall"]) == 0)
    if not len(repeated):
        return rows
    differing = rows[repeated[rows["value"][repeated] != rows["value"][repeated + 1]] + 1]
    if len(repeated) > max(10, 0.7 * len(rows)):
        first = rows[repeated[0] + 1]
        time = wall_text(first["wall"] + first["offset"])
        cause = f"{time} comes many times; give each row its time of day as 06:15, or"
        raise _telling_apart(channel, cause, first["line"])
    if len(differing):
        _require_true_repeats(differing, len(rows), channel)
    channel.count("of rows with the same time, the last is kept", rows[repeated + 1])
    return np.delete(rows, repeated)


def _require_true_repeats(differing: NDArray[np.void], rows: int, channel: Channel) -> None:
    """Two values for one instant are a correction, unless they follow a pattern."""
    wall, times = differing["wall"] + differing["offset"], channel.layout.times
    weekday = (wall // DAY + 3) % 7
    month = wall.astype("M8[s]").astype("M8[M]").astype(int) % 12 + 1
    in_doubled_hour = (weekday == 6) & np.isin(month, (4, 10, 11)) & (wall % DAY <= 4 * HOUR)
    cause = f"{wall_text(wall[0])} comes twice with different values"
    if in_doubled_hour.all() and times.has_local_times:
        cause += ", as when the clocks go back; give the table's zone with --timezone"
        cause += " and --force-timezone" * times.names_zone
        raise InputError(cause, place=f"{times.table.notes.row_word} {differing['line'][0]}")
    if len(differing) > max(2, rows / 4):
        raise _telling_apart(channel, f"{cause}, as do many times;", differing["line"][0])


def _telling_apart(channel: Channel, cause: str, line: int) -> ReaderQuestion:
    """The error for rows that share their times. It names an option only if one can work."""
    layout, table = channel.layout, channel.layout.table
    times = {*layout.times.columns, *(layout.ends.columns if layout.ends else ())}
    spare = [n for n in range(len(table.names)) if n not in {*times, *layout.keys, channel.column}]
    varieties = {n: len(set(table.sample.columns[n])) for n in spare if table.names[n]}
    place = f"{table.notes.row_word} {line}"
    if not (varying := [n for n, variety in varieties.items() if variety > 1]):
        return ReaderQuestion(
            f"{cause} add a column 'machine' that tells such rows apart", place=place
        )
    name = table.names[min(varying, key=varieties.__getitem__)]
    cause += f" name the column that tells them apart, as with --machine-column {shlex.quote(name)}"
    return ReaderQuestion(cause, place=place, machine_column=name)
