"""Decides when to plan again, and whether a result may go out."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field

from twin.accounting import check
from twin.control.floor.floor import Floor
from twin.control.messages import Message, Revision
from twin.control.planning.billed_peaks import accept_peaks
from twin.control.planning.due_buffer import buffer_cost
from twin.control.planning.limits import limits_to_keep
from twin.control.planning.request import Request, make_request, off_views
from twin.control.planning.residual import Residual, Timetable, published, residual
from twin.control.planning.revisions import Expectation, changes_anything, differs_before, publish
from twin.control.planning.slots import slots_of
from twin.control.watch import FADED_STEPS, Watch, forecast_minutes
from twin.model.arrays import SHIFTED
from twin.model.plan import Violation
from twin.model.schedule import Schedule

MOST_STALE_RESULTS = 2
"""After this many results in a row have been overtaken by events, the next is taken if it helps."""
SEARCH_FOR_GAIN = "A better plan was found"
ROUTINE_FACTOR = 3
"""A search that only tidies up after holds waits this many times `replan_minutes`, and longer
after one that gained too little."""
UNREVISED_SECONDS = 4 * 3600
"""A plan that has not been searched for this long is revised for any risk, whatever the gain."""
BROUGHT_UP_TO_DATE = "Starts that had come near were brought up to date"
UNSETTLED_SECONDS = 2 * 3600
"""For this long after a hold, far starts are likely to change again. Such a change is then
published once, when the start comes near, unless it answers a curtailment or new prices."""
FAR_CHANGE_SHARE = 0.2
"""What a change that waits in this way counts for."""
CHANGE_MINUTES = 60
"""In tidying up, changing a published start costs as much as shifting it by this long."""
REPRICED_CHANGE_MINUTES = 5
"""The same after new prices, which mostly move work that is hours away."""


@dataclass
class _Adopted:
    """A search's result that the guard has yet to pass."""

    reason: str
    old: Residual
    harmful: bool
    notes: Sequence[str] = field(default_factory=list)


