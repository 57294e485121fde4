"""Builds the view of the plant that pages and metrics show."""

from __future__ import annotations

import math

import numpy as np

from twin.accounting.layout import lay_out, load_numbers
from twin.control.admission.permits import Permits
from twin.control.billing import bill_view
from twin.control.floor.feeders import feeder_kw
from twin.control.floor.floor import Floor
from twin.control.floor.progress import operation_view
from twin.control.floor.sensing import drawn_kwh, load_kw
from twin.control.floor.supply import capacity_key, feeder_key, finite
from twin.control.planning.projection import fit_offs
from twin.control.planning.request import off_views
from twin.control.planning.residual import Residual, expected, published, residual, wanted_offs
from twin.control.planning.risk import look_ahead
from twin.control.verdict import chance_by_interval, verdict
from twin.control.view import (
    FeederView,
    ForecastView,
    IntervalView,
    MachineView,
    OffView,
    OperationView,
    PlantView,
    ResourceView,
)
from twin.control.watch import Watch, forecast_minutes
from twin.forecast import Forecast
from twin.model.arrays import Floats
from twin.model.calendar import merge_spans
from twin.model.timebase import interval_start
from twin.telemetry import feeder_meter

DAY_SECONDS = 86_400


class PlantViews:
    """Keeps the full forecast until the state changes or a minute has passed."""

    def __init__(self, floor: Floor, watch: Watch, permits: Permits) -> None:
        self.floor, self.watch, self.permits = floor, watch, permits
        self._ahead: tuple[int, Residual, Forecast, Residual] | None = None

    def forget(self) -> None:
        self._ahead = None

    def ahead(self, now_ts: float) -> tuple[Residual, Forecast]:
        """What the line is expected to do, holds included, and the forecast of that."""
        floor = self.floor
        if self._ahead is None or self._ahead[0] != now_ts // 60:
            floor.site.update(now_ts)
            free = residual(floor, expected(floor), now_ts, forecast_minutes(floor, now_ts))
            base = free if floor.state.line_ignores_plans else free.guarded
            self._ahead = int(now_ts // 60), base, look_ahead(floor, base, free), free
        return self._ahead[1:3]

    @property
    def unguarded(self) -> Residual | None:
        """The same as the latest `ahead`, if no start were held."""
        return self._ahead[3] if self._ahead else None

    def view(self, now_ts: float) -> PlantView:
        floor, state = self.floor, self.floor.state
        base, outlook = self.ahead(now_ts)
        present_kw, limit_kw = load_kw(floor, now_ts), finite(floor.supply.now("limit_kw", now_ts))
        chance = chance_by_interval(self.watch, base.origin_ts + outlook.interval_edges * 60)
        interval = self._interval(base, outlook, chance, present_kw, now_ts)
        judged = verdict(self.watch, base, outlook, interval, now_ts)
        measured = state.ledger.load(now_ts - DAY_SECONDS)
        peak = floor.account.site_peak(now_ts)
        return PlantView(
            name=floor.scenario.name,
            timezone=floor.scenario.timezone,
            now_ts=now_ts,
            mode=state.mode,
            outlook=judged.outlook,
            title=judged.title,
            headline=judged.headline,
            load_kw=present_kw,
            limit_kw=limit_kw,
            interval=interval,
            month_peak_kw=peak.kw,
            month_peak_ts=peak.ts,
            bill=bill_view(floor, now_ts),
            measured_ts=measured.ts.tolist(),
            measured_kw=measured.kw.round(3).tolist(),
            measured_limit_kw=_limits(floor.supply.at("limit_kw", measured.ts)),
            measured_demand_limit_kw=_limits(floor.supply.at("demand_limit_kw", measured.ts)),
            forecast=_forecast(base, outlook, chance),
            curtailments=sorted(state.supply.curtailments.values(), key=lambda each: each.from_ts),
            machines=self._machines(now_ts),
            feeders=self._feeders(base, outlook, now_ts),
            resources=self._resources(now_ts),
            operations=[*state.recent_operations, *self._presumed(), *self._operations(base)],
            turn_offs=[*state.recent_offs, *self._turn_offs(base)],
            revision=state.revision.revision if state.revision else 0,
            alerts=[*reversed(state.alerts.raised.values()), *state.alerts.cleared],
            commands=state.recent_commands[-50:],
        )

    def _interval(
        self,
        base: Residual,
        outlook: Forecast,
        chance: Floats,
        present_kw: float | None,
        now_ts: float,
    ) -> IntervalView:
        floor, minutes = self.floor, self.floor.scenario.supply.demand_minutes
        start_ts = interval_start(now_ts, minutes, floor.timebase.zone)
        end_ts, drawn = start_ts + minutes * 60, drawn_kwh(floor, now_ts, now_ts)
        edges = base.problem.interval_edges(base.steps)
        index = min(
            len(edges) - 2, max(0, round(((start_ts - base.origin_ts) / 60 - edges[0]) / minutes))
        )
        limit_kw = float(base.problem.demand_limits(edges)[index])
        projected_kw, admission = float(outlook.demand_mean_kw[index]), self.watch.admission
        if admission.pressures and start_ts <= admission.pressures_ts < end_ts:
            # What has been committed is known more exactly than the plan's forecast has it.
            committed_kw = float(admission.pressures[0].mean_kw[0])
            ignored = floor.state.line_ignores_plans
            projected_kw = max(
                committed_kw, projected_kw if ignored else min(projected_kw, limit_kw)
            )
        allowed_kw = min(
            (limit_kw * minutes / 60 - drawn) * 3600 / max(end_ts - now_ts, 60),
            floor.supply.now("limit_kw", now_ts),
        )
        return IntervalView(
            start_ts=start_ts,
            end_ts=end_ts,
            drawn_kwh=drawn,
            projected_kw=projected_kw,
            limit_kw=finite(limit_kw),
            free_kw=None if present_kw is None else finite(allowed_kw - present_kw),
            chance=float(chance[index]),
        )

    def _machines(self, now_ts: float) -> list[MachineView]:
        floor, views = self.floor, []
        window = now_ts - DAY_SECONDS, now_ts + 2 * DAY_SECONDS
        for name, machine in floor.machines.items():
            record, meter = floor.state.machines[name], floor.state.ledger.meter(name)
            current, closed = floor.running(name), floor.calendars[name].closed(*window)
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
                    operation_id=current[0].operation(current[1]).id if current else None,
                    presumed=record.run is not None and not record.run.booked,
                    paused=record.run is not None and not floor.is_working_time(name, now_ts),
                    permit=self.permits.latest.get(name),
                    may_turn_off=machine.turn_off is not None,
                    off_until_ts=record.switch.ready_ts,
                    unavailable=merge_spans(
                        (max(a, window[0]), min(b, window[1])) for a, b in closed + given
                    ),
                )
            )
        return views

    def _feeders(self, base: Residual, outlook: Forecast, now_ts: float) -> list[FeederView]:
        floor, views = self.floor, []
        limits_kw = base.problem.feeders(base.steps).limit_kw
        for feeder, samples_kw, limit_kw in zip(
            floor.scenario.feeders, outlook.feeder_samples_kw, limits_kw, strict=True
        ):
            low_kw, median_kw, high_kw = np.quantile(samples_kw, [0.05, 0.5, 0.95], axis=0).round(3)
            views.append(
                FeederView(
                    id=feeder.id,
                    machines=feeder.machines,
                    kw=feeder_kw(floor, feeder, now_ts),
                    metered=floor.reading_kw(feeder_meter(feeder.id), now_ts) is not None,
                    limit_kw=finite(floor.supply.now(feeder_key("limit_kw", feeder.id), now_ts)),
                    at_risk=floor.state.alerts.get("feeder_at_risk", feeder.id) is not None,
                    low_kw=low_kw.tolist(),
                    median_kw=median_kw.tolist(),
                    high_kw=high_kw.tolist(),
                    forecast_limit_kw=_limits(limit_kw),
                )
            )
        return views

    def _resources(self, now_ts: float) -> list[ResourceView]:
        floor, now = self.floor, np.array([now_ts])
        return [
            ResourceView(
                id=resource.id,
                capacity=floor.supply.now(capacity_key(resource.id), now_ts),
                usual_capacity=floor.supply.at(capacity_key(resource.id), now, curtailed=False)[0],
                changes=[
                    each for each in floor.state.supply.capacities if each.resource == resource.id
                ],
            )
            for resource in floor.scenario.resources
        ]

    def _presumed(self) -> list[OperationView]:
        """The operations that are presumed done, or that a later start seems to have passed."""
        views = []
        for order in self.floor.state.book.orders.values():
            for task in order.tasks[: order.begun]:
                if task.confirmed_done or (task.state == "running" and task.number == order.begun):
                    continue
                end_ts = task.finished_ts or order.tasks[order.begun - 1].started_ts
                minutes = self.floor.mode_in_use(order, task).run_minutes
                start_ts = task.started_ts or end_ts - minutes * 60
                views.append(operation_view(self.floor, order, task, start_ts, end_ts))
                views[-1].quantity = order.job.quantity
        return views

    def _operations(self, base: Residual) -> list[OperationView]:
        """Each open operation where it is expected. All of a job that will end late are late."""
        problem, book, end = base.problem, self.floor.state.book, base.end
        late = (
            end[problem.jobs.first_operation[1:] - 1] * problem.step_minutes
            > problem.jobs.due_minute
        )
        layout, views = lay_out(problem, base.schedule), []
        loads = load_numbers(problem, base.schedule, layout)
        for index, (task, start) in enumerate(zip(base.tasks, base.schedule.start, strict=True)):
            if task and task.job in book.orders:
                start_ts = task.started_ts if task.state == "running" else base.ts(start)
                is_late = bool(late[problem.operations.job[index]])
                view = operation_view(
                    self.floor, book.orders[task.job], task, start_ts, base.ts(end[index]), is_late
                )
                view.earliest_ts = task.slot.ts if task.state == "waiting" else None
                view.pauses = [(base.ts(a), base.ts(b)) for a, b in layout.pauses.get(index, ())]
                view.load, view.quantity = loads.get(index), book.orders[task.job].job.quantity
                modes = book.orders[task.job].operation(task).modes
                if task.state == "waiting" and len(modes) > 1:
                    view.machines = list(dict.fromkeys(mode.machine for mode in modes))
                views.append(view)
        return views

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


def _limits(values: Floats) -> list[float | None]:
    return [finite(value) for value in values.tolist()]


def _forecast(base: Residual, outlook: Forecast, chance: Floats) -> ForecastView:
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
        chance=chance[interval].tolist(),
    )
