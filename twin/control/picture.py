"""Builds the view of the plant that pages and metrics show."""

from __future__ import annotations

import math

import numpy as np

from twin.control.floor.events import operation_view
from twin.control.floor.floor import Floor
from twin.control.floor.sensing import drawn_kwh, load_kw
from twin.control.floor.supply import finite
from twin.control.planning.projection import fit_offs
from twin.control.planning.request import off_views
from twin.control.planning.residual import Residual, expected, published, residual, wanted_offs
from twin.control.planning.risk import kilowatts, look_ahead
from twin.control.view import (
    ForecastView,
    IntervalView,
    MachineView,
    OffView,
    OperationView,
    Outlook,
    PlantView,
)
from twin.control.watch import Watch, forecast_minutes
from twin.forecast import Forecast
from twin.model.arrays import Floats
from twin.model.calendar import closed_spans, merge_spans
from twin.model.timebase import interval_start

DAY_SECONDS = 86_400


class Picture:
    """Keeps the full forecast until the state changes or a minute has passed."""

    def __init__(self, floor: Floor) -> None:
        self.floor = floor
        self._ahead: tuple[int, Residual, Forecast] | None = None

    def forget(self) -> None:
        self._ahead = None

    def view(self, watch: Watch, now_ts: float) -> PlantView:
        floor, state = self.floor, self.floor.state
        if self._ahead is None or self._ahead[0] != now_ts // 60:
            base = residual(floor, expected(floor), now_ts, forecast_minutes(floor, now_ts))
            self._ahead = int(now_ts // 60), base, look_ahead(floor, base)
        _, base, outlook = self._ahead
        present_kw, limit_kw = load_kw(floor, now_ts), finite(floor.supply.now("limit_kw", now_ts))
        interval = self._interval(base, outlook, present_kw, now_ts)
        verdict, headline = self._verdict(
            watch, _closest(floor, base, outlook, now_ts), present_kw, limit_kw, interval, now_ts
        )
        measured = state.ledger.load(now_ts - DAY_SECONDS)
        return PlantView(
            name=floor.scenario.name,
            timezone=floor.scenario.timezone,
            now_ts=now_ts,
            mode=state.mode,
            outlook=verdict,
            headline=headline,
            load_kw=present_kw,
            limit_kw=limit_kw,
            interval=interval,
            month_peak_kw=state.supply.month_peak_kw,
            month_peak_ts=state.supply.month_peak_ts,
            measured_ts=measured.ts.tolist(),
            measured_kw=measured.kw.round(3).tolist(),
            measured_limit_kw=_limits(floor.supply.at("limit_kw", measured.ts)),
            measured_demand_limit_kw=_limits(floor.supply.at("demand_limit_kw", measured.ts)),
            forecast=_forecast(base, outlook),
            curtailments=sorted(state.supply.curtailments.values(), key=lambda each: each.from_ts),
            machines=self._machines(now_ts),
            operations=[*state.recent_operations, *self._operations(base)],
            turn_offs=[*state.recent_offs, *self._turn_offs(base)],
            revision=state.revision.revision if state.revision else 0,
            alerts=[*reversed(state.alerts.raised.values()), *state.alerts.cleared],
            commands=state.recent_commands[-50:],
        )

    def _interval(
        self, base: Residual, outlook: Forecast, present_kw: float | None, now_ts: float
    ) -> IntervalView:
        floor, minutes = self.floor, self.floor.scenario.supply.demand_minutes
        start_ts = interval_start(now_ts, minutes, floor.timebase.zone)
        end_ts, drawn = start_ts + minutes * 60, drawn_kwh(floor, now_ts, now_ts)
        edges = base.problem.interval_edges(base.steps)
        index = min(
            len(edges) - 2, max(0, round(((start_ts - base.origin_ts) / 60 - edges[0]) / minutes))
        )
        limit_kw = float(base.problem.demand_limits(edges)[index])
        allowed_kw = min(
            (limit_kw * minutes / 60 - drawn) * 3600 / max(end_ts - now_ts, 60),
            floor.supply.now("limit_kw", now_ts),
        )
        return IntervalView(
            start_ts=start_ts,
            end_ts=end_ts,
            drawn_kwh=drawn,
            projected_kw=float(outlook.demand_mean_kw[index]),
            limit_kw=finite(limit_kw),
            free_kw=None if present_kw is None else finite(allowed_kw - present_kw),
            chance=float(outlook.chance[index]),
        )

    def _verdict(
        self,
        watch: Watch,
        closest: str,
        present_kw: float | None,
        limit_kw: float | None,
        interval: IntervalView,
        now_ts: float,
    ) -> tuple[Outlook, str]:
        floor, alerts = self.floor, self.floor.state.alerts
        alert = alerts.get("supply_at_risk")
        action = f" {alert.action}" if alert and alert.action else ""
        so_far_kw = interval.drawn_kwh * 3600 / (interval.end_ts - interval.start_ts)
        if present_kw is None:
            return "unknown", "No meter is reporting, so the forecast rests on the plan alone."
        if limit_kw is not None and present_kw > limit_kw:
            over = f"The load is {kilowatts(present_kw)} against a limit of {kilowatts(limit_kw)}."
            return "over", over + action
        if interval.limit_kw is not None and so_far_kw > interval.limit_kw:
            return (
                "over",
                f"This interval is already over its {kilowatts(interval.limit_kw)}.{action}",
            )
        if watch.risk:
            return "at_risk", f"{watch.risk.words(floor, now_ts)}.{action}"
        ahead = floor.state.supply.ahead(now_ts)
        if ahead and ahead[0].from_ts < now_ts + forecast_minutes(floor, now_ts) * 60:
            cap_kw = min(
                kw for kw in (ahead[0].limit_kw, ahead[0].demand_limit_kw) if kw is not None
            )
            since, until = (floor.clock(ts, now_ts) for ts in (ahead[0].from_ts, ahead[0].to_ts))
            return "safe", f"The plan keeps to {kilowatts(cap_kw)} from {since} to {until}.{action}"
        return "safe", closest + action

    def _machines(self, now_ts: float) -> list[MachineView]:
        floor, views = self.floor, []
        zone, window = floor.timebase.zone, (now_ts - DAY_SECONDS, now_ts + 2 * DAY_SECONDS)
        plant_closed = closed_spans(floor.scenario.shifts, zone, *window)
        for name, machine in floor.machines.items():
            record, meter = floor.state.machines[name], floor.state.ledger.meter(name)
            current, own = floor.running(name), machine.shifts
            closed = plant_closed if own is None else closed_spans(own, zone, *window)
            given = [(floor.timebase.ts(a), floor.timebase.ts(b)) for a, b in machine.unavailable]
            views.append(
                MachineView(
                    id=name,
                    state=floor.machine_state(name, now_ts),
                    kw=None if meter.reading_ts is None else meter.kw,
                    reading_ts=meter.reading_ts,
                    stale=floor.reading_kw(name, now_ts) is None
                    and name not in floor.settings.unmetered,
                    job=record.run.job if record.run else None,
                    operation=current[1].number if current else None,
                    may_turn_off=machine.turn_off is not None,
                    off_until_ts=record.switch.ready_ts,
                    unavailable=merge_spans(
                        (max(a, window[0]), min(b, window[1])) for a, b in closed + given
                    ),
                )
            )
        return views

    def _operations(self, base: Residual) -> list[OperationView]:
        """Each open operation where it is expected. All of a job that will end late are late."""
        jobs, book, end = base.problem.jobs, self.floor.state.book, base.end
        late = end[jobs.first_operation[1:] - 1] * base.problem.step_minutes > jobs.due_minute
        return [
            operation_view(
                self.floor,
                book.orders[task.job],
                task,
                task.started_ts if task.state == "running" else base.ts(start),
                base.ts(end[index]),
                late=bool(late[base.problem.operations.job[index]]),
            )
            for index, (task, start) in enumerate(zip(base.tasks, base.schedule.start, strict=True))
            if task and task.job in book.orders
        ]

    def _turn_offs(self, base: Residual) -> list[OffView]:
        state = self.floor.state
        under_way = {
            name: OffView(
                machine=name, off_ts=record.switch.since_ts, ready_ts=record.switch.ready_ts
            )
            for name, record in state.machines.items()
            if record.switch.state == "off" and record.switch.since_ts
        }
        wanted = wanted_offs(self.floor, published(self.floor), base.problem, base.origin_ts)
        offs = tuple(fit_offs(base.problem, base.schedule, wanted))
        planned = off_views(base, base.schedule._replace(turn_offs=offs))
        coming = [
            off
            for off in planned
            if (off.ready_ts or math.inf) > base.origin_ts
            and not (off.machine in under_way and off.off_ts <= base.origin_ts)
        ]
        return [*under_way.values(), *coming]


def _closest(floor: Floor, base: Residual, outlook: Forecast, now_ts: float) -> str:
    """Where the forecast comes nearest to a limit, in words."""
    problem = base.problem
    edges = problem.interval_edges(base.steps)
    step_minutes = np.arange(base.steps) * problem.step_minutes
    candidates = []
    for what, kw, limit_kw, minutes in (
        ("demand", outlook.demand_mean_kw, problem.demand_limits(edges), edges),
        ("load", outlook.median_kw, problem.supply(base.steps).limit_kw, step_minutes),
    ):
        at = int(np.argmin(limit_kw - kw))
        when = floor.clock(base.origin_ts + minutes[at] * 60, now_ts)
        if math.isfinite(limit_kw[at]):
            words = f"{kilowatts(kw[at])} of {kilowatts(limit_kw[at])}, at {when}"
            candidates.append((limit_kw[at] - kw[at], f"The {what} comes closest with {words}."))
    return min(candidates, default=(0, "No limit is in force."))[1]


def _limits(values: Floats) -> list[float | None]:
    return [finite(value) for value in values.tolist()]


def _forecast(base: Residual, outlook: Forecast) -> ForecastView:
    problem = base.problem
    edges = problem.interval_edges(base.steps)
    interval = problem.interval_of_steps(base.steps)
    return ForecastView(
        start_ts=base.origin_ts,
        step_seconds=problem.scenario.step_seconds,
        low_kw=np.round(outlook.low_kw, 3).tolist(),
        median_kw=np.round(outlook.median_kw, 3).tolist(),
        high_kw=np.round(outlook.high_kw, 3).tolist(),
        limit_kw=_limits(problem.supply(base.steps).limit_kw),
        demand_limit_kw=_limits(problem.demand_limits(edges)[interval]),
        chance=outlook.chance[interval].tolist(),
    )
