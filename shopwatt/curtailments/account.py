"""Each past curtailment: whether it was kept, the energy that was cut, and the lateness."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from shopwatt.assess.metered_load import metered_load
from shopwatt.assess.meters import SiteMeters
from shopwatt.assess.readings import Readings
from shopwatt.curtailments.baseline import (
    LEAST_KNOWN_SHARE,
    LOOK_BACK_DAYS,
    RULE,
    LoadByMinute,
    minutes_of,
)
from shopwatt.curtailments.results import CurtailmentAccount, CurtailmentAccounts, Lateness
from simulator.limits import KnownCurtailment, Limits
from simulator.results import PolicyRun
from twin.control.inputs import Noticed
from twin.model.arrays import Floats
from twin.model.calendar import Span
from twin.model.scenario import Scenario
from twin.model.timebase import interval_start
from twin.tariff.local_time import DAY_SECONDS
from twin.telemetry import feeder_meter

SHOWN_SECONDS = 3 * 3600
"""The load is shown for this long before and after a curtailment."""
_TOLERANCE_KW = 0.005
_LATENESS_RULE = (
    "Lateness is an estimate. The jobs that met a curtailment are held against a replay in which "
    "they start as they were ordered, up to a day after its end. Whatever else held them back in "
    "those hours counts too."
)


class Curtailed(NamedTuple):
    """One curtailment, with each version of it that came into force."""

    versions: list[KnownCurtailment]
    known_ts: float

    @property
    def span(self) -> Span:
        since_ts = min(cut.curtailment.from_ts for cut in self.versions)
        return since_ts, max(cut.until_ts for cut in self.versions)

    @property
    def feeder(self) -> str | None:
        return self.versions[-1].curtailment.feeder


def curtailments_in(scenario: Scenario, notices: Sequence[Noticed]) -> list[Curtailed]:
    """Those that came into force, the latest first. A later version holds from when it came."""
    versions = defaultdict(list)
    for feeder in (None, *scenario.feeders):
        for cut in Limits(scenario, notices, feeder).cuts:
            versions[cut.curtailment.id or cut.curtailment.model_dump_json()].append(cut)
    found = []
    for first, *later in versions.values():
        own = [first]
        for cut in later:
            since = {"from_ts": max(cut.curtailment.from_ts, cut.known_ts)}
            own.append(cut._replace(curtailment=cut.curtailment.model_copy(update=since)))
        if in_force := [cut for cut in own if cut.curtailment.from_ts < cut.until_ts]:
            found.append(Curtailed(in_force, first.known_ts))
    return sorted(found, key=lambda each: -each.span[0])


def accounts(
    scenario: Scenario,
    readings: Readings,
    meters: SiteMeters,
    every: Sequence[Curtailed],
    wanted: Sequence[Curtailed],
) -> CurtailmentAccounts:
    """Those of the `wanted` curtailments, without their lateness."""
    spans, loads = [each.span for each in every], {}
    for feeder in {each.feeder for each in wanted}:
        own = meters if feeder is None else _behind(feeder, scenario, readings)
        since_ts = min(each.span[0] for each in wanted) - (2 * LOOK_BACK_DAYS + 1) * DAY_SECONDS
        until_ts = max(each.span[1] for each in wanted) + SHOWN_SECONDS
        by_minute = scenario.supply.model_copy(update={"demand_minutes": 1})
        if feeder:
            by_minute = by_minute.model_copy(update={"base_kw": None, "generation_kw": None})
        minutely = scenario.model_copy(update={"supply": by_minute})
        load = metered_load(readings, own, minutely, since_ts, until_ts)
        kw = load.energy.kwh * 3600 / load.known_seconds
        holidays = [*scenario.holidays, *scenario.tariff.holidays]
        loads[feeder] = LoadByMinute(load.start_ts, kw, scenario.zone, holidays, spans)
    notes = [] if meters.main else ["There is no main meter, so the load is the machines’ sum."]
    return CurtailmentAccounts(
        name=scenario.name,
        timezone=scenario.timezone,
        rules=[RULE, _LATENESS_RULE],
        curtailments=[_account(each, loads[each.feeder], scenario) for each in wanted],
        notes=notes,
    )


def lateness(
    span: Span, scenario: Scenario, recorded: PolicyRun, uncontrolled: PolicyRun
) -> Lateness:
    """That of the jobs which, with no control, would have been under way in `span`."""

    def reach(course: PolicyRun) -> dict[str, Span]:
        found: dict[str, Span] = {}
        for run in course.operations:
            since_ts, until_ts = found.get(run.job, (math.inf, -math.inf))
            found[run.job] = min(since_ts, run.start_ts), max(until_ts, run.end_ts)
        return found

    real, free = reach(recorded), reach(uncontrolled)
    due_ts = {job.id: scenario.timebase.ts(job.due) for job in scenario.jobs if job.due is not None}
    met = [job for job in real if job in free and free[job][0] < span[1] and real[job][1] > span[0]]
    delays = [real[job][1] - free[job][1] for job in met]
    late = [max(0.0, real[job][1] - max(due_ts[job], free[job][1])) for job in met if job in due_ts]
    return Lateness(
        jobs=len(met),
        delayed_jobs=sum(seconds >= 60 for seconds in delays),
        longest_delay_minutes=round(max([0.0, *delays]) / 60, 1),
        later_jobs=sum(seconds >= 60 for seconds in late),
        tardiness_minutes=round(sum(late) / 60, 1),
    )


def _behind(feeder: str, scenario: Scenario, readings: Readings) -> SiteMeters:
    """A feeder's own meter, or else its machines."""
    if feeder_meter(feeder) in readings.names:
        return SiteMeters((feeder_meter(feeder),), None, ())
    machines = next(each.machines for each in scenario.feeders if each.id == feeder)
    return SiteMeters((), None, tuple(name for name in machines if name in readings.names))


