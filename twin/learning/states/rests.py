"""Measures the time between runs: spells of idling, spells off, and restarts."""

from __future__ import annotations

import statistics
from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from twin.learning.readings import Held
from twin.learning.records import Levels
from twin.learning.runs.order import Key
from twin.learning.states import spans
from twin.learning.states.cycling import Levelled
from twin.model.arrays import Flags, Floats

SPELL_SECONDS = 3600
"""Longer spells are cut on the hour, so that a scan can resume there."""
KEPT_SPELLS = 200
"""Only the latest spells and restarts are measured, so that the figures follow drift."""
KEPT_COARSE_SPELLS = 1000
"""A coarse meter needs weeks to show a small idle power."""
LONGEST_RESTART_SECONDS = 6 * 3600

_LEAST_SPELL_SECONDS = 30
_LEAST_OFF_SECONDS = 60
_LATE_EVENT_SECONDS = 50
_LONGEST_BARE_SECONDS = 600
"""With no warm run to compare, a flat burst from off that is no longer than this is a restart."""
_LONGEST_UNTYPED_SECONDS = 2700
"""A longer first phase is the heat-up of a load, unless events or the scenario say otherwise."""
_FULL_WEIGHT_SECONDS = 600
"""A longer spell counts no more: on change, it may rest on a single reading."""


class Spell(NamedTuple):
    """A stretch at rest."""

    end_ts: float
    seconds: float
    kw: float
    after: Key | None = None
    """The run that it follows."""
    peak_kw: float = 0.0
    cycle_seconds: float = 0.0


class Warming(NamedTuple):
    """One restart."""

    end_ts: float
    seconds: float
    kwh: float


def off_spans(held: Held, levels: Levels, busy: Floats) -> Floats:
    """When the machine was off. A lone low reading is a glitch; an outage does not end a span."""
    if levels.off_below_kw is None:
        return np.empty((0, 2))
    dark = np.concatenate(
        ([False], (held.kw < levels.off_below_kw) & ~spans.steps_in(held, busy), [False])
    )
    found = held.edges[np.flatnonzero(dark[1:] != dark[:-1])].reshape(-1, 2)
    least_seconds = max(_LEAST_OFF_SECONDS, 1.5 * held.lag_seconds, 1.5 * levels.cycle_seconds)
    return found[spans.lengths(found) >= least_seconds]


