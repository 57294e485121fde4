"""Keeps watch on the supply, and raises and clears its alerts."""

from __future__ import annotations

import numpy as np

from twin.control.floor.floor import Floor
from twin.control.floor.sensing import load_kw
from twin.control.messages import Message
from twin.control.planning.limits import Limits, Margin, learnt_margin, limits_to_keep
from twin.control.planning.residual import Residual, expected, residual
from twin.control.planning.risk import Risk, first_risk, has_limit, look_ahead
from twin.forecast import Forecast

FAR_EVERY_SECONDS = 1800
CALM_SHARE = 0.95
CALM_LOOK_SECONDS = 300
"""While every course stays under that share of the limits, a look is good for this long."""
FURTHEST_CURTAILMENT_MINUTES = 3 * 1440
CALM_STEPS = 5
"""A cause must be gone for this many steps before its alert clears."""
FADED_STEPS = 15
"""The same for a risk that no new plan has answered, which more often comes back."""


def forecast_minutes(floor: Floor, now_ts: float) -> float:
    """The forecast's length: as set, or longer to cover the curtailments that are known."""
    ends = [(each.to_ts - now_ts) / 60 for each in floor.state.supply.ahead(now_ts)]
    reach = min(max(ends, default=0), FURTHEST_CURTAILMENT_MINUTES)
    return max(floor.settings.forecast_minutes, reach)


def _calm_ahead(base: Residual, outlook: Forecast, now_ts: float) -> tuple[float, float] | None:
    """Now and a load to watch for, if for a while no course of the forecast comes near a limit."""
    problem = base.problem
    soon = problem.grid.up((now_ts - base.origin_ts + CALM_LOOK_SECONDS) / 60) + 1
    limit_kw = problem.supply(base.steps).limit_kw
    demand_limit_kw = problem.demand_limits(outlook.interval_edges)
    if (outlook.samples_kw > CALM_SHARE * limit_kw).any() or (
        outlook.demand_samples_kw > CALM_SHARE * demand_limit_kw
    ).any():
        return None
    lowest_kw = min(limit_kw.min(), demand_limit_kw.min())
    return now_ts, float(outlook.samples_kw[:, :soon].max() + (1 - CALM_SHARE) / 2 * lowest_kw)


