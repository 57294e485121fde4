"""Sums a ledger up as profiles, and says when one has drifted."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from twin.learning.prediction.phases import Lead, RunTrace, in_pieces, usual_lead
from twin.learning.prediction.untyped import fit_line, seen
from twin.learning.readings import minute_edges
from twin.learning.records import (
    VARIED_SPREAD,
    Cycle,
    Drift,
    Growth,
    Profile,
    SeenRun,
    snapped_minutes,
)
from twin.learning.runs.judging import Judged, judge, kinds, rise
from twin.learning.runs.ledger import USED, Ledger, MeasuredRun
from twin.learning.runs.order import Key
from twin.learning.runs.shape import shared_shape
from twin.model.arrays import Floats
from twin.model.base import LARGEST_NUMBER

_SHOWN_RUNS = 10


class Summary(NamedTuple):
    """What one ledger shows."""

    profiles: list[Profile]
    drifts: list[Drift]
    verdicts: list[str]
    """Per run of the ledger."""
    unplaced: Counter[str]
    """Runs that no profile accounts for, by reason."""


def summarise(machine: str, ledger: Ledger) -> Summary:
    """One profile; for unnamed runs, one for each kind among them."""
    unnamed = ledger.is_unnamed
    groups = kinds(ledger.runs) if unnamed else [ledger.runs]
    profiles, drifts, verdict_of, unplaced = [], [], dict[int, str](), Counter[str]()
    for number, runs in enumerate(groups, 1):
        judged = judge(runs)
        verdict_of.update(zip(map(id, runs), judged.verdicts, strict=True))
        counts = Counter(judged.verdicts) + Counter(ledger.forgotten if number == 1 else {})
        if not any(run.trace for run in judged.current):
            unplaced += Counter({"too old" if why == USED else why: n for why, n in counts.items()})
            continue
        key = ledger.key._replace(variant=f"kind {number}") if len(groups) > 1 else ledger.key
        profile = _profile(machine, key, runs, judged, counts)
        profiles.append(profile)
        if not unnamed and (risen := rise(runs, judged, ledger.has_risen)):
            message = (
                f"{profile.label} on {machine} now draws {risen.now:.3g} {risen.unit} a run, "
                f"{risen.now / risen.before - 1:.0%} more than the {risen.before:.3g} it used to"
            )
            drifts.append(Drift(key=f"{machine}/{profile.label}", machine=machine, message=message))
    return Summary(profiles, drifts, [verdict_of[id(run)] for run in ledger.runs], unplaced)


def _profile(
    machine: str, key: Key, runs: Sequence[MeasuredRun], judged: Judged, counts: Counter[str]
) -> Profile:
    current = judged.current
    all_minutes, all_kwh = np.array([(run.minutes, run.kwh) for run in current]).T
    varied = (_spread(all_minutes) or 0) > VARIED_SPREAD
    minutes, kwh = _centre(all_minutes), _centre(all_kwh)
    if varied:  # The mean of them all, so that the profile accounts for their energy.
        used = [run for run, why in zip(runs, judged.verdicts, strict=True) if why == USED]
        minutes = float(np.mean([run.minutes for run in used]))
        kwh = minutes * float(all_kwh.sum() / all_minutes.sum())
    minutes = max(0.001, round(minutes, 3))
    traced = [run for run in current if run.trace]
    lead = usual_lead([run.sample for run in traced])
    cycle = _cycle(traced, lead)
    if cycle and cycle.course:
        traces = [in_pieces(cycle, lead, minutes, None)]
        traces = [
            RunTrace(each.edges, each.kw * kwh * 60 / (each.kw @ np.diff(each.edges)))
            for each in traces
        ]
    else:
        traces = _traces(traced, minutes, lead, cycle)
    counted = [(run.order.quantity, run.kwh) for run in current if run.order.quantity]
    pieces, counted_kwh = np.sum(counted, axis=0).tolist() if counted else (0, 0)
    shown = [(run, why) for run, why in zip(runs, judged.verdicts, strict=True) if run.trace]
    return Profile(
        machine=machine,
        product=key.product,
        operation=None if isinstance(key.operation, str) else key.operation,
        operation_id=key.operation if isinstance(key.operation, str) else None,
        variant=key.variant,
        runs=counts[USED],
        set_aside={why: count for why, count in sorted(counts.items()) if why != USED},
        minutes=minutes,
        kwh=round(kwh, 6),
        profile_kw=shared_shape(traces, snapped_minutes(minutes), kwh).round(5).tolist(),
        minutes_spread=_spread(all_minutes),
        kw_spread=_spread(all_kwh / all_minutes, all_minutes),
        kwh_per_piece=min(round(counted_kwh / pieces, 8), LARGEST_NUMBER) if pieces else None,
        growth=_growth(current),
        cycle=cycle,
        samples=[run.sample for run in current],
        recent=[_seen(run, why) for run, why in shown[-_SHOWN_RUNS:]],
    )


def _traces(
    runs: Sequence[MeasuredRun], minutes: float, lead: Lead, cycle: Cycle | None
) -> list[RunTrace]:
    """The runs' power. A run of another size is brought to this length."""
    least_minutes = min(minutes, max(run.minutes for run in runs)) / 3
    # A quick cycle is gone in the means of minutes anyway.
    level = cycle is not None and cycle.seconds > 30 and not _pulse_in_step(runs)
    traces = [run.power(level=level) for run in runs if run.minutes >= least_minutes]
    return [
        each.resized(minutes, lead) if abs(each.minutes / minutes - 1) > VARIED_SPREAD else each
        for each in traces
    ]


