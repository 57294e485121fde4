"""The one controller. The daemon, the simulator and replay each drive it with their own clock."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Sequence
from typing import Any, NamedTuple

from twin.control import state as stored
from twin.control import switching
from twin.control.admission.admission import Admission
from twin.control.admission.permits import Permits
from twin.control.billing import Billing
from twin.control.floor.doubts import doubt_alerts
from twin.control.floor.events import apply_event
from twin.control.floor.floor import Floor
from twin.control.floor.metering import LoadLog
from twin.control.floor.sensing import Sensing
from twin.control.inputs import Acknowledge, Input, JobChange, Withdrawal
from twin.control.messages import Message, Revision
from twin.control.notices import apply_notice, change_jobs, require_room
from twin.control.planner import Planner
from twin.control.planning.decisions import save_hold
from twin.control.planning.request import Request
from twin.control.planning.revisions import plan_messages
from twin.control.plant_view import PlantViews
from twin.control.settings import ControlSettings
from twin.control.view import PlantView
from twin.control.watch import Watch
from twin.errors import InputError
from twin.learning import Learnt
from twin.model.base import unknown
from twin.model.scenario import Scenario
from twin.model.schedule import Schedule
from twin.model.series import Steps
from twin.search import Optimiser
from twin.tariff.day_ahead import Prices
from twin.telemetry import SITE, Ack, Event, History, MeterStatus, Reading, TrackedRun, feeder_meter

PATIENCE_SECONDS = 5
"""A search may overrun by this much before holds and turn-offs stop waiting for it."""
LARGEST_READING_KW = 1e9


class Step(NamedTuple):
    """What to publish, and a search to run and hand back to `adopt` or `failed`."""

    messages: list[Message]
    request: Request | None = None


class Controller:
    """Observes the plant, and answers each step with messages. Not thread-safe.

    With a snapshot, the jobs are those of the snapshot; changes to them arrive as a JobChange.
    """

    def __init__(
        self,
        scenario: Scenario,
        settings: ControlSettings,
        now_ts: float,
        learnt: Learnt | None = None,
        snapshot: dict[str, Any] | None = None,
    ) -> None:
        names = [machine.id for machine in scenario.machines]
        for key in ("unmetered", "rest_seconds"):
            for name in getattr(settings, key):
                if name not in names:
                    raise InputError(unknown("machine", name, names), place=f"control.{key}")
        fresh = stored.State(LoadLog(now_ts), settings.mode, settings.mode)
        state = self._state = fresh if snapshot is None else stored.load(snapshot)
        gone = [name for name in state.machines if name not in names]
        floor = self._floor = Floor(scenario, settings, state, learnt or Learnt())
        self._meters = {SITE, *names, *(feeder_meter(feeder.id) for feeder in scenario.feeders)}
        self._sensing, self._admission = Sensing(floor, now_ts), Admission(floor)
        self._watch, self._permits = Watch(floor, self._admission), Permits(floor)
        self.billing = Billing(floor)
        self._planner = Planner(floor, self._watch)
        self._views = PlantViews(floor, self._watch, self._permits)
        self._outbox: list[Message] = []
        self.may_command = True
        """False while another daemon holds the plant, or commands could not be delivered."""
        self.gives_permits = True
        """False in a replay, whose plant goes by the schedules alone."""
        self.urgent = True
        """Something has happened that should not wait for the next periodic step."""
        self.next_due_ts: float | None = None
        """When the next planned switch or permit is due."""
        self._fit_to(names, gone, now_ts)
        if snapshot is None:
            self._seed(scenario, now_ts)

    def _fit_to(self, names: list[str], gone: list[str], now_ts: float) -> None:
        """Bring a stored state in line with a scenario and settings that may have changed."""
        state, settings = self._state, self._floor.settings
        if state.configured_mode != settings.mode:
            state.mode = state.configured_mode = settings.mode
        state.ledger.skip_to(now_ts)
        for name in {*gone, *state.ledger.meters} - self._meters:
            state.ledger.meters.pop(name, None)
            for kind in ("stale_meter", "machine_not_ready", "command_ignored"):
                self._outbox += state.alerts.clear(kind, now_ts, name)
        if dropped := state.book.keep_to(names):
            text = f"Jobs were dropped because their machine is gone: {', '.join(dropped[:20])}."
            self._outbox += state.alerts.raise_("jobs_dropped", text, now_ts)
            state.edit("Machines were removed")
        else:
            self._outbox += state.alerts.clear("jobs_dropped", now_ts)
        for order in state.book.orders.values():
            self._floor.note_work(order)
        for order, task in state.book.waiting():
            require_room(self._floor, order.job, task.number)
        if any(task.slot.ts is None for _, task in state.book.waiting()) and not state.news:
            state.tell("Some operations have no start yet")

    def _seed(self, scenario: Scenario, now_ts: float) -> None:
        state = self._state
        change_jobs(self._floor, self._watch, JobChange(add=scenario.jobs), now_ts)
        state.news, state.edits = ["The first plan"] if state.news else [], []
        for machine in scenario.machines:
            if (now := machine.now) is not None:
                record, ts = state.machines[machine.id], self._floor.timebase.ts
                record.last_product, record.switch.state = now.last_product, now.state
                record.switch.turned_off_at = [ts(moment) for moment in now.turned_off_at]
                if now.since is not None:
                    record.switch.since_ts = min(max(0.0, ts(now.since)), now_ts)

    @property
    def revision(self) -> Revision | None:
        return self._state.revision

    @property
    def has_work_waiting(self) -> bool:
        return next(self._state.book.waiting(), None) is not None

    def product_of(self, job_id: str) -> str | None:
        order = self._state.book.orders.get(job_id)
        return order.job.product if order else None

    def on_hold(self, save: Callable[[float, str], None]) -> None:
        """Have `save(ts, json)` called with the inputs of each hold, for `shopwatt rerun`."""
        zone = self._floor.scenario.timezone
        self._admission.on_hold = lambda gate, reason: save(gate.ts, save_hold(gate, reason, zone))

    def observe(self, item: Input, now_ts: float) -> None:
        """Take one input. Raises InputError, and changes nothing, for one that cannot be used."""
        floor = self._floor
        if isinstance(item, Prices):
            self.urgent |= self.billing.take_prices(item, now_ts)
        elif not isinstance(item, Reading | Event | MeterStatus | Ack):
            apply_notice(floor, self._watch, item, now_ts)
            self.urgent |= not isinstance(item, Acknowledge)
            if isinstance(item, Withdrawal) and self._watch.has_news:
                self._planner.start_over()
        elif item.machine not in (
            floor.machines if isinstance(item, Event | Ack) else self._meters
        ):
            raise InputError(f"unknown machine {item.machine!r:.80}")
        elif isinstance(item, Reading):
            if not abs(item.kw) <= LARGEST_READING_KW:
                raise InputError(f"{item.kw:g} kW is no reading of {item.machine!r:.80}")
            self._sensing.read(item, now_ts)
            self.urgent = self.urgent or self._watch.is_surprised_by(item, now_ts)
            return
        elif isinstance(item, Event):
            apply_event(floor, item._replace(ts=min(item.ts, now_ts)), now_ts)
            self.urgent |= item.type in ("down", "up")
        elif isinstance(item, Ack):
            switching.acknowledge(floor, item, now_ts)
        else:
            meter = self._state.ledger.meter(item.machine)
            meter.online, meter.on_change = item.online, item.on_change
            if not item.online and item.machine in floor.rest:
                floor.rest[item.machine].break_off()
        self._views.forget()

    def learn(self, learnt: Learnt) -> None:
        """Plan and forecast with these values from now on."""
        if learnt is not self._floor.learnt:
            self._floor.learn(learnt)
            self._views.forget()

    def take_finished_runs(self) -> list[TrackedRun]:
        """The runs that have ended since the last call, for the learner."""
        runs, self._floor.finished_runs = self._floor.finished_runs, {}
        return list(runs.values())

    def recall(self, history: History, now_ts: float) -> None:
        """At start-up, count the energy that was drawn before we were listening."""
        self._sensing.recall(history, now_ts)

    def recall_demand(self, intervals: Iterable[tuple[float, float]], now_ts: float) -> None:
        """Take stored metering intervals, as their start and mean kW, for the bill and peaks."""
        self.billing.recall(intervals)

    def follow_series(self, key: str, series: Steps, now_ts: float) -> None:
        """Take the supply's prices or generation anew, as when their table has changed."""
        if self.billing.take_series(key, series, now_ts):
            self.urgent = True
            self._watch.work_changed()
            self._views.forget()

    def step(self, now_ts: float) -> Step:
        """Look at the plant and decide. Save `snapshot()` before publishing the messages."""
        messages, self._outbox, self.urgent = self._outbox, [], False
        messages += self._sensing.advance(now_ts)
        messages += switching.follow_up(self._floor, now_ts)
        messages += self._drift_alerts(now_ts)
        messages += doubt_alerts(self._floor, now_ts)
        messages += self._planner.clear_alerts(now_ts)
        return self._decide(messages, now_ts)

    def adopt(
        self, request: Request, schedule: Schedule, now_ts: float, notes: Sequence[str] = ()
    ) -> Step:
        """Take the result of a search. That of a request which has been replaced is dropped."""
        if request is not self._planner.request:
            return Step([])
        messages = self._sensing.advance(now_ts)
        return self._decide(messages + self._planner.adopt(schedule, now_ts, notes), now_ts)

    def failed(self, request: Request, cause: str, now_ts: float) -> Step:
        """Note that a search raised or overran. The last plan stays, and the guard still holds."""
        if request is not self._planner.request:
            return Step([])
        return self._decide(self._planner.fail(cause, now_ts), now_ts)

    def tick(self, now_ts: float, optimiser: Optimiser) -> list[Message]:
        """A step and its searches in line, taking no time."""
        messages, request = self.step(now_ts)
        while request is not None:
            schedule = optimiser(request.problem, request.budget)
            more, request = self.adopt(request, schedule, now_ts, getattr(optimiser, "notes", ()))
            messages += more
        return messages

    def _decide(self, messages: list[Message], now_ts: float) -> Step:
        state, watch, planner = self._state, self._watch, self._planner
        supply_changed, request = watch.has_news, None
        self.billing.close_intervals(now_ts)
        watch.look_at_plan(now_ts)
        if reason := planner.reason_to_search(now_ts, supply_changed):
            request = planner.ask(reason, now_ts)
        out = planner.request
        waiting = out is not None and now_ts < out.ts + out.budget.seconds + PATIENCE_SECONDS
        may_hold = planner.adopted is not None or (not waiting and bool(state.revision or not out))
        held = self._admission.decide(now_ts, may_hold)
        if self._admission.upset_the_plan:
            watch.plan_changed()  # What cannot wait may now find its machine taken.
        plans = planner.publish(now_ts, held)
        watch.assess(now_ts)
        if state.revision or not state.news:
            messages += watch.alerts(now_ts, "Planning again." if request else None)
        messages += self.billing.alerts(now_ts, float(self._admission.pressures[0].mean_kw[0]))
        messages += plans
        due_ts = None
        if self.may_command:
            turn_off = state.mode == "command" and not (waiting or state.line_ignores_plans)
            commands, due_ts = switching.commands(self._floor, now_ts, turn_off)
            messages += commands
        if may_hold and self.gives_permits:
            messages += self._permits.renew(now_ts)
        due_ts = min(due_ts or math.inf, self._permits.next_due_ts)
        self.next_due_ts = due_ts if now_ts < due_ts < math.inf else None
        self._views.forget()
        return Step(messages, request)

    def _drift_alerts(self, now_ts: float) -> list[Message]:
        alerts, drifts = self._state.alerts, self._floor.learnt.drifts
        messages: list[Message] = []
        for drift in drifts:
            messages += alerts.raise_(
                "drift", drift.message, now_ts, drift.key, machine=drift.machine
            )
        for key in alerts.keys("drift"):
            messages += alerts.clear(
                "drift", now_ts, key, 2 * self._floor.settings.calibrate_seconds
            )
        return messages

    def raise_alert(self, kind: str, message: str, now_ts: float, key: str = "") -> list[Message]:
        """Raise an alert of the driver's own, once per kind and key."""
        machine = key if key in self._floor.machines else None
        return self._state.alerts.raise_(kind, message, now_ts, key, machine=machine)

    def clear_alert(self, kind: str, now_ts: float, key: str = "") -> list[Message]:
        return self._state.alerts.clear(kind, now_ts, key)

    def retained(self) -> list[Message]:
        """The current plan, schedules and permits, to publish again after a reconnect."""
        return [*plan_messages(self._floor), *self._permits.latest.values()]

    def view(self, now_ts: float) -> PlantView:
        self._sensing.count(now_ts)
        return self._views.view(now_ts)

    def views(self, now_ts: float) -> PlantViews:
        """For the other questions that only read, such as the orders or what a move would do."""
        self._sensing.count(now_ts)
        return self._views

    def snapshot(self) -> dict[str, Any]:
        """The whole state as versioned JSON values."""
        return stored.dump(self._state)
