"""Decides when to search, and whether a result is worth taking. Nothing waits for it."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Literal, NamedTuple

from twin.accounting import check
from twin.control.estimate.plant_state import PlantState
from twin.control.orders import Key
from twin.control.parameters import REPRICED_CHANGE_MINUTES, ROUTINE_FACTOR
from twin.control.plan.move_reasons import MoveReasons
from twin.control.plan.request import Request
from twin.control.plan.residual import Terms, may_go_elsewhere
from twin.control.plan.timetable import Timetable
from twin.control.predict.prediction import Prediction
from twin.control.predict.risks import Risk
from twin.control.routes import run_before
from twin.control.settings import ControlSettings
from twin.control.words import some
from twin.model.arrays import SHIFTED
from twin.model.schedule import Schedule

Purpose = Literal["news", "tidying", "peak", "prices", "gain"]


@dataclass(eq=False)
class Agenda:
    """What the plan has yet to answer, in words."""

    news: list[str] = field(default_factory=list)
    """It calls for a search."""
    edits: list[str] = field(default_factory=list)
    """It only has to show in the next revision."""
    repriced: str = ""
    down: list[str] = field(default_factory=list)
    """The machines that the plan knows to be down."""
    feasible: bool = False
    """Whether the last search found a plan that keeps every limit."""

    def tell(self, news: str) -> None:
        self.news = [*self.news[-19:], news]

    def edit(self, change: str) -> None:
        self.edits = [*(each for each in self.edits[-9:] if each != change), change]


class Adopted(NamedTuple):
    reason: str
    notes: Sequence[str]


class Planner:
    """One search at a time. Only a change of supply replaces the one that is out."""

    def __init__(self, agenda: Agenda, timetable: Timetable, settings: ControlSettings) -> None:
        self.agenda, self._timetable, self._settings = agenda, timetable, settings
        self.request: Request | None = None
        self.failure: str | None = None
        """Why the last search gave no plan, while one is still wanted."""
        self.look_again = True
        """The supply or the work has changed, so a risk is answered at once."""
        self._purpose: Purpose = "news"
        self._told = 0
        self._has_dropped = False
        self._unlisted: set[str] = set()
        """The machines whose work the plan could only guess the length of."""
        self._exported: dict[str, Key] = {}
        self._searched_ts = -math.inf

    def drop_request(self) -> None:
        """It works to limits that no longer hold.

        The search that replaces it runs to its end, or a stream of changes would never get a plan.
        """
        if self.request and not self._has_dropped:
            self.request, self._has_dropped = None, True
        self.look_again = True

    def follow_the_floor(self, state: PlantState, was_undone: Callable[[str], bool]) -> None:
        """Turn pins and breakdowns into news, whichever fact has brought or ended them."""
        agenda, timetable = self.agenda, self._timetable
        for key in timetable.follow_pins(state, was_undone):
            name, pin = state.operation_name(key), state.pins.get(key)
            where = (
                f"was pinned at {state.clock(pin.start_ts or 0)} on {pin.machine}" if pin else ""
            )
            agenda.tell(f"{name} {where or 'is no longer pinned'}")
        for machine in state.machines.values():
            # An export says only roughly where a run is and when it ends, so either is news.
            run = machine.run
            if run and run.begun_ts and run.keys:
                self._exported[machine.id] = run.keys[0]
            elif (was := self._exported.pop(machine.id, None)) and was[0] in state.orders:
                if (stage := state.orders[was[0]].stage(was[1])) and stage.end_ts is None:
                    agenda.tell(f"{state.operation_name(was)} is running on {stage.machine}")
                elif state.with_work_ahead:
                    agenda.tell(f"{state.operation_name(was)} is no longer running")
        if ended := self._unlisted - _unlisted(state):
            self._unlisted -= ended
            if timetable.restore(state.with_work_ahead):
                agenda.tell(f"Work that is in no order has ended on {some(sorted(ended))}")
        down = [name for name, machine in state.machines.items() if machine.activity == "down"]
        said = [f"{name} is back" for name in agenda.down if name not in down]
        if said:
            timetable.restore(state.with_work_ahead, set(agenda.down) - set(down))
        for name in down:
            if name not in agenda.down and (outage := state.machines[name].outage):
                said.append(f"{name} broke down at {state.clock(outage.since_ts)}")
        for words in said:
            (agenda.tell if self._settings.replan_for_breakdowns else agenda.edit)(words)
        agenda.down = down

    def purpose(
        self,
        prediction: Prediction,
        unheld: Callable[[], list[Risk]],
        new_peak: Callable[[], str | None],
    ) -> tuple[Purpose, str] | None:
        """Why a search is due, if one is. `unheld` gives the plan's risks if no start were held."""
        settings, agenda = self._settings, self.agenda
        since = prediction.state.now_ts - self._searched_ts
        if self.request or (self.failure and 0 <= since < settings.every_seconds):
            return None
        rest_seconds = max(settings.replan_minutes * 60, settings.every_seconds / 2)
        rested, routine = (not 0 <= since < n * rest_seconds for n in (1, ROUTINE_FACTOR))
        news = list(agenda.news)
        pressing = self.look_again or bool(self.failure)
        self.look_again = False
        if not news and any(key not in prediction.entries for key in _waiting(prediction)):
            news.append("Some operations had no start yet")
        if pressing and (risk := _avoidable(prediction, unheld())):
            news.append(risk)
        if news:
            more = f"; and {len(news) - 3} more" if len(news) > 3 else ""
            return "news", ". ".join(news[-3:]) + more
        self.failure = None
        if not prediction.state.with_work_ahead:
            agenda.repriced = ""
        if agenda.repriced:
            return "prices", agenda.repriced
        if rested and (late := _overwaiting(prediction)):
            return "news", late
        if routine and (slip := self._slip(prediction)):
            return "tidying", slip
        if routine and (peak := new_peak()):
            return "peak", peak
        return ("gain", "A better plan was found") if rested and settings.improve else None

    def _slip(self, prediction: Prediction) -> str | None:
        """What has put the work off its plan since the last search, if anything has."""
        state, waiting = prediction.state, [run for run in prediction.placements if not run.running]
        for run in waiting if self._settings.replan_for_breakdowns else ():
            if state.machines[run.machine].outage and run.permitted < run.free:
                return f"{run.machine} was still standing still"
        if stuck := next((r for r in prediction.placements if may_go_elsewhere(state, r)), None):
            return f"{stuck.machine} was still standing still"
        held = self._timetable.is_unsettled(state.now_ts)
        if waiting and held and self._timetable.record.held_ts > self._searched_ts:
            return "Holds had put the work out of its order"
        return (
            "Work would have had to wait for power"
            if any("power" in run.waits for run in waiting)
            else None
        )

    def overdue_ts(self, now_ts: float, patience_seconds: float) -> float:
        """When the search that is out will have had its time, if it has not yet."""
        due_ts = self.request.ts + patience_seconds if self.request else math.inf
        return due_ts if due_ts > now_ts else math.inf

    def is_awaited(self, now_ts: float, patience_seconds: float) -> bool:
        return self.overdue_ts(now_ts, patience_seconds) < math.inf

    def is_overdue(self, now_ts: float, patience_seconds: float) -> bool:
        return bool(
            self.failure or (self.request and not self.is_awaited(now_ts, patience_seconds))
        )

    def make_do(self, prediction: Prediction) -> Adopted | None:
        """Give work that has no start the one that is predicted for it, in order of due dates."""
        if not (plan := prediction.as_plan()):
            return None
        now_ts = prediction.state.now_ts
        self._timetable.adopt(plan, lambda *_: "", now_ts, in_full=True, disturbed=False)
        return Adopted("The search had not answered, so new work was planned by its due dates", ())

    def ask(
        self, purpose: Purpose, reason: str, prediction: Prediction, terms: Terms, may_switch: bool
    ) -> Request:
        move_cost = 0.0 if purpose == "prices" else self._settings.move_cost
        given = prediction.state, prediction.entries, self._timetable.record.offs, terms
        self.request = Request(*given, reason, move_cost, may_switch, purpose != "peak")
        self._purpose, self._told, self._searched_ts = (
            purpose,
            len(self.agenda.news),
            prediction.state.now_ts,
        )
        if purpose == "prices":
            self.agenda.repriced = ""
        return self.request

    def fail(self, cause: str) -> None:
        self.request, self.failure, self._has_dropped = None, cause, False

    def adopt(self, schedule: Schedule, state: PlantState, notes: Sequence[str]) -> Adopted | None:
        """Take a result, if it is sound and worth its changes. The guard sees to what is new."""
        request, purpose, timetable = self.request, self._purpose, self._timetable
        assert request is not None
        found, current, reason = check(request.problem, schedule), request.current(), request.reason
        if found.faults:
            self.fail(f"its plan breaks a rule: {found.faults[0].message}")
            return None
        self.request, self.failure, self._has_dropped = None, None, False
        if purpose in ("prices", "gain") and current is not None:
            before = check(request.problem, current).figures
            gain, least = before.objective - found.figures.objective, 0.0
            if purpose == "gain":
                least = self._settings.improve_gain * abs(before.objective)
                reason = f"{reason}: it lowers the objective by {gain:.4g}"
            else:
                gain += request.problem.weights[SHIFTED] * found.figures.shifted_minutes
                gain = min(
                    gain,
                    request.problem.scenario.objective.cost * (before.cost - found.figures.cost),
                )
                moved = int((schedule.start != current.start).sum())
                least = moved * REPRICED_CHANGE_MINUTES * self._settings.move_cost
            if gain <= least:
                return None
        del self.agenda.news[: self._told]
        self.agenda.feasible = not found.harm
        plan, timetable.record.offs = request.plan_of(schedule)
        plan = {key: each for key, each in plan.items() if _is_unchanged(request.state, state, key)}
        calm = purpose == "prices" or not timetable.is_unsettled(state.now_ts)
        self._unlisted = _unlisted(request.state)
        curtailed = state.supply.record.ahead(state.now_ts)
        disturbed = bool(curtailed or self.agenda.down or state.pins or self._unlisted)
        timetable.adopt(
            plan, MoveReasons(request).why, state.now_ts, in_full=calm, disturbed=disturbed
        )
        return Adopted(reason, notes)


