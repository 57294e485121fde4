"""Holds each run against what would have been predicted from the runs before it, and no others."""

from __future__ import annotations

import math
from bisect import bisect_right
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from twin.learning.prediction import untyped
from twin.learning.prediction.evidence import (
    KW_PRIOR,
    MINUTES_PRIOR,
    MOST_CELLS,
    Cell,
    Evidence,
)
from twin.learning.prediction.regression import Estimate
from twin.learning.records import Quality, Sample
from twin.learning.runs.judging import judge
from twin.learning.runs.ledger import TRACED_RUNS, Ledger, MeasuredRun
from twin.model.jobs import DEFAULT_KW_SPREAD, DEFAULT_MINUTES_SPREAD

SCORED_RUNS = 20
BAND_SDS = 1.645
"""A 90 % band reaches this many standard deviations either way, in the logarithm."""


class PredictedRun(NamedTuple):
    """One run, and the prediction of it."""

    end_ts: float
    minutes: float
    kwh: float
    expected_minutes: Estimate
    expected_kwh: Estimate


def unscored(ledgers: Sequence[Ledger], scores: Sequence[PredictedRun]) -> bool:
    """Whether the latest runs are others than were scored."""
    known = {score[:3] for score in scores}
    latest = {_mark(run) for _, run in _latest(ledgers)}
    return latest != known


def scored(
    machine: str, ledgers: Mapping[str, Sequence[Ledger]], known: Sequence[PredictedRun]
) -> list[PredictedRun]:
    """The latest runs of `machine`. `ledgers` are those of its pool."""
    old, past, scores = {score[:3]: score for score in known}, _Past(ledgers), []
    for ledger, run in _latest(ledgers[machine]):
        cell = (machine, ledger.key)
        scores.append(old.get(_mark(run)) or _score(past.before(run, cell), cell, run))
    return scores


def quality_of(explained_share: float | None, scores: Sequence[PredictedRun]) -> Quality:
    """Errors are summed over the runs, so that a long one counts for more."""
    made = [score for score in scores if score.expected_minutes.value]
    if not made:
        return Quality(explained_share=explained_share)
    minutes = _errors([(score.minutes, score.expected_minutes) for score in made])
    kwh = _errors([(score.kwh, score.expected_kwh) for score in made])
    kwh_in_true_time = (s.expected_kwh.value * s.minutes / s.expected_minutes.value for s in made)
    kw_error = sum(abs(s.kwh - each) for s, each in zip(made, kwh_in_true_time, strict=True))
    return Quality(
        explained_share=explained_share,
        kw_error=round(kw_error / sum(score.kwh for score in made), 4),
        predicted_runs=len(made),
        minutes_error=minutes[0],
        minutes_coverage=minutes[1],
        kwh_error=kwh[0],
        kwh_coverage=kwh[1],
    )


class _Past:
    """A pool's runs as they were judged at earlier times."""

    def __init__(self, ledgers: Mapping[str, Sequence[Ledger]]) -> None:
        self._runs: dict[Cell, list[MeasuredRun]] = {
            (machine, ledger.key): [run for run in ledger.runs[-2 * TRACED_RUNS :] if run.form]
            for machine, own in ledgers.items()
            for ledger in own
        }
        self._samples: dict[tuple[Cell, int], list[Sample]] = {}

    def before(self, run: MeasuredRun, cell: Cell) -> dict[Cell, list[Sample]]:
        counts = {
            each: count
            for each, runs in self._runs.items()
            if (count := bisect_right(runs, run.start_ts + 1, key=lambda other: other.end_ts))
            and (each == cell or runs[count - 1].order.typed_kw)
        }
        nearest = sorted(
            counts, key=lambda each: (each[1] == cell[1], self._runs[each][counts[each] - 1].end_ts)
        )
        for each in nearest[-MOST_CELLS:]:
            if (each, counts[each]) not in self._samples:
                used = judge(self._runs[each][: counts[each]]).current
                self._samples[each, counts[each]] = [other.sample for other in used]
        return {each: self._samples[each, counts[each]] for each in nearest[-MOST_CELLS:]}


def _latest(ledgers: Sequence[Ledger]) -> list[tuple[Ledger, MeasuredRun]]:
    """Outliers are among them: nobody knew beforehand that they would be."""
    whole = [
        (ledger, run)
        for ledger in ledgers
        for run in ledger.runs[-2 * SCORED_RUNS :]
        if run.set_aside is None
    ]
    return sorted(whole, key=lambda each: each[1].end_ts)[-SCORED_RUNS:]


def _mark(run: MeasuredRun) -> tuple[float, float, float]:
    return round(run.end_ts, 3), round(run.minutes, 4), run.kwh


def _score(samples: dict[Cell, list[Sample]], cell: Cell, run: MeasuredRun) -> PredictedRun:
    """With nothing typed and no earlier run there is no prediction, which is written as 0."""
    evidence, order, own = Evidence(samples), run.order, samples.get(cell)
    if order.typed_minutes:
        typed = Estimate(order.typed_minutes, DEFAULT_MINUTES_SPREAD)
        minutes = evidence.minutes(cell, typed, order.quantity)
    elif own:
        minutes = untyped.seen_minutes(own, order.quantity).next_run(MINUTES_PRIOR.scatter)
    else:
        return PredictedRun(*_mark(run), Estimate(0, 0), Estimate(0, 0))
    if own and not order.typed_kw:
        kw = evidence.measured_kw(cell, minutes.value).next_run(KW_PRIOR.scatter)
    else:
        kw = evidence.kw(cell, Estimate(order.typed_kw or 0, DEFAULT_KW_SPREAD), minutes.value)
    kwh = Estimate(kw.value * minutes.value / 60, math.hypot(kw.spread, minutes.spread))
    return PredictedRun(
        *_mark(run), *(Estimate(round(a, 6), round(b, 4)) for a, b in (minutes, kwh))
    )


def _errors(pairs: list[tuple[float, Estimate]]) -> tuple[float, float]:
    """The absolute errors as a share of the true values, and the share of runs in their band."""
    error = sum(abs(true - each.value) for true, each in pairs) / sum(true for true, _ in pairs)
    within = sum(
        each.value > 0 and abs(math.log(true / each.value)) <= BAND_SDS * max(0.01, each.spread)
        for true, each in pairs
    )
    return round(error, 4), round(within / len(pairs), 3)
