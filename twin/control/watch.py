"""The one assessment of the supply, from which the alerts, the verdict and re-plans all follow."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from twin.control.admission.admission import Admission
from twin.control.admission.guard import Pressure
from twin.control.floor.feeders import feeder_kw
from twin.control.floor.floor import Floor
from twin.control.floor.sensing import LIVE_SECONDS, load_kw
from twin.control.floor.supply import feeder_key
from twin.control.messages import Message
from twin.control.planning.billed_peaks import dearest_peak
from twin.control.planning.limits import Margin, learnt_margin, limits_to_keep
from twin.control.planning.residual import Residual, expected, residual
from twin.control.planning.risk import (
    JOBS_NAMED,
    Risk,
    feeder_risks,
    first_risk,
    kilowatts,
    look_ahead,
)
from twin.forecast import Forecast
from twin.model.arrays import Floats
from twin.telemetry import SITE, Reading

PLAN_LOOK_SECONDS, PLAN_LOOK_STEPS = 900, 10
"""The whole plan is looked at after the longer of these."""
FURTHEST_CURTAILMENT_MINUTES = 3 * 1440
FADED_STEPS = 10
"""A risk that we did not remove ourselves must be gone for this many steps before it clears."""
SURPRISE_SHARE = 0.35
"""A rise by this share of the demand limit is looked at at once."""
STAYING_SHARE = 0.5
"""An alert that is open stays so down to this share of the level that raised it."""


def forecast_minutes(floor: Floor, now_ts: float) -> float:
    """The forecast's length: as set, or longer to cover the curtailments that are known."""
    ends = [(each.to_ts - now_ts) / 60 for each in floor.state.supply.ahead(now_ts)]
    reach = min(max(ends, default=0), FURTHEST_CURTAILMENT_MINUTES)
    return max(floor.settings.forecast_minutes, reach)


@dataclass(frozen=True)
class PlanLook:
    """What the plan would come to if no start were held."""

    ts: float
    avoidable: Risk | None = None
    """A risk that moving work could remove."""
    risks: tuple[Risk, ...] = ()
    """Those that a person should know of, because holding starts may not remove them."""
    edges_ts: Floats | None = None
    chance: Floats | None = None
    """Per metering interval, the chance of such a breach of the site's limits."""
    broken_rule: str | None = None
    """A maximum wait that the work as it now stands would not keep."""
    new_peak: str | None = None
    """Where it would raise a demand charge."""


