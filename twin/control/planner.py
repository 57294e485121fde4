"""Decides when to plan again, and whether a result may go out."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Callable

from twin.accounting import check
from twin.control.floor.floor import Floor
from twin.control.floor.orders import Slot, Task
from twin.control.messages import Message
from twin.control.planning.decisions import save_gate
from twin.control.planning.guard import Gate, holds, next_starts
from twin.control.planning.limits import limits_to_keep
from twin.control.planning.projection import requested_steps
from twin.control.planning.request import Request, make_request
from twin.control.planning.residual import Residual, Timetable, published, residual
from twin.control.planning.revisions import changes_anything, publish
from twin.control.planning.risk import kilowatts
from twin.control.watch import FADED_STEPS, Watch, forecast_minutes
from twin.model.plan import Violation
from twin.model.schedule import Schedule

MOST_STALE_RESULTS = 2
"""After this many results in a row have been overtaken by events, the next is taken if it helps."""
SEARCH_FOR_GAIN = "A better plan was found"


class Planner:
    """One search at a time. A newer request replaces the one that is out."""

    def __init__(self, floor: Floor, watch: Watch) -> None:
        self.floor, self.watch = floor, watch
        self.request: Request | None = None
        self.on_hold: Callable[[float, str], None] | None = None
        self._news: list[str] = []
        self._searched_ts = -math.inf
        self._stale_results = 0
        self._failed = False

    def _roll(self, timetable: Timetable, now_ts: float) -> Residual:
        return residual(self.floor, timetable, now_ts, forecast_minutes(self.floor, now_ts))

    def reason_to_search(self, now_ts: float, supply_changed: bool) -> str | None:
        floor, state, watch = self.floor, self.floor.state, self.watch
        rest_seconds = max(floor.settings.replan_minutes * 60, floor.settings.every_seconds / 2)
        rested = not 0 <= now_ts - self._searched_ts < rest_seconds
        at_risk = watch.risk is not None and watch.avoidable
        fresh_news = state.news != self._news or not (self.request or self._failed)
        if self.request and not (fresh_news or supply_changed):
            return None
        if self._failed and 0 <= now_ts - self._searched_ts < floor.settings.every_seconds:
            return None
        reasons = list(state.news)
        if at_risk and (rested or reasons or supply_changed or self._stale_results or self._failed):
            assert watch.risk is not None
            reasons.append(watch.risk.words(floor, now_ts))
        if reasons:
            more = f"; and {len(reasons) - 3} more" if len(reasons) > 3 else ""
            return ". ".join(reasons[-3:]) + more
        if self.request or not rested or state.revision is None:
            return None
        for order, task in state.book.tasks("waiting"):
            machine = order.machine_of(task)
            if state.machines[machine].down_ts is not None and (task.slot.ts or 0) < now_ts:
                return f"{machine} is still down"
        return SEARCH_FOR_GAIN if floor.settings.improve else None

    def ask(self, reason: str, now_ts: float) -> Request:
        floor, state = self.floor, self.floor.state
        timetable = published(floor)
        if state.restoring:
            timetable = Timetable(lambda task: task.before_curtailment or task.slot, [])
        base = self._roll(timetable, now_ts)
        limits = limits_to_keep(floor, base, self.watch.margin)
        self.request = make_request(floor, base, limits, reason, now_ts)
        self._news, self._searched_ts = list(state.news), now_ts
        return self.request

    def start_over(self) -> None:
        """Drop the search that is out, because it works to a limit that no longer holds."""
        if self.request:
            self.request, self._searched_ts = None, -math.inf

    def clear_alerts(self, now_ts: float) -> list[Message]:
        """Clear what no longer matters, for no further search may come that would do it."""
        state, messages = self.floor.state, []

        def is_over(violation: Violation) -> bool:
            if violation.kind == "deadline":
                return violation.job not in state.book.orders
            return self.floor.timebase.ts(violation.to_minute) <= now_ts

        if state.revision and all(map(is_over, state.revision.violations)):
            messages += state.alerts.clear("plan_violations", now_ts)
        if not (self.request or state.news or self.watch.avoidable):
            calm_seconds = FADED_STEPS * self.floor.settings.every_seconds
            messages += state.alerts.clear("optimiser_failed", now_ts, calm_seconds=calm_seconds)
        return messages

    def fail(self, cause: str, now_ts: float) -> list[Message]:
        self.request, self._failed = None, True
        text = f"The optimiser gave no plan ({cause[:300]}). The last valid plan stays in force."
        return self.floor.state.alerts.raise_("optimiser_failed", text, now_ts)

    def adopt(self, schedule: Schedule, now_ts: float) -> list[Message]:
        """Publish a result if it is sound, still fits the plant as it is now, and helps."""
        floor, state, request = self.floor, self.floor.state, self.request
        assert request is not None
        found = check(request.problem, schedule)
        if found.faults:
            return self.fail(f"its plan breaks a rule: {found.faults[0].message}", now_ts)
        self.request, self._failed = None, False
        messages = state.alerts.clear("optimiser_failed", now_ts)
        if request.reason == SEARCH_FOR_GAIN:
            before = check(request.problem, request.current())
            gain = before.figures.objective - found.figures.objective
            if gain <= floor.settings.improve_gain * abs(before.figures.objective):
                return messages
            reason = f"{request.reason}: it lowers the objective by {gain:.4g}"
        else:
            reason = request.reason

        new, old = (
            self._roll(request.timetable(schedule), now_ts),
            self._roll(published(floor), now_ts),
        )
        harm = check(new.problem, new.schedule).harm
        if harm > found.harm * 1.05 + 1e-6:
            self._stale_results += 1
            if self._stale_results <= MOST_STALE_RESULTS and now_ts > request.ts:
                self._searched_ts = -math.inf
                return messages
            if harm > check(old.problem, old.schedule).harm and not self._news:
                self._stale_results = 0
                return messages
        self._stale_results = 0
        state.news = list((Counter(state.news) - Counter(self._news)).elements())
        if self._news or state.revision is None or changes_anything(new, old):
            self._remember_slots(now_ts)
            messages += self._publish(new, reason, now_ts, old)
            self.watch.plan_changed(by_search=True)
            state.alerts.amend("supply_at_risk", action=self._action())
        else:
            if harm and state.supply.ahead(now_ts) and not state.alerts.get("plan_violations"):
                messages += self._publish(new, reason, now_ts, old)  # to show what it breaks
            state.alerts.amend("supply_at_risk", action="No better plan was found.")
        return messages

    def _remember_slots(self, now_ts: float) -> None:
        """Keep the plan from before the curtailments, to return to if they are withdrawn."""
        state = self.floor.state
        curtailed, state.restoring = bool(state.supply.ahead(now_ts)), False
        for _, task in state.book.tasks("waiting"):
            kept = task.before_curtailment or (None if task.slot.ts is None else task.slot)
            task.before_curtailment = kept if curtailed else None

    def _publish(
        self,
        new: Residual,
        reason: str,
        now_ts: float,
        old: Residual | None = None,
        reasons: dict[Task, str] | None = None,
    ) -> list[Message]:
        state = self.floor.state
        reason, state.edits = ". ".join([*state.edits[-3:], reason]).removesuffix(". "), []
        messages = publish(self.floor, new, f"{reason}.", now_ts, old, reasons)
        assert state.revision is not None
        broken = [each for each in state.revision.violations if each.kind != "rule"]
        if not broken:
            return messages + state.alerts.clear("plan_violations", now_ts)
        if old is None:
            return messages
        more = f", and {len(broken) - 1} more" if len(broken) > 1 else ""
        text = f"No plan keeps every limit and deadline. At best, {broken[0].message}{more}."
        return messages + state.alerts.raise_("plan_violations", text, now_ts)

    def _action(self) -> str:
        revision = self.floor.state.revision
        assert revision is not None
        moved, offs = len(revision.moves), len(revision.turn_offs)
        return (
            f"Revision {revision.revision} moves {moved} start{'s' * (moved != 1)} "
            f"and plans {offs} turn-off{'s' * (offs != 1)}."
        )

    def publish_as_is(self, now_ts: float) -> list[Message]:
        """Publish the plant's own schedule, or the plan after an edit, with no search."""
        floor, as_of_ts = self.floor, now_ts
        if floor.state.revision:
            return self._publish(self._roll(published(floor), now_ts), "", now_ts)
        if all(record.run is None for record in floor.state.machines.values()):
            starts = [task.slot.ts or now_ts for _, task in floor.state.book.tasks("waiting")]
            as_of_ts = max(now_ts - 3600, min([now_ts, *starts]))
        own = self._roll(published(floor), as_of_ts)
        return self._publish(own, "The plant's own schedule", now_ts)

    def guard(self, now_ts: float) -> list[Message]:
        """Hold the starts that would risk a breach before the next step."""
        floor, settings = self.floor, self.floor.settings
        if self.watch.near is None or floor.state.line_ignores_plans:
            return []
        base, outlook, limits = self.watch.near
        if outlook.chance.sum() <= settings.guard_level / 2:
            return []
        problem = base.problem
        within = problem.grid.down((now_ts + settings.every_seconds - base.origin_ts) / 60)
        soon = next_starts(problem, base.schedule, requested_steps(problem), within)
        tasks = {n: task for n in soon if (task := base.tasks[n]) and task.slot.ts is not None}
        if not tasks:
            return []
        gate = Gate(
            problem=problem,
            schedule=base.schedule,
            steps=base.steps,
            candidates=sorted(tasks, key=lambda n: tasks[n].pin_ts is None),
            limit_kw=limits.per_step(base),
            demand_limit_kw=limits.per_interval(base),
            other_sd_kw=base.other_sd_kw,
            level=settings.guard_level,
            seed=settings.seed,
        )
        held = {tasks[hold.operation]: hold for hold in holds(gate)}
        held = {task: hold for task, hold in held.items() if task.pin_ts is None}
        if not held:
            return []
        slots = {task: Slot(base.ts(hold.step), task.slot.mode) for task, hold in held.items()}
        reasons = {
            task: f"it is held, as the {hold.what} could have reached {kilowatts(hold.kw)} "
            f"against a limit of {kilowatts(hold.limit_kw)} ({hold.chance:.0%} likely)"
            for task, hold in held.items()
        }
        reason = f"Held {', '.join(task.job for task in held)} to keep the limit"
        if self.on_hold:
            self.on_hold(now_ts, save_gate(gate, reason, now_ts))
        timetable = Timetable(lambda task: slots.get(task, task.slot), floor.state.planned_offs)
        floor.state.alerts.amend("supply_at_risk", action=f"{reason}.")
        return self._publish(self._roll(timetable, now_ts), reason, now_ts, reasons=reasons)
