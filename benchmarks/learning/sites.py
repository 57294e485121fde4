"""Whole plants, one hour ahead. The model is refitted weekly, always on earlier days only."""

from __future__ import annotations

from collections.abc import Iterator
from pathlib import Path

import numpy as np

from benchmarks.learning.report import line
from connectors.tables import TableOptions, read_history
from twin.history import MemoryHistory
from twin.learning import Learner
from twin.model.scenario import Scenario
from twin.telemetry import SITE, PowerSeries

_PLANTS = {
    "steel-plant-2018.csv": TableOptions(timezone="Asia/Seoul"),
    "electronics-plant-2017.csv": TableOptions(timezone="UTC", unit="kW"),
}
_HOUR, _WEEK = 3600, 7 * 86_400
_TRAINING_WEEKS = 4
_ORIGINS = 2000
_BAND_Z = 1.645


def report(folder: Path) -> Iterator[str]:
    for file, options in _PLANTS.items():
        history = read_history(folder / file, None, options)
        power = history.power(history.machines()[0], 0, np.inf)
        true_kw, mean_kw, sd_kw, *rivals_kw = _forecasts(power, options.timezone or "UTC")
        plant = file.split("-")[0]
        for name, order in (("mean absolute", 1), ("root mean square", 2)):
            ours, persistence, last_week = (
                np.mean(np.abs(kw - true_kw) ** order) ** (1 / order)
                for kw in (mean_kw, *rivals_kw)
            )
            gain = 1 - ours / min(persistence, last_week)
            figure = f"{ours:.2f} kW; persistence {persistence:.2f}, last week {last_week:.2f}"
            figure += f": {gain:.1%} less"
            yield line(f"{plant}, {name} error", figure, "10 %", gain >= 0.1)
        covered = np.mean(np.abs(true_kw - mean_kw) <= _BAND_Z * sd_kw)
        yield line(
            f"{plant}, 90 % band covers", f"{covered:.1%}", "85 to 95 %", 0.85 <= covered <= 0.95
        )


def _forecasts(power: PowerSeries, zone: str) -> np.ndarray:
    """Rows of truth, mean, standard deviation, persistence and last weekat random origins."""
    ts, kw = power
    period = float(np.median(np.diff(ts)))
    history, learner = MemoryHistory({SITE: power}), Learner(Scenario(timezone=zone))
    first, last = np.searchsorted(ts, [ts[0] + _TRAINING_WEEKS * _WEEK, ts[-1] - _HOUR])
    rows, learnt_ts, steps = [], -np.inf, round(_HOUR / period)
    for now in np.sort(np.random.default_rng(0).choice(np.arange(first, last), _ORIGINS, False)):
        now_ts, then = float(ts[now]), now + steps - 1
        if now_ts - learnt_ts >= _WEEK:
            learnt_ts = now_ts // 86_400 * 86_400
            learnt = learner.refresh(history, learnt_ts - 1)
        outlook = learnt.site_load(
            now_ts, period, steps, history.power(SITE, now_ts - 4 * _HOUR, now_ts)
        )
        assert outlook is not None
        last_week = np.searchsorted(ts, ts[then] - _WEEK)
        rows.append((kw[then], outlook[0][-1], outlook[1][-1], kw[now - 1], kw[last_week]))
    return np.array(rows).T
