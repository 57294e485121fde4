"""How low can the contracted demand go before orders are late?"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Sequence
from typing import NamedTuple

import numpy as np

from simulator.replay.trial import Progress, Trial
from simulator.results import Score, SweepPoint, SweepResult
from twin.model.arrays import TOLERANCE_KW

_LOWEST_SHARE = 0.5


class Case(NamedTuple):
    """One run of a sweep."""

    policy: str
    demand_limit_kw: float


Runner = Callable[[Trial, Sequence[Case]], Iterable[tuple[Case, Score]]]
"""Calls `run_case` for each case, anywhere and in any order."""


def run_case(trial: Trial, case: Case) -> tuple[Case, Score]:
    """The same trial and case give the same score, on any worker."""
    return case, trial.run(*case).figures


def sweep(
    trial: Trial,
    runner: Runner,
    lowest_kw: float | None = None,
    highest_kw: float | None = None,
    points: int = 8,
    progress: Progress | None = None,
) -> SweepResult:
    """Try evenly spaced limits: by default from the uncontrolled peak down to half of it."""
    uncontrolled = (course := trial.run("none")).figures
    limits = _limits(uncontrolled.peak_demand_kw, lowest_kw, highest_kw, points)
    policies = list(dict.fromkeys(trial.what_if.policies))
    # The slowest first, so that no worker is left alone with one at the end.
    cases = [Case(policy, limit) for policy in reversed(policies) for limit in limits]
    scores = {}
    for case, score in runner(trial, cases):
        scores[case] = score
        if progress:
            progress(len(scores) / len(cases), f"{len(scores)} of {len(cases)} runs")

    def lowest(policy: str) -> float | None:
        found = None
        for limit in reversed(limits):
            score = scores[Case(policy, limit)]
            kept = score.peak_demand_kw <= limit + TOLERANCE_KW and not score.unfinished_jobs
            if not kept or score.late_jobs > uncontrolled.late_jobs:
                break
            found = limit
        return found

    facts = trial.record.facts
    return SweepResult(
        name=trial.scenario.name,
        timezone=trial.scenario.timezone,
        currency=trial.currency,
        since_ts=facts.since_ts,
        until_ts=facts.until_ts,
        changes=trial.what_if.in_words(),
        notes=trial.caveats(course) + trial.notes(),
        recorded=trial.recorded().figures,
        points=[
            SweepPoint(
                demand_limit_kw=limit,
                policies={policy: scores[Case(policy, limit)] for policy in policies},
            )
            for limit in limits
        ],
        lowest_kw={policy: lowest(policy) for policy in policies},
    )


def _limits(peak_kw: float, low: float | None, high: float | None, points: int) -> list[float]:
    """Limits that were not given are rounded to three figures, upwards."""
    unit = 10.0 ** (math.floor(math.log10(max(peak_kw, 0.01))) - 2)
    if high is None:
        high = max(math.ceil(peak_kw / unit) * unit, low or 0.0)
    if low is None:
        low = math.ceil(high * _LOWEST_SHARE / unit) * unit
    between = np.ceil(np.linspace(low, high, points)[1:-1] / unit - 1e-9) * unit
    return sorted({round(kw, 6) for kw in (low, *between.clip(low, high).tolist(), high)})