class Planner:
    """One search at a time. A newer request replaces the one that is out."""

    def __init__(self, floor: Floor, watch: Watch) -> None:
        self.floor, self.watch = floor, watch
        self.request: Request | None = None
        self.adopted: _Adopted | None = None
        self._news: list[str] = []
        self._searched_ts = -math.inf
        self._stale_results = 0
        self._failed = self._routine = self._repricing = False
        self._holds_since_plan, self._held_ts = 0, -math.inf
        self._defers = False
        """Whether the last search's changes to far starts wait until they come near."""
        self._routine_factor = ROUTINE_FACTOR
        self._expectation: Expectation | None = None

    def _roll(self, timetable: Timetable, now_ts: float) -> Residual:
        return residual(self.floor, timetable, now_ts, forecast_minutes(self.floor, now_ts))

    def reason_to_search(self, now_ts: float, supply_changed: bool) -> str | None:
        """What was wrong, in words, if a search is called for."""
        floor, state, look = self.floor, self.floor.state, self.watch.plan
        rest_seconds = max(floor.settings.replan_minutes * 60, floor.settings.every_seconds / 2)
        since = now_ts - self._searched_ts
        rested = not 0 <= since < rest_seconds
        fresh_news = state.news != self._news or not (self.request or self._failed)
        if self.request and not (fresh_news or supply_changed):
            return None
        if self._failed and 0 <= now_ts - self._searched_ts < floor.settings.every_seconds:
            return None
        reasons = list(state.news)
        pressing = bool(reasons or supply_changed or self._stale_results or self._failed)
        pressing |= rested and (state.line_ignores_plans or not 0 <= since < UNREVISED_SECONDS)
        routine_is_due = look.ts == now_ts and not 0 <= since < self._routine_factor * rest_seconds
        if look.avoidable and (pressing or routine_is_due or (rested and look.risks)):
            reasons.append(look.avoidable.words(floor, now_ts, "would have reached"))
        if look.broken_rule and (pressing or rested):
            reasons.append(look.broken_rule)
            pressing = True
        if reasons:
            self._routine = not pressing
            more = f"; and {len(reasons) - 3} more" if len(reasons) > 3 else ""
            return ". ".join(reasons[-3:]) + more
        if state.repriced and state.revision and not self.request:
            if next(iter(state.book.waiting()), None):
                self._routine = True
                return state.repriced
            state.repriced = ""
        if self.request or not rested or state.revision is None:
            return None
        self._routine = False
        for order, task in state.book.waiting() if floor.settings.replan_for_breakdowns else ():
            machine = order.machine_of(task)
            if state.machines[machine].down_ts is not None and (task.slot.ts or 0) < now_ts:
                return f"{machine} was still down"
        if floor.settings.improve:
            return SEARCH_FOR_GAIN
        self._routine = True
        if look.new_peak and routine_is_due:
            return look.new_peak
        disordered = self._holds_since_plan and routine_is_due
        return "Holds had put the work out of its order" if disordered else None

    def ask(self, reason: str, now_ts: float) -> Request:
        floor, state = self.floor, self.floor.state
        timetable = published(floor)
        if state.restoring:
            timetable = Timetable(lambda task: task.before_curtailment or task.slot, [])
        base = self._roll(timetable, now_ts)
        limits = limits_to_keep(floor, base, self.watch.margin)
        self._repricing, state.repriced = reason == state.repriced, ""
        unsettled = 0 <= now_ts - self._held_ts < UNSETTLED_SECONDS
        curtailed = state.restoring or bool(state.supply.ahead(now_ts))
        self._defers = unsettled and not self._repricing and (self._routine or not curtailed)
        self.request = make_request(floor, base, limits, reason, now_ts, self._repricing)
        self._news, self._searched_ts, self._holds_since_plan = list(state.news), now_ts, 0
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
                return self.floor.finish_ts(violation.job or "") is not None
            return self.floor.timebase.ts(violation.to_minute) <= now_ts

        if state.revision and all(map(is_over, state.revision.violations)):
            messages += state.alerts.clear("plan_violations", now_ts)
        if not (self.request or state.news or self.watch.plan.avoidable):
            calm_seconds = FADED_STEPS * self.floor.settings.every_seconds
            messages += state.alerts.clear("optimiser_failed", now_ts, calm_seconds=calm_seconds)
        return messages

    def fail(self, cause: str, now_ts: float) -> list[Message]:
        self.request, self._failed = None, True
        text = f"The optimiser gave no plan ({cause[:300]}). The last valid plan stays in force."
        return self.floor.state.alerts.raise_("optimiser_failed", text, now_ts)

    def adopt(self, schedule: Schedule, now_ts: float, notes: Sequence[str] = ()) -> list[Message]:
        """Take a result if it is sound, still fits the plant as it is now, and helps."""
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
        slots = slots_of(new, now_ts, loosely=self._defers and self._routine)
        wanted = bool(self._news) or state.revision is None or changes_anything(new, old)
        if wanted and self._routine:
            near_ts = self._near_ts(now_ts) if self._defers else math.inf
            changes = sum(
                1 if min(slot.ts or 0.0, task.slot.ts or 0.0) <= near_ts else FAR_CHANGE_SHARE
                for task, slot in slots.items()
                if slot != task.slot
            )
            minutes = REPRICED_CHANGE_MINUTES if self._repricing else CHANGE_MINUTES
            gain = min(_gain(floor, old, new), _saving(old, new) if self._repricing else math.inf)
            wanted = gain > changes * minutes * floor.settings.move_cost
        longer = min(2 * self._routine_factor, 2 * ROUTINE_FACTOR)
        self._routine_factor = longer if self._routine and not wanted else ROUTINE_FACTOR
        pressing = state.supply.ahead(now_ts) or self.watch.plan.broken_rule
        shows_breach = harm and pressing and not state.alerts.get("plan_violations")
        if wanted:
            self._remember_slots(now_ts)
            for task, slot in slots.items():
                if slot != task.slot:
                    task.slot, task.held_from_ts, task.hold_reason = slot, None, None
                    task.admitted = False
            state.planned_offs = off_views(new, new.schedule)
        accept_peaks(floor, new if wanted else old, now_ts)
        if wanted or shows_breach:
            self.adopted = _Adopted(reason, old, harm > 0 and not self._routine, notes)
        else:
            self._note_action("No better plan was found.")
        if not self._routine or wanted:
            self.watch.plan_changed(by_search=True)
        return messages

    def _remember_slots(self, now_ts: float) -> None:
        """Keep the plan from before the curtailments, to return to if they are withdrawn."""
        state = self.floor.state
        curtailed, state.restoring = bool(state.supply.ahead(now_ts)), False
        for _, task in state.book.waiting():
            kept = task.before_curtailment or (None if task.slot.ts is None else task.slot)
            task.before_curtailment = kept if curtailed else None

    def publish(self, now_ts: float, held: str | None) -> list[Message]:
        """Publish what the search, the guard or an edit has changed, as one revision."""
        floor, state, adopted = self.floor, self.floor.state, self.adopted
        edited = self.request is None and (state.revision is None or bool(state.edits))
        near_ts = self._near_ts(now_ts)
        soon_ts = now_ts + (near_ts - now_ts) / 2
        is_near = any(
            task.told and differs_before(task, soon_ts) for _, task in state.book.waiting()
        )
        if not (adopted or held or edited or is_near):
            return []
        self.adopted = None
        if held:
            self._holds_since_plan, self._held_ts = self._holds_since_plan + 1, now_ts
        known = self._expectation
        if adopted or state.edits or known is None or not known.still_serves(floor, now_ts):
            new = self._roll(published(floor), now_ts)
            new = new if floor.state.line_ignores_plans else new.guarded
            known = self._expectation = Expectation(floor, new)
            state.planned_offs = off_views(new, new.schedule)
        causes = [*state.edits[-3:], *([adopted.reason] if adopted else [])]
        if state.revision is None and not adopted:
            causes.append("The plant's own schedule")
        state.edits = []
        reason = ". ".join([*causes, *([held] if held else [])] or [BROUGHT_UP_TO_DATE]) + "."
        in_full = adopted is not None and not self._defers
        old, notes = (adopted.old, adopted.notes) if adopted else (None, ())
        messages = publish(
            floor, known, reason, now_ts, old, notes, math.inf if in_full else near_ts
        )
        assert state.revision is not None
        if adopted or held:
            self._note_action(_action(state.revision) if adopted else f"{held}.")
        broken = [each for each in state.revision.violations if each.kind != "rule"]
        if not broken:
            return messages + state.alerts.clear("plan_violations", now_ts)
        # What running work does to the open interval has an alert of its own.
        opened_ts = now_ts + floor.scenario.supply.demand_minutes * 60
        beyond = any(
            each.kind != "demand_limit" or floor.timebase.ts(each.to_minute) > opened_ts
            for each in broken
        )
        if not (adopted and adopted.harmful and (beyond or state.supply.ahead(now_ts))):
            return messages
        more = f", and {len(broken) - 1} more" if len(broken) > 1 else ""
        text = f"No plan keeps every limit and deadline. At best, {broken[0].message}{more}."
        return messages + state.alerts.raise_("plan_violations", text, now_ts)

    def _near_ts(self, now_ts: float) -> float:
        """A start before this is published as it is planned. Half of that is ample notice."""
        floor = self.floor
        least_seconds = 4 * (floor.notice_seconds + floor.settings.every_seconds)
        return now_ts + max(least_seconds, 2 * 60 * floor.settings.frozen_minutes)

    def _note_action(self, action: str) -> None:
        alerts = self.floor.state.alerts
        alerts.amend("supply_at_risk", action=action)
        for feeder in alerts.keys("feeder_at_risk"):
            alerts.amend("feeder_at_risk", feeder, action=action)


def _gain(floor: Floor, old: Residual, new: Residual) -> float:
    """How much better `new` does than `old`, each with the holds that it will need."""

    def objective(base: Residual) -> float:
        verdict = check(base.problem, base.guarded.schedule)
        shifted = base.problem.weights[SHIFTED] * verdict.figures.shifted_minutes
        return verdict.figures.objective - shifted + verdict.harm + buffer_cost(floor, base.guarded)

    return objective(old) - objective(new)


def _saving(old: Residual, new: Residual) -> float:
    """The part of the gain that is money."""
    before, after = (check(each.problem, each.guarded.schedule).figures.cost for each in (old, new))
    return old.problem.scenario.objective.cost * (before - after)


def _action(revision: Revision) -> str:
    moved, offs = len(revision.moves), len(revision.turn_offs)
    return (
        f"Revision {revision.revision} moved {moved} start{'s' * (moved != 1)} "
        f"and planned {offs} turn-off{'s' * (offs != 1)}."
    )
