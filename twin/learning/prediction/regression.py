"""How far runs are from their typed values: a Bayesian linear mixed model of the log ratio.

The ratio is the sum of effects of the pool, the machine, the work, and the work on that machine.
The pool and each work also have a fixed part, which weighs more the shorter the run is. How large
the effects and the scatter between runs are is not known either, so the answer is averaged over a
grid of them, each by how well it explains the runs (Gelman and Hill, 2007, chapters 12 and 13).
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from itertools import product
from statistics import median
from typing import NamedTuple

import numpy as np

from twin.learning.records import Work


class Prior(NamedTuple):
    """What is believed before any run. Each is a standard deviation of a log ratio."""

    pool: float
    """Of the error that all the typed values of a pool share."""
    scatter: float
    """Between runs of one work, typically."""
    fixed: float
    """Of a fixed part that is typed quite wrongly."""


class Point(NamedTuple):
    """One run."""

    machine: str
    work: Work
    minutes: float
    """Its size."""
    log_ratio: float


class Estimate(NamedTuple):
    """A value for the next run, and that run's standard deviation about it as a share."""

    value: float
    spread: float


# Each is a standard deviation with its chance: effects are mostly small, but can be gross.
_WORK = ((0.015, 0.4), (0.09, 0.48), (0.45, 0.12))
_MACHINE = ((0.015, 0.8), (0.12, 0.2))
_FIXED = ((0.07, 0.8), (1.0, 0.2))
"""In units of `Prior.fixed`."""
_GRID = np.array(list(product(_WORK, _MACHINE, _FIXED)))
_SCATTERS = np.geomspace(0.004, 1.2, 18)
_SCATTER_DOUBT = 0.65
"""The scale of the logarithm of the scatter about its typical value."""
_OWN_SHARE = 0.4
"""A work's effect on one machine, as a share of its effect on them all."""
_FIXED_SHARE = 0.4
"""The fixed part is measured against a run of this share of the usual size."""

_Effect = tuple[str, object]
_KINDS = ("pool", "pool fixed", "machine", "work", "work fixed", "own")


class Regression:
    """The posterior after some runs."""

    def __init__(self, points: Sequence[Point], prior: Prior) -> None:
        self._fixed_minutes = _FIXED_SHARE * median(point.minutes for point in points)
        self._columns: dict[_Effect, int] = {}
        cells = [
            [self._columns.setdefault(each, len(self._columns)) for each in _effects(*point[:2])]
            for point in points
        ]
        _, _, minutes, log_ratios = zip(*points, strict=True)
        fixed = np.log1p(self._fixed_minutes / np.array(minutes))
        design = np.zeros((len(points), len(self._columns)))
        loads = np.ones((len(points), len(_KINDS)))
        loads[:, 1] = loads[:, 4] = fixed
        np.put_along_axis(design, np.array(cells), loads, axis=1)
        y = np.array(log_ratios)

        work, machine, fixed_sd = _GRID[:, :, 0].T * np.array([[1], [1], [prior.fixed]])
        pool = np.full(len(_GRID), prior.pool)
        kind_sd = np.column_stack((pool, fixed_sd, machine, work, fixed_sd, _OWN_SHARE * work))
        sd = kind_sd[:, [_KINDS.index(kind) for kind, _ in self._columns]]
        # In the eigenvectors of the scaled normal equations, every scatter costs only a division.
        values, vectors = np.linalg.eigh(design.T @ design * sd[:, :, None] * sd[:, None, :])
        basis = vectors * sd[:, :, None]
        pull = (y @ design) @ basis
        noise = _SCATTERS[:, None] ** 2
        total = values.clip(0)[:, None, :] + noise
        means = pull[:, None, :] / total
        misfit = (y @ y - (means * pull[:, None, :]).sum(axis=2)) / noise.T
        log_chance = -0.5 * (misfit + np.log(total / noise).sum(axis=2) + len(y) * np.log(noise.T))
        log_chance += np.log(_GRID[:, :, 1]).sum(axis=1)[:, None]
        log_chance -= 3 * np.log1p((np.log(_SCATTERS / prior.scatter) / _SCATTER_DOUBT) ** 2 / 5)
        chance = np.exp(log_chance - log_chance.max())
        chance /= chance.sum()

        effects = (means @ basis.transpose(0, 2, 1)).reshape(chance.size, -1)
        self._mean = chance.ravel() @ effects
        away = effects - self._mean
        doubt = (chance[:, :, None] * noise / total).sum(axis=1)
        self._covariance = ((basis * doubt[:, None, :]) @ basis.transpose(0, 2, 1)).sum(axis=0)
        self._covariance += away.T @ (away * chance.reshape(-1, 1))
        self._scatter = math.sqrt(chance.sum(axis=0) @ _SCATTERS**2)
        # Means of deviations, not of variances: a 90 % band is not set by the rare gross effect.
        self._unseen_sd: list[float] = (chance.sum(axis=1) @ kind_sd).tolist()

    def predict(self, machine: str, work: Work, minutes: float) -> Estimate:
        """The ratio to the typed value that a run of this size is expected to have."""
        fixed = min(2.0, math.log1p(self._fixed_minutes / minutes))
        row, variance = np.zeros(len(self._columns)), self._scatter**2
        loads = (1, fixed, 1, 1, fixed, 1)
        for effect, load, sd in zip(_effects(machine, work), loads, self._unseen_sd, strict=True):
            if effect in self._columns:
                row[self._columns[effect]] = load
            else:
                variance += (load * sd) ** 2
        variance += max(0.0, float(row @ self._covariance @ row))
        log_ratio = float(row @ self._mean) + min(self._scatter, 0.3) ** 2 / 2
        return Estimate(math.exp(log_ratio), math.sqrt(variance))


def _effects(machine: str, work: Work) -> list[_Effect]:
    return list(zip(_KINDS, (None, None, machine, work, work, (machine, work)), strict=True))
