"""Finds runs in power alone: bursts of work, joined across the pauses that belong to them."""

from __future__ import annotations

import numpy as np

from twin.learning.readings import Held
from twin.learning.records import Levels
from twin.learning.states import spans
from twin.model.arrays import Flags, Floats

LEAST_AUXILIARIES_KW = 0.3
"""A production machine that is ready to work draws at least about this."""

_PAUSES_SECONDS = (20, 60, 120, 300, 600, 1200)
LONGEST_OUTAGE_SECONDS = 1800
_LONGEST_JOINED_SECONDS = 4 * 3600
_SMALL_SHARE = 0.15
_LONGEST_SMALL_SECONDS = 420
_SINGLE_PHASE_KW = 4
_PROGRAMME_PAUSE_SECONDS = 300


def bursts(held: Held, high: Flags, pause_seconds: float) -> Floats:
    """The spans of `high` power, joined across pauses and across a meter's outages in mid-work."""
    found = spans.where(held, high)
    pauses = np.column_stack((found[:-1, 1], found[1:, 0]))
    known_seconds = held.known_seconds(pauses)[:, 0]
    cut_off = ~held.known[np.searchsorted(held.edges, pauses[:, 0])] & (
        known_seconds <= pause_seconds
    )
    return spans.joined(found, np.where(cut_off, LONGEST_OUTAGE_SECONDS, 0).clip(pause_seconds))


def find_runs(held: Held, levels: Levels) -> Floats:
    """The spans of a machine's work."""
    found = bursts(held, held.kw > levels.working_above_kw, levels.pause_seconds)
    enough = held.kwh(found)[:, 0] > levels.least_kwh
    return found[enough & (spans.lengths(found) > levels.pulse_seconds)]


def with_run_habits(held: Held, levels: Levels) -> Levels:
    """Add the longest pause within a run, and the least energy of a run.

    The pause is the shortest that makes the runs clearly most alike in length.
    """
    high_kw, rest_kw = levels.high_kw, levels.idle_kw or 0.0
    high, least_seconds = held.kw > levels.working_above_kw, float(_PAUSES_SECONDS[0])
    if high_kw < _SINGLE_PHASE_KW and rest_kw < 0.02 * high_kw + 0.01:
        # Plug-in appliances run programmes that stop to soak, drain or wait for a thermostat.
        least_seconds = max(_PROGRAMME_PAUSE_SECONDS, 2 * held.lag_seconds)
    best = (-1.0, least_seconds, 0.0)
    for pause_seconds in [least_seconds, *(s for s in _PAUSES_SECONDS if s > least_seconds)]:
        found = bursts(held, high, pause_seconds)
        kwh = held.kwh(found)[:, 0]
        usual_kwh = spans.quantile(kwh, spans.lengths(found), 0.25)
        least_kwh = max(0.0, min(0.015 * usual_kwh, high_kw * 30 / 3600))
        counted = kwh > least_kwh
        if levels.idle_kw is not None and levels.off_below_kw is not None:  # Restarts are no runs.
            before_ts = found[:, :1] - 1 - held.lag_seconds * np.arange(3)
            counted &= held.kw[held.index(before_ts)].min(axis=1) >= levels.off_below_kw
        seconds = np.sort(spans.lengths(found)[counted])
        if best[0] >= 0 and (len(seconds) < 3 or np.median(seconds) > _LONGEST_JOINED_SECONDS):
            break
        likeness = _likeness(seconds)
        # Where a machine truly idles, a batch of jobs can look like one programme: ask for more.
        needed = max(0.8, best[0] + 0.4) if rest_kw >= LEAST_AUXILIARIES_KW else best[0] + 0.15
        if best[0] < 0 or likeness > needed:
            best = (likeness, pause_seconds, least_kwh)
    pause_seconds = _pause_before_aftermath(held, high, best[1], best[2])
    return levels.model_copy(update={"pause_seconds": pause_seconds, "least_kwh": best[2]})


def _pause_before_aftermath(
    held: Held, high: Flags, pause_seconds: float, least_kwh: float
) -> float:
    """A longer pause, if it joins small bursts to the large one that they follow.

    Such are a blow-dry after a drip, and the uneven pulses of a hold after a heat-up.
    """
    found = bursts(held, high, pause_seconds)
    kwh = held.kwh(found)[:, 0]
    if not len(found):
        return pause_seconds
    small = (kwh < _SMALL_SHARE * np.sort(kwh)[-1 - len(kwh) // 200]) & (
        spans.lengths(found) <= _LONGEST_SMALL_SECONDS
    )
    large, counted = ~small, small & (kwh > min(least_kwh, 0.01 * kwh.max()))
    if not counted.any() or counted.sum() < 0.7 * large.sum():
        return pause_seconds
    chosen, best_share = pause_seconds, 0.7
    for longer in (each for each in _PAUSES_SECONDS if each > pause_seconds):
        joined = spans.joined(found, longer)
        group = np.searchsorted(joined[:, 0], found[:, 0], "right") - 1
        led = np.flatnonzero(np.bincount(group, large))
        stay_apart = len(led) >= 0.8 * large.sum() or counted.sum() >= 8 * large.sum()
        if not stay_apart or spans.lengths(joined).sum() > 0.97 * (held.edges[-1] - held.edges[0]):
            break
        last_large = np.maximum.accumulate(np.where(large, group, -1))
        share = float(np.mean((last_large == group)[counted]))
        if share > best_share + 0.02:
            chosen, best_share = longer, share
    return chosen


def _likeness(seconds: Floats) -> float:
    """The chance that another run is within 15 % of a run's length. `seconds` is sorted."""
    if len(seconds) < 2:
        return 0.0
    peers = np.searchsorted(seconds, seconds * 1.15, "right") - np.searchsorted(
        seconds, seconds / 1.15
    )
    return float(np.average(peers - 1, weights=seconds)) / (len(seconds) - 1)