class Watch:
    """Judges the committed load at every step, and the whole plan now and then."""

    def __init__(self, floor: Floor, admission: Admission) -> None:
        self.floor, self.admission = floor, admission
        self.margin, self.plan = Margin(), PlanLook(-math.inf)
        self.risks: dict[str | None, Risk] = {}
        """By feeder, and None for the site."""
        self.unanswered: list[tuple[float, float]] = []
        """Spans in which the supply has changed and no new plan has answered that yet."""
        self._stale = self._has_news = True
        self._answered = False
        self._wavering_ts = -math.inf
        """When running work last put a standing limit at risk, which no plan can answer."""
        self._assessed_ts, self._surprise_kw = -math.inf, math.inf
        self._assessed_kw: dict[str, float] = {}

    @property
    def has_news(self) -> bool:
        return self._has_news

    def supply_changed(self, since_ts: float, until_ts: float, lowered: bool) -> None:
        """Judge a span that has just changed by the near level, however far off it is."""
        self.unanswered += [(since_ts, until_ts)] if lowered else []
        self._stale = self._has_news = True
        self._answered |= not lowered

    def work_changed(self, less: bool = False) -> None:
        self._stale = self._has_news = True
        self._answered |= less

    def plan_changed(self, by_search: bool = False) -> None:
        self._stale = True
        if by_search:
            self.unanswered, self._answered = [], not self.floor.state.line_ignores_plans

    def look_at_plan(self, now_ts: float) -> None:
        floor = self.floor
        every_seconds = max(PLAN_LOOK_SECONDS, PLAN_LOOK_STEPS * floor.settings.every_seconds)
        every_seconds = 120 if self.plan.risks else every_seconds
        if not self._stale and 0 <= now_ts - self.plan.ts < every_seconds:
            return
        self._stale = self._has_news = False
        base = residual(floor, expected(floor), now_ts, forecast_minutes(floor, now_ts))
        self.plan = PlanLook(now_ts, broken_rule=_broken_rule(base))
        if base.has_limit:
            self.plan = self._judge(base, look_ahead(floor, base), now_ts)
        self.plan = replace(self.plan, new_peak=dearest_peak(floor, base, now_ts))
        if not self.plan.risks:
            self.unanswered = []

    def _judge(self, base: Residual, outlook: Forecast, now_ts: float) -> PlanLook:
        floor, settings = self.floor, self.floor.settings
        edges_ts = base.origin_ts + outlook.interval_edges * 60
        news = np.zeros(len(edges_ts) - 1, bool)
        for since_ts, until_ts in self.unanswered:
            news |= (edges_ts[1:] > since_ts) & (edges_ts[:-1] < until_ts)
        near = news | (edges_ts[:-1] < now_ts + settings.watch_minutes * 60)
        levels = np.where(
            near, settings.risk_level, max(settings.risk_level, settings.far_risk_level)
        )
        self.margin = learnt_margin(floor, base, outlook)
        found = [first_risk(base, outlook, levels), *feeder_risks(base, outlook, levels)]
        if not any(found):
            return PlanLook(now_ts, broken_rule=self.plan.broken_rule)
        avoidable = next(filter(None, found[1:]), None)
        if found[0] and _is_avoidable(floor, base, outlook, outlook.chance > levels):
            avoidable = found[0]
        left_to_people = floor.state.line_ignores_plans | news | base.broken_intervals
        levels = np.where(left_to_people, levels, np.inf)
        found = [first_risk(base, outlook, levels), *feeder_risks(base, outlook, levels)]
        chance = np.where(outlook.chance > levels, outlook.chance, 0.0)
        risks = tuple(filter(None, found))
        return PlanLook(now_ts, avoidable, risks, edges_ts, chance, self.plan.broken_rule)

    def assess(self, now_ts: float) -> None:
        """Bring `risks` up to date: what is committed comes first, and then the plan."""
        self.risks = {each.feeder: each for each in self.plan.risks if each.to_ts > now_ts}
        committed = filter(None, (self._risk_of(each) for each in self.admission.pressures))
        for risk in sorted(committed, key=lambda each: -each.from_ts):
            self.risks[risk.feeder] = risk
            if not self.floor.state.supply.ahead(now_ts):
                self._wavering_ts = now_ts
        present_kw, limit_kw = (
            load_kw(self.floor, now_ts),
            self.floor.supply.now("limit_kw", now_ts),
        )
        until_ts = now_ts + self.floor.settings.every_seconds
        if present_kw is not None and present_kw > limit_kw and None not in self.risks:
            self.risks[None] = Risk(now_ts, until_ts, 1.0, "load", present_kw, limit_kw, [])
        for feeder in self.floor.scenario.feeders:
            kw = feeder_kw(self.floor, feeder, now_ts)
            cap_kw = self.floor.supply.now(feeder_key("limit_kw", feeder.id), now_ts)
            if kw > cap_kw and feeder.id not in self.risks:
                self.risks[feeder.id] = Risk(
                    now_ts, until_ts, 1.0, "feeder", kw, cap_kw, [], feeder.id
                )
        meters = self.floor.state.ledger.meters
        self._assessed_ts = now_ts
        self._assessed_kw = {name: meter.kw for name, meter in meters.items() if meter.reading_ts}
        demand_limit_kw = self.floor.supply.now("demand_limit_kw", now_ts)
        room_kw = min(limit_kw - (present_kw or 0.0), SURPRISE_SHARE * demand_limit_kw)
        self._surprise_kw = math.inf if None in self.risks else room_kw

    def is_surprised_by(self, reading: Reading, now_ts: float) -> bool:
        """Whether a reading has risen so far that the assessment should not wait for its turn."""
        assessed_kw = self._assessed_kw.get(reading.machine)
        if assessed_kw is None:
            return (
                reading.machine == SITE
                and reading.ts > now_ts - LIVE_SECONDS
                and now_ts > self._assessed_ts
            )
        return (
            reading.kw - assessed_kw > self._surprise_kw
            and now_ts >= max(reading.ts - 1, self._assessed_ts + 1)
            and reading.ts > self._assessed_ts
        )

    def _risk_of(self, pressure: Pressure) -> Risk | None:
        ceiling, floor, since_ts = pressure.ceiling, self.floor, self.admission.pressures_ts
        level = floor.settings.risk_level
        if floor.state.alerts.get(*_alert_name(ceiling.feeder)):
            level *= STAYING_SHARE
        risky = np.append(pressure.chance > level, False)
        if ceiling.what == "bill" or not risky.any():
            return None
        first = int(risky.argmax())
        last = first + int(risky[first:].argmin())
        worst = first + int((pressure.mean_kw - ceiling.limit_kw)[first:last].argmax())
        limit_kw = float(ceiling.limit_kw[worst])
        jobs = [job for job, on in self.admission.jobs if on in (ceiling.machines or (on,))]
        return Risk(
            from_ts=since_ts + float(ceiling.edges[first]) * 60,
            to_ts=since_ts + float(ceiling.edges[last]) * 60,
            chance=round(float(pressure.chance[first:last].max()), 3),
            what=ceiling.what,
            kw=float(max(pressure.mean_kw[worst], limit_kw + 0.5 * pressure.sd_kw[worst])),
            limit_kw=limit_kw,
            jobs=jobs[:JOBS_NAMED],
            feeder=ceiling.feeder,
        )

    def alerts(self, now_ts: float, action: str | None) -> list[Message]:
        """Raise or clear what the assessment calls for. `action` is what is being done about it."""
        floor, alerts, messages = self.floor, self.floor.state.alerts, []
        faded_seconds = FADED_STEPS * floor.settings.every_seconds
        self._answered &= not 0 <= now_ts - self._wavering_ts < faded_seconds
        for feeder in dict.fromkeys((None, *alerts.keys("feeder_at_risk"), *self.risks)):
            (kind, key), risk = _alert_name(feeder), self.risks.get(feeder)
            if risk is None:
                messages += alerts.clear(kind, now_ts, key, 0 if self._answered else faded_seconds)
                continue
            jobs = f" Jobs then: {', '.join(risk.jobs)}." if risk.jobs else ""
            messages += alerts.raise_(
                kind,
                f"{risk.words(floor, now_ts)}.{jobs}",
                now_ts,
                key,
                feeder=feeder,
                from_ts=risk.from_ts,
                to_ts=risk.to_ts,
                excess_kw=round(risk.kw - risk.limit_kw, 3),
                chance=risk.chance,
                jobs=risk.jobs,
                **({"action": action} if action else {}),
            )
        self._answered = False
        if text := self._futile_words():
            messages += alerts.raise_("cannot_shed", text, now_ts)
        else:
            messages += alerts.clear("cannot_shed", now_ts, calm_seconds=faded_seconds)
        if floor.state.line_ignores_plans:
            text = "The line starts work ahead of the plan. Forecasts now follow its own schedule."
            return messages + alerts.raise_("plan_ignored", text, now_ts)
        return messages + alerts.clear("plan_ignored", now_ts, calm_seconds=faded_seconds)

    def _futile_words(self) -> str | None:
        for ceiling in (each.ceiling for each in self.admission.pressures if self.floor.machines):
            if np.isinf(ceiling.kept_kw[:2]).all() and np.isfinite(ceiling.limit_kw[:2]).all():
                where = f"feeder {ceiling.feeder}" if ceiling.feeder else "the site"
                return (
                    f"With every machine at rest {where} draws {kilowatts(ceiling.rest_kw[1])}, "
                    f"which is over its {kilowatts(ceiling.limit_kw[1])} limit. Holding work "
                    "cannot keep the limit, so that has stopped."
                )
        return None


def _alert_name(feeder: str | None) -> tuple[str, str]:
    return ("feeder_at_risk", feeder) if feeder else ("supply_at_risk", "")


def _is_avoidable(floor: Floor, base: Residual, outlook: Forecast, risky: np.ndarray) -> bool:
    """Whether shedding could still do anything about the risky intervals."""
    limits = limits_to_keep(floor, base)
    over_demand = outlook.demand_samples_kw[:, risky] > limits.per_interval(base)[risky]
    return bool(over_demand.any() or (outlook.samples_kw > limits.per_step(base)).any())


def _broken_rule(base: Residual) -> str | None:
    problem, start = base.problem, base.schedule.start
    if "waits" not in problem.rules:
        return None
    latest = np.roll(base.end, 1) + problem.waits.max_steps
    latest[problem.jobs.first_operation[:-1]] = problem.waits.start_by
    late = [task for n in np.flatnonzero(start > latest) if (task := base.tasks[n])]
    return f"{late[0].job} would have waited too long" if late else None
