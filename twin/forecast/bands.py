"""What the sampled courses of the load say: bands, and chances of a breach."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from twin.model.arrays import TOLERANCE_KW, Flags, Floats
from twin.model.problem import Problem


class Forecast:
    """The site's load per step and per metering interval. Each figure is worked out when asked."""

    def __init__(
        self,
        problem: Problem,
        courses_kw: Floats,
        limit_kw: Floats,
        feeder_samples_kw: list[Floats],
        finish_steps: Floats,
    ) -> None:
        """`courses_kw` is [course, step]: the nominal one, then the samples."""
        self._problem, self._courses_kw, self._limit_kw = problem, courses_kw, limit_kw
        self.nominal_kw: Floats = courses_kw[0]
        """The load if every run keeps to its profile."""
        self.samples_kw: Floats = courses_kw[1:]
        """[sample, step]"""
        self.feeder_samples_kw = feeder_samples_kw
        """Per feeder, [sample, step], from the same draws."""
        self.finish_steps = finish_steps
        """[sample, job]: when each job ends. NaN where that lies too far ahead."""
        self.interval_edges = problem.interval_edges(len(limit_kw))
        """In minutes. The first interval counts the energy that was drawn before minute 0."""

    @property
    def low_kw(self) -> Floats:
        """The 5 % quantile of each step."""
        return _quantile(self._sorted_kw, 0.05)

    @property
    def median_kw(self) -> Floats:
        return _quantile(self._sorted_kw, 0.5)

    @property
    def high_kw(self) -> Floats:
        """The 95 % quantile of each step."""
        return _quantile(self._sorted_kw, 0.95)

    @property
    def demand_samples_kw(self) -> Floats:
        """[sample, interval]: each interval's mean load."""
        return self._demand_courses_kw[1:]

    @property
    def nominal_demand_kw(self) -> Floats:
        return self._demand_courses_kw[0]

    @property
    def demand_mean_kw(self) -> Floats:
        return self.demand_samples_kw.mean(axis=0)

    @cached_property
    def chance(self) -> Floats:
        """Each interval's chance of breaking either limit."""
        edges, so_far = self._step_edges, _running_sum(self._over_limit)
        first, last = np.floor(edges[:-1]).astype(int), np.ceil(edges[1:]).astype(int)
        return ((so_far[:, last] > so_far[:, first]) | self._over_demand_limit).mean(axis=0)

    @cached_property
    def _step_edges(self) -> Floats:
        steps = np.round(self.interval_edges / self._problem.step_minutes, 9)
        return steps.clip(0, len(self._limit_kw))

    @cached_property
    def _demand_courses_kw(self) -> Floats:
        problem, supply = self._problem, self._problem.scenario.supply
        so_far, edges = _running_sum(self._courses_kw), self._step_edges
        before, after = (
            so_far[:, np.floor(edges).astype(int)],
            so_far[:, np.ceil(edges).astype(int)],
        )
        kw_minutes = np.diff(before + (after - before) * (edges % 1)) * problem.step_minutes
        kw_minutes[:, 0] += supply.drawn_kwh * 60
        return kw_minutes / supply.demand_minutes

    @cached_property
    def _sorted_kw(self) -> Floats:
        return np.sort(self.samples_kw, axis=0)

    @cached_property
    def _over_limit(self) -> Flags:
        return self.samples_kw > self._limit_kw + TOLERANCE_KW

    @cached_property
    def _over_demand_limit(self) -> Flags:
        limits_kw = self._problem.demand_limits(self.interval_edges)
        return self.demand_samples_kw > limits_kw + TOLERANCE_KW


def _running_sum(rows: Floats | Flags) -> Floats:
    so_far = np.zeros((rows.shape[0], rows.shape[1] + 1))
    np.cumsum(rows, axis=1, out=so_far[:, 1:])
    return so_far


def _quantile(sorted_rows: Floats, share: float) -> Floats:
    """Rank `share * (n + 1)`: a further sample falls below it with chance `share`, for any n."""
    count = len(sorted_rows)
    rank = min(max(share * (count + 1) - 1, 0), count - 1)
    below, above = sorted_rows[int(rank)], sorted_rows[min(int(rank) + 1, count - 1)]
    return below + (above - below) * (rank % 1)
