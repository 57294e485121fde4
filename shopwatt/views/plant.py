"""Builds the view of the plant that pages and metrics show."""

from __future__ import annotations

from collections.abc import Callable, Iterator

import numpy as np

from shopwatt.views.models import (
    AwayView,
    ChangeoverView,
    FactView,
    FeederView,
    ForecastView,
    IntervalView,
    MachineView,
    OffView,
    OperationView,
    PlantView,
    ResourceView,
)
from shopwatt.views.orders import is_late
from shopwatt.views.verdict import chance_by_interval, verdict
from twin.control.estimate.progress import OrderState
from twin.control.orders import Key
from twin.control.predict.dispatcher import Placement
from twin.control.situation import Situation
from twin.control.supply import capacity_key, feeder_key, finite
from twin.model.arrays import Floats
from twin.model.calendar import merge_spans

DAY_SECONDS = 86_400


def plant_view(situation: Situation) -> PlantView:
    state, prediction, measured = situation.state, situation.prediction, situation.measured
    scenario, now_ts, chance = state.model.scenario, state.now_ts, chance_by_interval(situation)
    interval = _interval(situation, float(chance[0]))
    judged = verdict(situation, interval)
    demand, load = prediction.tracks[:2]
    of_step = demand.edges_ts.searchsorted(load.edges_ts[:-1] + 1e-3) - 1
    # The chart's line is the very load that the verdict judges, less what levers give for a limit.
    (low_kw, high_kw), kw = (
        np.quantile(prediction.spread.load_kw, [0.05, 0.95], axis=1),
        prediction.load_kw,
    )
    bands = np.array([np.minimum(low_kw, kw), kw, np.maximum(high_kw, kw)])
    given_kw = prediction.ahead.demand_kw(prediction.load_kw[0]) - demand.kw
    bands[:, 0] -= np.maximum(given_kw[of_step], prediction.load_kw[0] - load.kw)
    bands = bands.clip(0).round(3)
    return PlantView(
        name=scenario.name,
        timezone=scenario.timezone,
        now_ts=now_ts,
        mode=situation.mode,
        **judged._asdict(),
        load_kw=state.load_kw,
        limit_kw=finite(state.supply.now("limit_kw", now_ts)),
        interval=interval,
        month_peak_kw=situation.peak.kw,
        month_peak_ts=situation.peak.ts,
        bill=situation.bill,
        levers=situation.levers,
        measured_ts=measured.ts.tolist(),
        measured_kw=measured.kw.round(3).tolist(),
        measured_limit_kw=_limits(state.supply.at("limit_kw", measured.ts)),
        measured_demand_limit_kw=_limits(state.supply.at("demand_limit_kw", measured.ts)),
        forecast=ForecastView(
            start_ts=prediction.grid.origin_ts,
            step_seconds=prediction.grid.seconds,
            **_band(bands[:, 0]),
            limit_kw=_limits(load.limit_kw),
            demand_limit_kw=_limits(demand.limit_kw[of_step]),
            chance=chance[of_step].tolist(),
        ),
        assessed_until_ts=prediction.grid.ts(prediction.steps),
        curtailments=sorted(state.supply.record.curtailments.values(), key=lambda c: c.from_ts),
        machines=[_machine(situation, name) for name in state.machines],
        feeders=list(_feeders(situation, bands)),
        resources=list(_resources(situation)),
        operations=list(_operations(situation)),
        away=list(_away(situation)),
        turn_offs=_turn_offs(situation),
        revision=situation.revision.revision if situation.revision else 0,
        alerts=situation.alerts,
        commands=situation.commands[-50:],
        facts=[FactView.model_validate(fact, from_attributes=True) for fact in situation.facts],
    )


def _interval(situation: Situation, chance: float) -> IntervalView:
    state, demand, admission = situation.state, situation.prediction.tracks[0], situation.admission
    start_ts, end_ts = demand.edges_ts[:2].tolist()
    limit_kw, projected_kw = float(demand.limit_kw[0]), float(demand.kw[0])
    if admission and start_ts <= admission.problem.ts < end_ts:
        ceiling, mean_kw, *_ = admission.pressures[0]
        held_kw = np.clip(limit_kw, mean_kw[0] - ceiling.room_kw[0], mean_kw[0])
        projected_kw = max(projected_kw, float(held_kw))
    left_kw_seconds = limit_kw * (end_ts - start_ts) - state.drawn_kwh * 3600
    allowed_kw = min(
        left_kw_seconds / max(end_ts - state.now_ts, 60), state.supply.now("limit_kw", state.now_ts)
    )
    return IntervalView(
        start_ts=start_ts,
        end_ts=end_ts,
        drawn_kwh=state.drawn_kwh,
        projected_kw=projected_kw,
        limit_kw=finite(limit_kw),
        free_kw=None if state.load_kw is None else finite(allowed_kw - state.load_kw),
        chance=chance,
    )


def _machine(situation: Situation, name: str) -> MachineView:
    state, model = situation.state, situation.state.model
    machine, typed, calendar = state.machines[name], model.machines[name], model.calendars[name]
    since_ts, until_ts = state.now_ts - DAY_SECONDS, state.now_ts + 2 * DAY_SECONDS
    given = [(model.timebase.ts(a), model.timebase.ts(b)) for a, b in typed.unavailable]
    closed = calendar.closed(since_ts, until_ts) + given
    reading_ts, kw = situation.readings.get(name, (None, None))
    run = machine.run
    job, number = run.keys[0] if run and run.keys else (run.job if run else None, None)
    return MachineView(
        id=name,
        state=machine.activity,
        kw=kw,
        reading_ts=reading_ts,
        stale=machine.kw is None and name not in model.settings.unmetered,
        job=job,
        operation=number,
        operation_id=state.orders[job].job.operations[number - 1].id if job and number else None,
        presumed=run is not None and not run.named,
        paused=run is not None and not calendar.is_open(state.now_ts),
        permit=situation.permits.get(name),
        may_turn_off=typed.turn_off is not None,
        off_until_ts=None if machine.off_ts is None else finite(machine.warm_ts),
        unavailable=merge_spans((max(a, since_ts), min(b, until_ts)) for a, b in closed),
    )


