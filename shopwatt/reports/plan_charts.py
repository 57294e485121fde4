"""The charts of a plan's report: price, load, schedule, feeders and resources."""

from __future__ import annotations

from collections.abc import Collection
from typing import Any

import numpy as np

from shopwatt.reports.curves import Capped, load_chart
from shopwatt.reports.document import Chart
from twin.accounting import CheckedSchedule
from twin.model.arrays import Floats
from twin.model.plan import Plan, PlannedOperation
from twin.model.problem import Problem
from twin.model.scenario import Need

MOST_SMALL_CHARTS = 8


class PlanCharts:
    """Without a `start`, minute 0 is epoch second 0."""

    def __init__(self, problem: Problem, plan: Plan, verdict: CheckedSchedule) -> None:
        self._problem, self._plan, self._verdict = problem, plan, verdict
        self._origin_ts = problem.timebase.start_ts or 0.0
        self._changeovers = {(each.job, each.operation): each for each in plan.changeovers}
        moved = plan.changes.moved if plan.changes else []
        self._moved = {(each.job, each.operation): each for each in moved}

    def price(self) -> list[Chart]:
        """The price of energy, if it ever changes."""
        price = self._problem.supply(self._verdict.layout.steps).price_per_kwh
        if not price.size or price.min() == price.max():
            return []
        unit = f"{self._problem.scenario.tariff.currency or 'price'} per MWh"
        series = _series(self._stepped(1000 * price).curve(), "Price of energy", "recorded")
        return [{"kind": "lines", "title": "Price of energy", "unit": unit, "series": series}]

    def load(self) -> Chart:
        """The site's load and demand under their limits, and what the site generates."""
        problem, verdict = self._problem, self._verdict
        demand = Capped(
            self._origin_ts + verdict.interval_edges[0] * 60,
            problem.scenario.supply.demand_minutes * 60,
            verdict.demand_kw,
            verdict.demand_limit_kw,
        )
        edges = np.arange(verdict.layout.steps + 1.0) * problem.step_minutes
        made_kw = problem.series["generation_kw"].mean(edges)
        made = self._stepped(made_kw).curve() if made_kw.any() else None
        chart = load_chart(self._stepped(verdict.load_kw, verdict.limit_kw), demand)
        return chart | {"others": _series(made, "Own generation", "reactive")}

    def batteries(self) -> list[Chart]:
        """Each battery's power and charge."""
        use, charts = self._verdict.batteries, []
        for battery, kw, kwh in zip(self._problem.scenario.batteries, use.kw, use.kwh, strict=True):
            for what, unit, values, label in (
                ("power", "kW", kw, "Gives (above 0) or takes"),
                ("charge", "kWh", kwh[1:], "Holds"),
            ):
                series = _series(self._stepped(values).curve(), label, "load")
                title = f"{battery.id}: {what}"
                charts.append({"kind": "lines", "title": title, "unit": unit, "series": series})
        return charts

    def feeders(self) -> list[Chart]:
        """Each feeder's load under its limit, the most heavily loaded first."""
        names = [feeder.id for feeder in self._problem.scenario.feeders]
        kw, limit_kw = self._verdict.feeder_kw, self._verdict.feeder_limit_kw
        order = np.argsort((limit_kw - kw).min(axis=1, initial=np.inf), kind="stable")
        return [
            self._capped(names[row], "kW", self._stepped(kw[row], limit_kw[row]), "Load", "Limit")
            for row in order[:MOST_SMALL_CHARTS]
        ]

    def resources(self) -> list[Chart]:
        """How much of each resource is in use, the busiest first."""
        names = [resource.id for resource in self._problem.scenario.resources]
        used, capacity, _ = self._verdict.resources
        order = np.argsort(-used.sum(axis=1) / capacity.sum(axis=1).clip(1e-9), kind="stable")
        return [
            self._capped(
                names[row], "", self._stepped(used[row], capacity[row]), "In use", "Available"
            )
            for row in order[:MOST_SMALL_CHARTS]
        ]

    def gantt(self, late: Collection[str]) -> Chart:
        """The schedule. `late` holds the ids of the late jobs."""
        problem, plan = self._problem, self._plan
        machines, minutes = problem.scenario.machines, problem.step_minutes
        first, since, until = problem.blocked(self._verdict.layout.steps)
        return {
            "kind": "gantt",
            "machines": [machine.id for machine in machines],
            "operations": [
                self._bar(index, row) | {"late": row.job in late}
                for index, row in enumerate(plan.operations)
            ],
            "away": [
                {"job": each.job, "operation": each.operation, "operationId": each.operation_id}
                | self._span(each.start_minute, each.end_minute)
                for each in plan.away
            ],
            "turnOffs": [
                {"machine": off.machine} | self._span(off.off_minute, off.ready_minute)
                for off in plan.turn_offs
            ],
            "closed": [
                {"machine": machine.id} | self._span(since[own] * minutes, until[own] * minutes)
                for row, machine in enumerate(machines)
                for own in range(first[row], first[row + 1])
            ],
        }

    def _bar(self, index: int, row: PlannedOperation) -> dict[str, Any]:
        problem = self._problem
        job_index = problem.operations.job[index]
        job = problem.work[job_index].job
        operation = job.operations[row.operation - 1]
        mode = operation.modes[row.mode - 1]
        optional: dict[str, Any] = {
            "operationId": row.operation_id,
            "product": job.product,
            "quantity": job.quantity,
            "speed": mode.speed,
            "recipe": mode.recipe,
            "needs": ", ".join(map(_need, mode.needs)),
            "load": row.load,
            "pauses": [self._span(pause.from_minute, pause.to_minute) for pause in row.pauses],
            "pinned": operation.pinned,
            "state": row.started and "running",
        }
        if changeover := self._changeovers.get((row.job, row.operation)):
            optional["changeover"] = {
                "from": self._origin_ts + changeover.start_minute * 60,
                "fromFamily": changeover.from_family,
                "toFamily": changeover.to_family,
                "needs": ", ".join(changeover.resources),
            }
        if moved := self._moved.get((row.job, row.operation)):
            optional["move"] = {
                "from_ts": self._origin_ts + moved.from_minute * 60,
                "from_machine": moved.from_machine,
                "reason": moved.reason,
            }
        return {
            "machine": row.machine,
            "job": job.id,
            "operation": row.operation,
            "due": self._origin_ts + problem.jobs.due_minute[job_index] * 60,
            **self._span(row.start_minute, row.end_minute),
            **{key: value for key, value in optional.items() if value},
        }

    def _span(self, since_minute: float, until_minute: float | None) -> dict[str, Any]:
        until_ts = None if until_minute is None else self._origin_ts + until_minute * 60
        return {"from": self._origin_ts + since_minute * 60, "to": until_ts}

    def _stepped(self, values: Floats, limit: Floats | None = None) -> Capped:
        limit = np.full(len(values), np.inf) if limit is None else limit
        return Capped(self._origin_ts, self._problem.scenario.step_seconds, values, limit)

    @staticmethod
    def _capped(title: str, unit: str, values: Capped, label: str, limit_label: str) -> Chart:
        series = _series(values.curve(), label, "load")
        series += _series(values.limit(), limit_label, "limit" if unit else "none")
        chart = {"kind": "lines", "title": title, "unit": unit, "series": series}
        return chart | {"breaches": values.breaches()}


def _series(steps: dict[str, Any] | None, label: str, style: str) -> list[dict[str, Any]]:
    return [steps | {"label": label, "style": style, "filled": style == "load"}] if steps else []


def _need(need: Need) -> str:
    held = "" if need.minutes is None else f" for the first {need.minutes:g} min"
    return f"{need.amount:g} of {need.resource}{held}"