def _pulse_in_step(runs: Sequence[MeasuredRun]) -> bool:
    """A programme has its pulses in the same places in each run. A thermostat does not."""
    if len(runs) < 2:
        return False
    shares = np.linspace(0, 1, 241)
    level, read = (
        np.array([run.power(level=level).means(shares * run.minutes) for run in runs])
        for level in (True, False)
    )
    pulses = read - level.mean(axis=0)
    own = float((pulses**2).sum())
    return float((pulses.sum(axis=0) ** 2).sum()) - own > 0.4 * own * (len(runs) - 1)


def _cycle(runs: Sequence[MeasuredRun], lead: Lead) -> Cycle | None:
    """The cycle of the runs that show one, if they take up half of the time."""
    cycling = [(run, run.form.beat) for run in runs if run.form and run.form.beat]
    if sum(run.minutes for run, _ in cycling) < 0.5 * sum(run.minutes for run in runs):
        return None
    figures = np.median([beat[:4] for _, beat in cycling], axis=0)
    seconds, level_kw, peak_kw, swing_kw = figures.round(4).tolist()
    cycles_a_piece = [
        (run.minutes - lead.length(run.minutes))
        * 60
        / beat.seconds
        / (run.order.quantity or np.inf)
        for run, beat in cycling
    ]
    course = np.mean([beat.course for _, beat in cycling], axis=0).round(3)
    per_piece = np.mean(np.abs(np.array(cycles_a_piece) - 1) < 0.15) > 0.7 and course.any()
    return Cycle(
        seconds=seconds,
        kwh=round(level_kw * seconds / 3600, 7),
        peak_kw=peak_kw,
        swing_kw=swing_kw,
        course=course.tolist() if per_piece else None,
    )


def _growth(runs: Sequence[MeasuredRun]) -> Growth | None:
    counted = [(run.order.quantity, run.minutes, run.kwh) for run in runs if run.order.quantity]
    typed = [(size, run.minutes, run.kwh) for run in runs if (size := run.order.typed_minutes)]
    for rows in (counted, typed):
        sizes, minutes, kwh = zip(*rows, strict=True) if rows else ((), (), ())
        if len(rows) >= 3 and max(sizes) >= 1.3 * min(sizes):
            time, energy = (
                [min(round(part, 7), LARGEST_NUMBER) for part in fit_line(sizes, values)]
                for values in (minutes, kwh)
            )
            return Growth(
                per="piece" if rows is counted else "typed minute",
                fixed_minutes=time[0],
                minutes_each=time[1],
                fixed_kwh=energy[0],
                kwh_each=energy[1],
            )
    return None


def _centre(values: Floats) -> float:
    """The mean, which is the more precise, but never far from the median, which is the safer."""
    median = np.median(values)
    return float(np.clip(values.mean(), 0.98 * median, 1.02 * median))


def _spread(values: Floats, weights: Floats | None = None) -> float | None:
    spread = seen(values.tolist(), None if weights is None else weights.tolist()).spread
    return None if spread is None else min(2.0, round(spread, 4))


def _seen(run: MeasuredRun, verdict: str) -> SeenRun:
    return SeenRun(
        start_ts=run.start_ts,
        minutes=round(run.minutes, 3),
        kwh=round(run.kwh, 6),
        profile_kw=run.power().means(minute_edges(run.minutes)).round(4).tolist(),
        set_aside=None if verdict == USED else verdict,
    )