def _feeders(situation: Situation, bands: Floats) -> Iterator[FeederView]:
    state, tracks = situation.state, situation.prediction.tracks
    for row, feeder in enumerate(state.model.scenario.feeders, 1):
        yield FeederView(
            id=feeder.id,
            machines=feeder.machines,
            kw=state.feeder_kw[feeder.id],
            metered=feeder.id in situation.metered_feeders,
            limit_kw=finite(state.supply.now(feeder_key("limit_kw", feeder.id), state.now_ts)),
            at_risk=any(risk.feeder == feeder.id for risk in situation.risks),
            **_band(bands[:, row]),
            forecast_limit_kw=_limits(tracks[row + 1].limit_kw),
        )


def _resources(situation: Situation) -> Iterator[ResourceView]:
    supply, now_ts = situation.state.supply, situation.state.now_ts
    for resource in situation.state.model.scenario.resources:
        key = capacity_key(resource.id)
        yield ResourceView(
            id=resource.id,
            capacity=supply.now(key, now_ts),
            usual_capacity=supply.at(key, np.array([now_ts]), curtailed=False)[0],
            changes=[each for each in supply.record.capacities if each.resource == resource.id],
        )


def _operations(situation: Situation) -> Iterator[OperationView]:
    """Each where it is expected. All that is left of a job that will end late is late."""
    prediction, state = situation.prediction, situation.state
    shared = (run for run in prediction.placements if len(run.keys) > 1)
    batches = {key: batch for batch, run in enumerate(shared, 1) for key in run.keys}
    for name, order in state.orders.items():
        late = is_late(prediction, order)
        for number in range(1, order.last + 1):
            if view := _operation(situation, order, number):
                view.late = late and (view.state != "done" or view.presumed)
                view.load = batches.get((name, number))
                yield view


def _operation(situation: Situation, order: OrderState, number: int) -> OperationView | None:
    prediction, key, ts = situation.prediction, (order.job.id, number), situation.prediction.grid.ts
    stage, run, entry = order.stage(number), prediction.of.get(key), prediction.entries.get(key)
    operation = order.job.operations[number - 1]
    if operation.is_away:
        return None
    if stage:
        machine, start_ts = stage.machine, stage.start_ts
        end_ts = ts(run.end) if run else stage.end_ts or situation.state.now_ts
        if stage.confirmed_done and end_ts < situation.state.now_ts - DAY_SECONDS:
            return None
    elif run:
        machine, start_ts, end_ts = run.machine, ts(run.start), ts(run.end)
    else:
        return None
    machines = [mode.machine for mode in operation.modes]
    may_move = not stage or bool(run and situation.state.machines[machine].activity == "down")
    return OperationView(
        job=order.job.id,
        operation=number,
        operation_id=operation.id,
        description=operation.description,
        product=order.job.product,
        job_description=order.job.description,
        quantity=order.job.quantity,
        machine=machine,
        machines=list(dict.fromkeys(machines)) if may_move and len(machines) > 1 else [],
        state=stage.state if stage else "waiting",
        presumed=bool(stage and stage.presumed),
        start_ts=start_ts,
        end_ts=end_ts,
        earliest_ts=entry.published.ts if entry and not stage else None,
        part_is_there=bool(stage) or _has_its_part(situation, key),
        pauses=list(prediction.pauses(run)),
        due_ts=order.due_ts,
        late=False,
        pinned=key in situation.state.pins,
        changeover=_changeover(run, ts) if run else None,
        transfer_quantity=situation.state.model.routes.transfer_quantity(order.job, number),
    )


def _changeover(run: Placement, ts: Callable[[float], float]) -> ChangeoverView | None:
    if run.changeover is None:
        return None
    before, after, rule = run.changeover
    return ChangeoverView(
        start_ts=ts(run.start - run.setup),
        from_family=before.name,
        to_family=after.name,
        resources=[need.resource for need in rule.needs],
    )


def _away(situation: Situation) -> Iterator[AwayView]:
    for name, order in situation.state.orders.items():
        for number, start_ts, end_ts in situation.prediction.trips(order):
            own_id = order.job.operations[number - 1].id
            yield AwayView(
                job=name, operation=number, operation_id=own_id, start_ts=start_ts, end_ts=end_ts
            )


def _has_its_part(situation: Situation, key: Key) -> bool:
    part_ts = situation.state.part_ts(key)
    return part_ts is not None and part_ts <= situation.state.now_ts


def _turn_offs(situation: Situation) -> list[OffView]:
    under_way = [
        (name, machine.off_ts, finite(machine.warm_ts))
        for name, machine in situation.state.machines.items()
        if machine.off_ts is not None
    ]
    coming = situation.prediction.fitted(situation.planned_offs)
    return [
        OffView(machine=machine, off_ts=off_ts, ready_ts=ready_ts)
        for machine, off_ts, ready_ts in (*situation.ended_offs, *under_way, *coming)
    ]


def _band(quantiles_kw: Floats) -> dict[str, list[float]]:
    return dict(zip(("low_kw", "median_kw", "high_kw"), quantiles_kw.tolist(), strict=True))


def _limits(values: Floats) -> list[float | None]:
    return [finite(value) for value in values.tolist()]