def _unlisted(state: PlantState) -> set[str]:
    return {name for name, each in state.machines.items() if each.run and not each.run.keys}


def _waiting(prediction: Prediction) -> list[Key]:
    return [key for run in prediction.placements if not run.running for key in run.keys]


def _avoidable(prediction: Prediction, risks: list[Risk]) -> str | None:
    """Nothing can be done where the resting plant is over a standing limit."""
    useful = (risk for risk in risks if risk.curtailment or risk.resting_kw <= risk.limit_kw)
    risk = next(useful, None)
    return risk.words(prediction.state, "would have reached") if risk else None


def _is_unchanged(then: PlantState, now: PlantState, key: Key) -> bool:
    return now.is_waiting(key) and now.orders[key[0]].job is then.orders[key[0]].job


def _overwaiting(prediction: Prediction) -> str | None:
    state = prediction.state
    for order in state.with_work_ahead:
        for number in order.ahead:
            longest = order.job.operations[number - 1].max_wait_minutes
            if (
                longest is not None
                and number > 1
                and (run := prediction.of.get((order.job.id, number)))
            ):
                before = run_before(order.job, number)
                end_ts = prediction.end_ts(order, before) if before else None
                end_ts = end_ts and state.model.routes.back_ts(order.job, before, end_ts)
                if end_ts and prediction.grid.ts(run.start - 1) > end_ts + 60 * longest:
                    return f"{order.job.id} would have waited too long"
    return None