def _account(curtailed: Curtailed, load: LoadByMinute, scenario: Scenario) -> CurtailmentAccount:
    span, last = curtailed.span, curtailed.versions[-1].curtailment
    ts = minutes_of((span[0] - SHOWN_SECONDS, span[1] + SHOWN_SECONDS))
    inside = (ts + 30 > span[0]) & (ts + 30 <= span[1])
    kw, baseline = load.at(ts), load.baseline(ts, span, curtailed.known_ts)
    is_seen = inside.any() and np.isfinite(kw[inside]).mean() >= LEAST_KNOWN_SHARE
    excess_kw = _excess_kw(curtailed.versions, load, scenario)
    both = inside & np.isfinite(kw + (baseline.kw if baseline else 0))
    error = load.error(span, curtailed.known_ts) if baseline else None
    kwh = float(kw[both].sum() / 60)
    baseline_kwh = float(baseline.kw[both].sum() / 60) if baseline and is_seen else None
    kept = None
    if excess_kw is not None and (is_seen or excess_kw > _TOLERANCE_KW):
        kept = excess_kw <= _TOLERANCE_KW
    return CurtailmentAccount(
        from_ts=span[0],
        to_ts=span[1],
        feeder=last.feeder,
        limit_kw=last.limit_kw,
        demand_limit_kw=last.demand_limit_kw,
        kept=kept,
        excess_kw=round(max(0.0, excess_kw or 0.0), 3),
        kwh=round(kwh, 3) if is_seen else None,
        baseline_kwh=None if baseline_kwh is None else round(baseline_kwh, 3),
        cut_kwh=None if baseline_kwh is None else round(baseline_kwh - kwh, 3),
        baseline_days=baseline.days if baseline else 0,
        baseline_scale=round(baseline.scale, 4) if baseline else 1,
        error_days=error.days if error else 0,
        error_kwh=round(error.mean_kwh, 3) if error else None,
        error_share=round(error.share, 4) if error else None,
        bias_kwh=round(error.bias_kwh, 3) if error else None,
        curves_from_ts=float(ts[0]),
        load_kw=_or_none(kw),
        baseline_kw=_or_none(baseline.kw) if baseline else [],
    )


def _excess_kw(
    versions: Iterable[KnownCurtailment], load: LoadByMinute, scenario: Scenario
) -> float | None:
    """The most by which a minute or a metering interval was over. None if none can be judged."""
    excesses, minutes = [np.empty(0)], scenario.supply.demand_minutes
    for curtailment, _, until_ts in versions:
        since_ts = curtailment.from_ts
        if curtailment.limit_kw is not None:
            whole_ts = np.arange(math.ceil(since_ts / 60) * 60, until_ts - 59, 60.0)
            excesses.append(load.at(whole_ts) - curtailment.limit_kw)
        if curtailment.demand_limit_kw is not None:
            opened_ts = interval_start(since_ts, minutes, scenario.zone)
            opens = np.arange(opened_ts, until_ts, minutes * 60.0)
            ts = opens[opens >= since_ts, None] + 60.0 * np.arange(minutes)
            kw = np.nan_to_num(load.at(ts.ravel())).reshape(ts.shape)
            excesses.append(kw.mean(axis=1) - curtailment.demand_limit_kw)
    excess_kw = np.concatenate(excesses)
    return float(np.nanmax(excess_kw)) if np.isfinite(excess_kw).any() else None


def _or_none(kw: Floats) -> list[float | None]:
    return [None if math.isnan(each) else each for each in kw.round(2).tolist()]