class Watch:
    """Looks a little way ahead at every step, and all the way now and then."""

    def __init__(self, floor: Floor) -> None:
        self.floor = floor
        self.risk: Risk | None = None
        self.avoidable = False
        """Whether shedding could still do anything about a risk."""
        self.near: tuple[Residual, Forecast, Limits] | None = None
        self.margin = Margin()
        self._far: Risk | None = None
        self._far_ts: float | None = None
        self._far_avoidable = self._answered = False
        self._calm: tuple[float, float] | None = None
        self._closely: list[tuple[float, float]] = [(0.0, np.inf)]

    @property
    def has_news(self) -> bool:
        return bool(self._closely)

    def look_closely(self, since_ts: float, until_ts: float) -> None:
        """Judge a span that has just changed by the near level, however far off it is."""
        self._closely.append((since_ts, until_ts))

    def stir(self) -> None:
        """Look again at the next step, however calm it was."""
        self._calm = None

    def plan_changed(self, by_search: bool = False) -> None:
        self._far_ts = None
        self._answered |= by_search and not self.floor.state.line_ignores_plans

    def look(self, now_ts: float) -> None:
        floor, settings = self.floor, self.floor.settings
        self.near, self.risk, self.avoidable = None, None, False
        if not self._is_still_calm(now_ts):
            base = residual(floor, expected(floor), now_ts, settings.watch_minutes, near=True)
            outlook, limits = look_ahead(floor, base), limits_to_keep(floor, base)
            self.near = base, outlook, limits
            self.risk = first_risk(base, outlook, self._levels(base, now_ts))
            self.avoidable = self._is_avoidable(base, outlook, limits, now_ts)
            self._calm = _calm_ahead(base, outlook, now_ts)
        far_seconds: float = FAR_EVERY_SECONDS
        if not (self.risk or self._far) and floor.state.alerts.get("supply_at_risk"):
            # The alert is about to clear, and the next far look must not just raise it again.
            far_seconds = min(far_seconds, (CALM_STEPS - 1) * settings.every_seconds)
        stale = self._far_ts is None or not 0 <= now_ts - self._far_ts < far_seconds
        if stale or self._closely:
            self._look_far(now_ts)
        if self._far and self._far.to_ts <= now_ts + settings.watch_minutes * 60:
            self._far = None
        self.risk = self.risk or self._far
        self.avoidable |= self._far is not None and self._far_avoidable

    def _is_still_calm(self, now_ts: float) -> bool:
        """Whether the last look still shows that there is nothing to look for."""
        if self._calm is None or self._closely or self._far_ts is None:
            return False
        since_ts, ceiling_kw = self._calm
        present_kw = load_kw(self.floor, now_ts) or 0.0
        return 0 <= now_ts - since_ts < CALM_LOOK_SECONDS and present_kw <= ceiling_kw

    def _look_far(self, now_ts: float) -> None:
        floor = self.floor
        base = residual(floor, expected(floor), now_ts, forecast_minutes(floor, now_ts))
        self._far, self._far_ts = None, now_ts
        if has_limit(base):
            outlook, limits = look_ahead(floor, base), limits_to_keep(floor, base)
            self._far = first_risk(base, outlook, self._levels(base, now_ts))
            self._far_avoidable = self._is_avoidable(base, outlook, limits, now_ts)
            self.margin = learnt_margin(floor, base, outlook)
        self._closely = []

    def _levels(self, base: Residual, now_ts: float) -> np.ndarray:
        settings = self.floor.settings
        edges_ts = base.origin_ts + base.problem.interval_edges(base.steps) * 60
        close = edges_ts[:-1] < now_ts + settings.watch_minutes * 60
        for since_ts, until_ts in self._closely:
            close |= (edges_ts[1:] > since_ts) & (edges_ts[:-1] < until_ts)
        return np.where(
            close, settings.risk_level, max(settings.risk_level, settings.far_risk_level)
        )

    def _is_avoidable(
        self, base: Residual, outlook: Forecast, limits: Limits, now_ts: float
    ) -> bool:
        risky = outlook.chance > self._levels(base, now_ts)
        if not risky.any():
            return False
        over_demand = outlook.demand_samples_kw[:, risky] > limits.per_interval(base)[risky]
        return bool(over_demand.any() or (outlook.samples_kw > limits.per_step(base)).any())

    def alerts(self, now_ts: float, action: str | None) -> list[Message]:
        """Raise or clear what the last look calls for. `action` is what is being done about it."""
        floor, alerts, risk = self.floor, self.floor.state.alerts, self.risk
        calm_seconds = CALM_STEPS * floor.settings.every_seconds
        if risk is None:
            steps = CALM_STEPS if self._answered else FADED_STEPS
            gone_seconds = steps * floor.settings.every_seconds
            messages = alerts.clear("supply_at_risk", now_ts, calm_seconds=gone_seconds)
        else:
            self._answered = False
            jobs = f" Jobs then: {', '.join(risk.jobs)}." if risk.jobs else ""
            messages = alerts.raise_(
                "supply_at_risk",
                f"{risk.words(floor, now_ts)}.{jobs}",
                now_ts,
                from_ts=risk.from_ts,
                to_ts=risk.to_ts,
                excess_kw=round(risk.kw - risk.limit_kw, 3),
                chance=risk.chance,
                jobs=risk.jobs,
                **({"action": action} if action else {}),
            )
        if futile := self.near and self.near[2].futile:
            text = f"{futile} Shedding cannot keep the limit, so it has stopped."
            messages += alerts.raise_("cannot_shed", text, now_ts)
        else:
            messages += alerts.clear("cannot_shed", now_ts, calm_seconds=calm_seconds)
        if floor.state.line_ignores_plans:
            text = "The line starts work ahead of the plan. Forecasts now follow its own schedule."
            return messages + alerts.raise_("plan_ignored", text, now_ts)
        return messages + alerts.clear("plan_ignored", now_ts, calm_seconds=calm_seconds)
