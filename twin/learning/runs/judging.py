"""Statistics over runs: outliers, lasting changes, drift, and kinds among unnamed runs."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from twin.learning.runs.ledger import BASELINE_DAYS, TRACED_RUNS, USED, MeasuredRun
from twin.learning.states import spans
from twin.model.arrays import Floats, Ints

_MINUTES, _KWH, _KW = range(3)
_LEAST_OUTLYING = np.array([0.25, 0.25, 0.15])
"""However alike the others are, a run within these log ratios of them is no outlier."""
_CHANGE_RUNS = 4
"""So many runs in a row at a new level are a change, and no longer outliers."""
_LEAST_CHANGE = 0.1
_CLEAR = 4.0
"""A rise of so many standard errors is no chance."""
_MOST_ODD_SHARE = 0.25
"""Outliers that hold more of the energy are no exceptions: the runs then just differ."""
_LEAST_ODD_POWER = 0.7
_LOOSEST_KIND = 0.25
"""Runs that scatter more than this, as a log ratio, are not of one kind."""


class Judged(NamedTuple):
    """What to make of some runs."""

    verdicts: list[str]
    """Per run, USED or why it is set aside."""
    current: list[MeasuredRun]
    """The used runs that show how the work runs now."""


class Rise(NamedTuple):
    """How much more a run draws than it used to."""

    unit: str
    before: float
    now: float


def judge(runs: Sequence[MeasuredRun]) -> Judged:
    """Compare each run with those around it, so that old runs are not judged by new habits."""
    verdicts = [run.set_aside or USED for run in runs]
    whole = [index for index, run in enumerate(runs) if run.set_aside is None]
    if not whole:
        return Judged(verdicts, [])
    sizes = _log_sizes([runs[index] for index in whole])
    latest = max(0, len(whole) - TRACED_RUNS)
    changed = _last_change(sizes[-2 * TRACED_RUNS :])
    if changed:
        latest = max(latest, len(whole) - changed)
    for last in [len(whole), *range(latest, 0, -TRACED_RUNS)]:
        first = latest if last == len(whole) else max(0, last - TRACED_RUNS)
        peers = sizes[first : last if changed and last >= latest else first + TRACED_RUNS]
        if len(peers) >= 3:
            middle, sd = _middle_and_sd(peers)
            # The spread of a few runs is itself unsure, so it takes more to stand out from them.
            reach = np.maximum(_LEAST_OUTLYING * (1 + 4 / len(peers)), (3.5 + 8 / len(peers)) * sd)
            away = sizes[first:last] - middle
            for row in np.flatnonzero((np.abs(away) > reach).any(axis=1)):
                cut_short = away[row, _MINUTES] < -reach[_MINUTES]
                verdicts[whole[first + row]] = "aborted" if cut_short else "outlier"
    if sum(verdicts[index] != USED for index in whole) > 1:
        odd = _odd_in_power([runs[index] for index in whole])
        plausible = [index for index, is_odd in zip(whole, odd, strict=True) if not is_odd]
        aside_kwh = [runs[index].kwh for index in plausible if verdicts[index] != USED]
        most_kwh = _MOST_ODD_SHARE * sum(runs[index].kwh for index in plausible)
        if len(aside_kwh) > 1 and sum(aside_kwh) > most_kwh:
            latest = max(0, len(whole) - TRACED_RUNS)
            for index, is_odd in zip(whole, odd, strict=True):
                verdicts[index] = "outlier" if is_odd else USED
    return Judged(verdicts, [runs[index] for index in whole[latest:] if verdicts[index] == USED])


def _odd_in_power(runs: Sequence[MeasuredRun]) -> list[bool]:
    """For runs of any length. The usual power is that of most of the time, not of most runs."""
    minutes = np.array([run.minutes for run in runs])
    log_kw = np.log(np.maximum([run.kwh for run in runs], 1e-9) / minutes)
    away = np.abs(log_kw - spans.quantile(log_kw, minutes, 0.5))
    return list(away > max(_LEAST_ODD_POWER, 5 * spans.quantile(away, minutes, 0.5)))


def rise(runs: Sequence[MeasuredRun], judged: Judged, has_risen: bool) -> Rise | None:
    """Whether the latest runs draw clearly more, in power or in energy, than the earliest did.

    A rise that was reported stands until it has halved, so that its alert does not flicker.
    """
    used = [run for run, verdict in zip(runs, judged.verdicts, strict=True) if verdict == USED]
    if len(used) < 5 + _CHANGE_RUNS:
        return None
    oldest_ts = used[-1].end_ts - BASELINE_DAYS * 86_400
    used = used[min(sum(run.end_ts < oldest_ts for run in used), max(0, len(used) - TRACED_RUNS)) :]
    count = min(len(judged.current), 8, len(used) // 2)
    if count < 3:
        return None
    # Together, so that all are brought to one order size.
    earliest = used[:-count][:15]
    sizes = _log_sizes([*earliest, *used[len(earliest) :][-200:]])
    before, now = sizes[: len(earliest)], sizes[-count:]
    # Differences between neighbours show the noise without the drift that is looked for.
    noise = np.sqrt(np.mean(np.diff(sizes, axis=0) ** 2, axis=0) / 2)
    noise = np.maximum(noise, _middle_and_sd(before)[1])
    # Noise that was judged from few runs may be far larger, as Student's t allows for.
    deviations = _CLEAR * (1 + (_CLEAR**2 + 1) / (4 * (len(sizes) - 2)))
    unsure = deviations * noise * np.sqrt(1 / len(before) + 1 / len(now))
    # Where orders of unknown size differ widely in length, more energy is only more work.
    units = {_KW: "kW"} | ({_KWH: "kWh"} if noise[_MINUTES] < _LOOSEST_KIND else {})
    for column, unit in units.items():
        was, is_now = before[:, column].mean(), now[:, column].mean()
        if is_now - was > max(_LEAST_CHANGE, unsure[column]) * (0.5 if has_risen else 1):
            return Rise(unit, float(np.exp(was)), float(np.exp(is_now)))
    return None


def kinds(runs: Sequence[MeasuredRun]) -> list[list[MeasuredRun]]:
    """Unnamed runs in groups that clearly differ in length or power, the most frequent first."""
    whole = [run for run in runs if run.set_aside is None]
    if not whole:
        return [list(runs)]
    sizes = _log_sizes(whole)
    groups = _split(sizes, np.arange(len(whole)))
    tight = [group for group in groups if _middle_and_sd(sizes[group])[1].max() < _LOOSEST_KIND]
    if len(groups) < 2 or sum(map(len, tight)) < 0.8 * len(whole):
        return [list(runs)]
    found = [[whole[index] for index in sorted(group)] for group in sorted(groups, key=len)[::-1]]
    found[0] = sorted(found[0] + [run for run in runs if run.set_aside], key=lambda run: run.end_ts)
    return found


def _split(sizes: Floats, members: Ints) -> list[Ints]:
    """Cut where the two sides are best told apart (Otsu), if each is tight and they are far."""
    count, least = len(members), max(3, len(members) // 20)
    if count < 2 * least:
        return [members]
    best: tuple[float, Ints, Ints] | None = None
    for column in (_MINUTES, _KWH, _KW):
        order = members[np.argsort(sizes[members, column])]
        values, below = sizes[order, column], np.arange(least, count - least + 1)
        sums = np.cumsum(values - values.mean())[below - 1]
        cut = below[np.argmax(sums**2 / (below * (count - below)))]
        (low, low_sd), (high, high_sd) = _middle_and_sd(values[:cut]), _middle_and_sd(values[cut:])
        valley = np.mean(np.abs(values - (low + high) / 2) < (high - low) / 6) < 0.1
        apart = float((high - low) / (min(low_sd, high_sd) + 0.25 * max(low_sd, high_sd) + 0.02))
        if valley and high - low > 0.2 and apart > (best[0] if best else 3 + 24 / count):
            best = apart, order[:cut], order[cut:]
    return [members] if best is None else _split(sizes, best[1]) + _split(sizes, best[2])


def _last_change(sizes: Floats) -> int:
    """How many of the last runs lie at a new level that the earlier ones hardly ever reached."""
    best_score, best_count = 0.0, 0
    counts = np.arange(_CHANGE_RUNS, len(sizes) - 4)
    if not len(counts):
        return 0
    for values in sizes.T:
        ranks = values.argsort().argsort() - (len(values) - 1) / 2
        count = counts[
            np.argmax(np.cumsum(ranks[::-1])[counts - 1] ** 2 / (counts * (len(values) - counts)))
        ]
        (was, sd), now = _middle_and_sd(values[:-count]), np.median(values[-count:])
        new = (values - (was + now) / 2) * np.sign(now - was) > 0
        score = float(abs(now - was) / max(_LEAST_CHANGE, 3 * sd))
        if score > max(1, best_score) and new[-count:].mean() > 0.8 and new[:-count].mean() < 0.1:
            best_score, best_count = score, int(count)
    return best_count


def _log_sizes(runs: Sequence[MeasuredRun]) -> Floats:
    """[run, (minutes, kWh, kW)], each for an order of one size where their sizes are known."""
    minutes = np.array([run.minutes for run in runs])
    kwh = np.maximum([run.kwh for run in runs], 1e-9)
    sizes = np.log(np.column_stack((minutes, kwh, kwh * 60 / minutes)))
    ordered = [run.order.typed_minutes for run in runs]
    counted = [run.order.quantity for run in runs]
    ordered = min(ordered, counted, key=lambda each: each.count(None))
    if not any(ordered):
        return sizes
    size = np.log(np.array(ordered, float))
    known = ~np.isnan(size)
    if known.sum() >= 3 and np.ptp(size[known]) > 0.05:
        size -= _median(size[known])
        slopes = _slopes(size[known][-2 * TRACED_RUNS :], sizes[known][-2 * TRACED_RUNS :])
        # A run of unknown size is taken to be of the size that its length suggests.
        guess = (sizes[:, _MINUTES] - _median(sizes[known, _MINUTES])) / max(0.5, slopes[_MINUTES])
        sizes -= np.where(known, size, guess)[:, None] * slopes
    return sizes


def _slopes(x: Floats, values: Floats) -> Floats:
    """Of each column against `x`, as the median over pairs (Theil and Sen)."""
    one, other = np.nonzero(x[:, None] - x > 0.05)
    if not len(one):
        return np.array([1.0, 1.0, 0.0])
    slopes = _median((values[one] - values[other]) / (x[one] - x[other])[:, None])
    return slopes.clip((0, 0, -0.7), (1.2, 1.7, 0.7))


def _middle_and_sd(values: Floats) -> tuple[Floats, Floats]:
    middle = _median(values)
    return middle, 1.4826 * _median(np.abs(values - middle))


def _median(values: Floats) -> Floats:
    """Down the first axis. For a few values `np.median` takes ten times as long."""
    ordered = np.sort(values, axis=0)
    return (ordered[len(values) // 2] + ordered[(len(values) - 1) // 2]) / 2
