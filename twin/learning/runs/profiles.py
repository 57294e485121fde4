"""Sums a ledger up as profiles, and says when one has drifted."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from twin.learning.prediction.phases import Trace, usual_lead
from twin.learning.readings import minute_edges
from twin.learning.records import VARIED_SPREAD, Cycle, Drift, Profile, SeenRun, snapped_minutes
from twin.learning.runs.judging import Judged, judge, kinds, rise
from twin.learning.runs.ledger import USED, Ledger, Run
from twin.learning.runs.order import Key
from twin.learning.runs.shape import shared_shape
from twin.model.arrays import Floats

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
    machine: str, key: Key, runs: Sequence[Run], judged: Judged, counts: Counter[str]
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
    traces = _traces(traced, minutes)
    shown = [(run, why) for run, why in zip(runs, judged.verdicts, strict=True) if run.trace]
    return Profile(
        machine=machine,
        product=key.product,
        operation=key.operation,
        variant=key.variant,
        runs=counts[USED],
        set_aside={why: count for why, count in sorted(counts.items()) if why != USED},
        minutes=minutes,
        kwh=round(kwh, 6),
        profile_kw=shared_shape(traces, snapped_minutes(minutes), kwh).round(5).tolist(),
        minutes_spread=_spread(all_minutes),
        kw_spread=_spread(all_kwh / all_minutes),
        cycle=_cycle(traced),
        samples=[run.sample for run in current],
        recent=[_seen(run, why) for run, why in shown[-_SHOWN_RUNS:]],
    )


def _traces(runs: Sequence[Run], minutes: float) -> list[Trace]:
    """The runs' power without cycles. A run of another size is brought to this length."""
    lead = usual_lead([run.sample for run in runs])
    least_minutes = min(minutes, max(run.minutes for run in runs)) / 3
    traces = [run.power(level=True) for run in runs if run.minutes >= least_minutes]
    return [
        each.resized(minutes, lead) if abs(each.minutes / minutes - 1) > VARIED_SPREAD else each
        for each in traces
    ]


def _cycle(runs: Sequence[Run]) -> Cycle | None:
    """The cycle of the runs that show one, if they take up half of the time."""
    cycling = [(run.minutes, *run.form[2:5]) for run in runs if run.form and run.form.cycle_seconds]
    if sum(each[0] for each in cycling) < 0.5 * sum(run.minutes for run in runs):
        return None
    _, seconds, peak_kw, swing_kw = np.median(cycling, axis=0).round(4).tolist()
    return Cycle(seconds=seconds, peak_kw=max(0, peak_kw), swing_kw=swing_kw)


def _centre(values: Floats) -> float:
    """The mean, which is the more precise, but never far from the median, which is the safer."""
    median = np.median(values)
    return float(np.clip(values.mean(), 0.98 * median, 1.02 * median))


def _spread(values: Floats) -> float | None:
    if len(values) < 2 or not values.any():
        return None
    return min(2.0, round(float(values.std(ddof=1) / values.mean()), 4))


def _seen(run: Run, verdict: str) -> SeenRun:
    return SeenRun(
        start_ts=run.start_ts,
        minutes=round(run.minutes, 3),
        kwh=round(run.kwh, 6),
        profile_kw=run.power().means(minute_edges(run.minutes)).round(4).tolist(),
        set_aside=None if verdict == USED else verdict,
    )