def spells(
    read: Held, level: Levelled, within: Floats, counted: Flags, *, coarse: bool = False
) -> list[Spell]:
    """The mean of the `counted` readings in each span. Its ends are left out: clocks differ."""
    held = level.held
    hours = np.arange(held.edges[0] // SPELL_SECONDS, held.edges[-1] // SPELL_SECONDS + 1)
    hours = hours[spans.covers(within, hours * SPELL_SECONDS)] * SPELL_SECONDS
    cut = np.sort(np.concatenate((within.ravel(), hours, hours))).reshape(-1, 2)
    cut = cut[spans.lengths(cut) >= _LEAST_SPELL_SECONDS]
    inner = cut + np.minimum(0 if coarse else 30, 0.15 * spans.lengths(cut))[:, None] * np.array(
        [1, -1]
    )
    most = KEPT_COARSE_SPELLS if coarse else KEPT_SPELLS
    cut, inner = cut[-3 * most :], inner[-3 * most :]
    if not len(cut):
        return []
    steps = slice(int(held.index(cut[0, :1])[0]), None)
    read, held, counted = read.since_step(steps.start), held.since_step(steps.start), counted[steps]
    period_seconds, weight = level.period_seconds[steps], held.seconds * counted
    seconds, kw_seconds = held.total(weight, inner)[:, 0], held.total(weight * held.kw, inner)[:, 0]
    keep = seconds >= np.maximum(0.5 * _LEAST_SPELL_SECONDS, 0.25 * spans.lengths(inner))
    kept = np.flatnonzero(keep)[-most:]
    if not len(kept):
        return []
    inner, seconds, kw = inner[kept], seconds[kept], kw_seconds[kept] / seconds[kept]
    bounds = (read.index(inner) + np.array([0, 1])).ravel()
    peak_kw = np.maximum.reduceat(np.append(read.kw * counted, 0), bounds)[::2]
    cycling = held.total(weight * (period_seconds > 0), inner)[:, 0]
    periods = held.total(weight * period_seconds, inner)[:, 0] / cycling.clip(1)
    periods *= cycling > 0.6 * seconds
    rows = np.column_stack(
        (cut[kept, 1], seconds.round(3), kw.round(6), peak_kw.round(4), periods.round(1))
    )
    return [Spell(row[0], row[1], row[2], None, row[3], row[4]) for row in rows.tolist()]


def warming_ends(
    held: Held, levels: Levels, off: Floats, starts: Floats, on_times: Floats
) -> Floats:
    """When the restart after each span off was over; NaN where it cannot be seen.

    That is at the `on` event if it came after the power rose; else when the power settled at idle,
    or a run started.
    """
    ends = np.full(len(off), np.nan)
    starts, on_times = np.append(starts, np.inf), np.append(on_times, np.inf)
    settled = np.array([np.inf])
    if levels.idle_kw is not None:
        idling = spans.where(held, np.abs(held.kw - levels.idle_kw) <= 1.3 * levels.idle_band_kw)
        idling = spans.joined(idling, 1.01 * held.lag_seconds)
        leads_to_work = starts[np.searchsorted(starts, idling[:, 0])] <= idling[:, 1]
        settled = np.append(idling[(spans.lengths(idling) >= 45) | leads_to_work, 0], np.inf)
    next_off = np.append(off[1:, 0], held.edges[-1])
    for row, rose_ts in enumerate(off[:, 1].tolist()):
        start_ts, on_ts, idle_ts = (
            times[np.searchsorted(times, rose_ts - slack)]
            for times, slack in ((starts, held.lag_seconds + 1), (on_times, -5), (settled, 0))
        )
        # The rise was seen up to one reading late, so an event is taken as late as a reading too.
        if on_ts <= min(start_ts + 5, next_off[row]):
            end_ts, least_seconds = _first_reading(held, min(on_ts, start_ts)), 0.0
        elif idle_ts < start_ts:
            end_ts, least_seconds = idle_ts, 1.5 * held.lag_seconds
        else:  # A moment of power before a start only shows that the start was told late.
            end_ts = _first_reading(held, start_ts)
            least_seconds = max(_LATE_EVENT_SECONDS, 1.5 * held.lag_seconds)
        if (
            rose_ts + least_seconds
            < end_ts
            <= min(rose_ts + LONGEST_RESTART_SECONDS, next_off[row])
        ):
            ends[row] = end_ts
    return ends


def _first_reading(held: Held, ts: float) -> float:
    index = int(np.searchsorted(held.edges, ts - 1e-3))
    near = index < len(held.edges) and held.edges[index] - ts <= 1.5 * held.lag_seconds
    return float(held.edges[index]) if near else ts


def without_warming(
    held: Held, found: Floats, off: Floats, on_times: Floats, typed_seconds: float | None
) -> tuple[Floats, Floats]:
    """Runs that were found in power alone, less the restarts among them; and where those ended.

    A burst that rises straight from off begins with a restart, unless it begins as warm runs do.
    """
    rose_ts = np.append(-np.inf, off[:, 1])
    rose_ts = rose_ts[np.searchsorted(rose_ts, found[:, 0], "right") - 1]
    cold = found[:, 0] - rose_ts <= max(10, 1.5 * held.lag_seconds)
    warm, found = found[~cold], found.copy()
    opening_kw = held.means(warm[:, :1] + np.array([0, max(30, held.lag_seconds)]))[:, 0]
    shortest_seconds = np.quantile(spans.lengths(warm), 0.1) if len(warm) else 0
    ends, on_times, opening_kw = [], np.append(on_times, np.inf), opening_kw[-KEPT_SPELLS:]
    for row in np.flatnonzero(cold):
        start_ts, end_ts = found[row].tolist()
        step_ts, plateau_kw = _opening_plateau(held, start_ts, end_ts)
        on_ts = on_times[on_times.searchsorted(start_ts + 5)]
        if on_ts <= end_ts + held.lag_seconds + 5:
            ready_ts = min(end_ts, _first_reading(held, on_ts))
        elif typed_seconds and abs(step_ts - start_ts - typed_seconds) < 0.35 * typed_seconds:
            ready_ts = step_ts
        elif end_ts - start_ts < 0.6 * shortest_seconds or (
            not len(warm) and step_ts == end_ts and end_ts - start_ts <= _LONGEST_BARE_SECONDS
        ):
            ready_ts = end_ts
        elif step_ts - start_ts > _LONGEST_UNTYPED_SECONDS:
            continue
        elif len(warm) and np.count_nonzero(
            abs(opening_kw - plateau_kw) < 0.12 * plateau_kw
        ) < 0.1 * len(opening_kw):
            ready_ts = step_ts
        else:
            continue
        found[row, 0] = ready_ts
        ends.append(ready_ts)
    return found[spans.lengths(found) > 1.5 * held.lag_seconds], np.array(ends)


def _opening_plateau(held: Held, start_ts: float, end_ts: float) -> tuple[float, float]:
    """When the power first leaves the level at which it began, and that level."""
    first, last = held.edges.searchsorted((start_ts, end_ts))
    ts, kw = held.edges[first:last], held.kw[first:last]
    opening = ts < start_ts + 45
    level_kw = statistics.median(kw[opening].tolist())
    left = ~opening & (np.abs(kw - level_kw) > 0.2 * level_kw)
    return float(ts[left.argmax()]) if left.any() else end_ts, level_kw


def usual_kw(own: Sequence[Spell]) -> tuple[float, float]:
    """The mean power of some spells without their outliers, and the seconds that it rests on."""
    _, seconds, kw = np.array([spell[:3] for spell in own]).T
    weight = np.minimum(seconds, _FULL_WEIGHT_SECONDS)
    middle_kw = spans.quantile(kw, weight, 0.5)
    away_kw = np.abs(kw - middle_kw)
    near = away_kw <= max(5 * spans.quantile(away_kw, weight, 0.5), 0.05 * middle_kw, 0.005)
    return max(0.0, float(np.average(kw[near], weights=weight[near]))), float(seconds[near].sum())


def mean_kw(own: Sequence[Spell]) -> tuple[float, float]:
    """As `usual_kw`, for a coarse meter: its rare counts are no outliers, but all the energy."""
    _, seconds, kw = np.array([spell[:3] for spell in own]).T
    return max(0.0, float(np.average(kw, weights=seconds))), float(seconds.sum())


def idle_cycle(idle: Sequence[Spell]) -> tuple[list[Spell], float | None]:
    """The period of a duty cycle at rest, if any, and the spells that show the mean power.

    Of a machine that cycles, a spell too short to show it is only a part of one cycle.
    """
    cycling = [spell for spell in idle if spell.cycle_seconds]
    if sum(spell.seconds for spell in cycling) <= 0.4 * sum(spell.seconds for spell in idle):
        return list(idle), None
    return cycling, statistics.median(spell.cycle_seconds for spell in cycling)


def usual_peak_kw(idle: Sequence[Spell]) -> float:
    """The highest reading of a long spell, typically."""
    seconds, peak_kw = np.array([(each.seconds, each.peak_kw) for each in idle]).T
    return spans.quantile(peak_kw, seconds * (peak_kw > 0), 0.5)


def idle_powers(idle: Sequence[Spell]) -> tuple[float, float, dict[Key | None, float]]:
    """A machine's idle power, the seconds that it rests on, and the idle power after each job.

    Jobs that leave it drawing more do not raise the machine's own figure.
    """
    groups: dict[Key | None, list[Spell]] = defaultdict(list)
    for spell in idle:
        groups[spell.after].append(spell)
    kw, seconds = np.array([usual_kw(group) for group in groups.values()]).T
    base_kw = spans.quantile(kw, seconds, 0.2)
    own_kw = dict(zip(groups, kw.tolist(), strict=True))
    scatter_kw = statistics.median(abs(spell.kw - own_kw[spell.after]) for spell in idle)
    near = np.abs(kw - base_kw) <= 0.06 * base_kw + 0.005 + 2 * scatter_kw
    after = {
        key: round(each, 5)
        for key, each in zip(groups, kw.tolist(), strict=True)
        if len(groups[key]) > 1 and scatter_kw <= 0.05 * base_kw + 0.005
    }
    return float(np.average(kw[near], weights=seconds[near])), float(seconds[near].sum()), after


def usual_warming(warmings: Sequence[Warming]) -> tuple[float, float, int]:
    """A restart's energy and seconds without the outliers, and how many that leaves."""
    sizes = np.array([(each.kwh, each.seconds) for each in warmings])
    middle = np.quantile(sizes, 0.5, axis=0, method="lower")
    away = np.abs(sizes - middle)
    reach = np.maximum(5 * np.median(away, axis=0), 0.35 * np.abs(middle))
    near = (away <= reach).all(axis=1)
    kwh, seconds = sizes[near].mean(axis=0) if near.any() else middle
    return max(0.0, float(kwh)), float(seconds), max(1, int(near.sum()))
