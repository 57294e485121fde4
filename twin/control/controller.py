"""The one controller. The daemon, the simulator and replay each drive it with their own clock."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Sequence
from functools import cache
from typing import Any, NamedTuple

from twin.control import notices
from twin.control import state as stored
from twin.control.admission.admit import admit
from twin.control.admission.permits import Permits
from twin.control.alerts.incidents import Condition
from twin.control.alerts.meters import recent_drop_outs
from twin.control.alerts.supply import RISK_KINDS
from twin.control.alerts.watch import Watch
from twin.control.billing import Billing
from twin.control.estimate.estimator import Estimator
from twin.control.estimate.facts import FINDINGS, Fact
from twin.control.estimate.metering import LoadLog
from twin.control.estimate.plant_state import PlantState
from twin.control.inputs import (
    Acknowledge,
    Capacity,
    Correction,
    Curtailment,
    Input,
    JobChange,
    Pin,
    Replan,
    SetMode,
    Strike,
    Undo,
    Withdrawal,
)
from twin.control.levers import conditions as lever_alerts
from twin.control.levers.room import LeverRoom
from twin.control.levers.status import levers_view
from twin.control.levers.steerer import Steerer
from twin.control.messages import Command, Message, Permit, Revision
from twin.control.order_checks import require_room
from twin.control.parameters import SEARCH_PATIENCE_SECONDS
from twin.control.plan.decisions import save_hold
from twin.control.plan.planner import Adopted, Planner
from twin.control.plan.publishing import Publishing
from twin.control.plan.request import Request
from twin.control.plan.residual import Terms
from twin.control.plan.revisions import plan_messages
from twin.control.plan.timetable import Entry, Timetable
from twin.control.plant_model import PlantModel
from twin.control.predict.prediction import Prediction
from twin.control.predict.risks import Risk, risks_of
from twin.control.settings import ControlSettings
from twin.control.situation import Situation
from twin.control.supply import LiveSupply, finite
from twin.control.switching.commands import Commander
from twin.control.switching.interlock import allowed_ts
from twin.control.switching.switches import Switches
from twin.control.upkeep import Upkeep, seed_machines
from twin.errors import InputError
from twin.learning import Learnt
from twin.model.base import unknown
from twin.model.scenario import Scenario
from twin.model.schedule import Schedule
from twin.model.series import Steps
from twin.search import Optimiser
from twin.tariff.day_ahead import Prices
from twin.telemetry import (
    Ack,
    Event,
    History,
    MeterStatus,
    Reading,
    SyncPulse,
    TrackedRun,
    feeder_meter,
)

_LARGEST_READING_KW = 1e9
_TOLD_BY_THEIR_WORDS = ("order_sheet", "supply_table", "jobs_dropped")
"""Kinds of alert for which other words are another fault."""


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
            if wrong := [name for name in getattr(settings, key) if name not in names]:
                raise InputError(unknown("machine", wrong[0], names), place=f"control.{key}")
        fresh = stored.State(LoadLog(now_ts), settings.mode, settings.mode)
        state = self._stored = fresh if snapshot is None else stored.load(snapshot)
        if state.configured_mode != settings.mode:
            state.mode = state.configured_mode = settings.mode
        self._settings, self._routed, self._outbox = settings, scenario, list[Message]()
        model = PlantModel(scenario, settings, learnt or Learnt())
        self._supply = LiveSupply(scenario, state.supply)
        self._timetable = Timetable(state.timetable, settings.notice_seconds)
        self._upkeep = Upkeep(state, self._timetable)
        dropped = self._upkeep.fit_to(names, now_ts)
        self._estimator = Estimator(model, self._supply.frozen(), state, self._timetable, now_ts)
        self._switches, self._permits = Switches(state.switching, model), Permits()
        self._planner = Planner(state.agenda, self._timetable, settings)
        self._publishing = Publishing(state, self._timetable)
        self._watch = Watch(state.alerts, self._estimator.meters, self._switches)
        self.billing = Billing(state, self._estimator.meters, self._supply)
        self._steerer = Steerer(state.levers, self._estimator.meters, self.billing.account, now_ts)
        self._prediction: Prediction | None = None
        self._on_hold: Callable[[float, str], None] | None = None
        self.on_permits: Callable[[list[Permit]], object] | None = None
        """If set, it is given a step's permits before anything else is worked out."""
        self.may_command = True
        """False while another daemon holds the plant, or commands could not be delivered."""
        self.gives_permits = True
        """False in a replay, whose plant goes by the schedules alone."""
        self.patience_seconds = settings.solve_seconds + SEARCH_PATIENCE_SECONDS
        """How long, on the plant's clock, new work waits for a search."""
        self.urgent = True
        """Something has happened that should not wait for the next periodic step."""
        self.next_due_ts: float | None = None
        """When the next switch or permit is due."""
        self._outbox += (
            self.raise_alert("jobs_dropped", dropped, now_ts)
            if dropped
            else self.clear_alert("jobs_dropped", now_ts)
        )
        for order in self._estimator.beliefs.orders.values():
            for number in order.ahead:
                require_room(model, order.job, number)
        if snapshot is None:
            self.observe(JobChange(add=scenario.jobs), now_ts)
            state.agenda.news, state.agenda.edits = ["The first plan"] * bool(state.agenda.news), []
            seed_machines(self._estimator, self._switches, now_ts)
        elif not any(log.work_minutes for log in state.machines.values()):
            self._estimator.orders_changed(
                [each.job for each in state.book.orders.values()], (), now_ts
            )

    # The step

    def step(self, now_ts: float) -> Step:
        """Look at the plant and decide. Save `snapshot()` before publishing the messages."""
        return self._decide(self._estimate(now_ts), None)

    def steer(self, now_ts: float) -> list[Message]:
        """The fast loop of batteries and loads. Call at each reading: it knows when it is due.

        Save `snapshot()` before publishing anything but a set-point.
        """
        steerer, advises = self._steerer, self._stored.mode == "advise"
        if not steerer.is_due(now_ts):
            return []
        if not self.may_command:
            steerer.stand_by(now_ts)
        orders = steerer.steer(now_ts, self.may_command and not advises)
        listened = now_ts >= self._estimator.meters.listening_ts + self._settings.stale_seconds
        conditions = lever_alerts.lever_conditions(steerer, listened, advises)
        return self._stored.alerts.follow(lever_alerts.KINDS, conditions, now_ts) + orders

    @property
    def steering_due_ts(self) -> float | None:
        return finite(self._steerer.due_ts)

    def _lever_room(self, now_ts: float) -> LeverRoom:
        return self._steerer.room(now_ts, self.may_command and self._stored.mode == "command")

    def adopt(
        self, request: Request, schedule: Schedule, now_ts: float, notes: Sequence[str] = ()
    ) -> Step:
        """Take the result of a search. That of a request which has been replaced is dropped."""
        if request is not self._planner.request:
            return Step([])
        state = self._estimate(now_ts)
        adopted = self._planner.adopt(schedule, state, notes)
        if adopted and self._send_elsewhere(request, schedule, now_ts):
            state = self._estimate(now_ts)
        if not self._planner.failure:
            self._watch.unanswered.clear()
        return self._decide(state, adopted)

    def failed(self, request: Request, cause: str, now_ts: float) -> Step:
        """Note that a search raised or overran. The last plan stays, and the guard still holds."""
        if request is not self._planner.request:
            return Step([])
        self._planner.fail(cause)
        return self.step(now_ts)

    def tick(self, now_ts: float, optimiser: Optimiser) -> list[Message]:
        """A step and its searches in line, taking no time."""
        messages, request = self.step(now_ts)
        while request is not None:
            more, request = self.search(request, optimiser, now_ts)
            messages += more
        return messages

    def search(self, request: Request, optimiser: Optimiser, now_ts: float) -> Step:
        """Run a search in line, and take its result at `now_ts`."""
        schedule = optimiser(request.problem, request.budget)
        return self.adopt(request, schedule, now_ts, getattr(optimiser, "notes", ()))

    def _send_elsewhere(self, request: Request, schedule: Schedule, now_ts: float) -> bool:
        """Take runs off their broken machines, where the new plan goes on with them at another."""
        moved = request.sent_elsewhere(schedule)
        plan = {key: each for key, each in moved.items() if self._estimator.take_off(key, now_ts)}
        why = "its machine is down, so it is set up again to make the rest"
        self._timetable.adopt(plan, lambda *_: why, now_ts, in_full=True, disturbed=False)
        for job, number in plan:
            name = request.state.operation_name((job, number))
            self._stored.agenda.edit(f"The rest of {name} was sent to another machine")
        return bool(plan)

    def _estimate(self, now_ts: float) -> PlantState:
        self.urgent, estimator = False, self._estimator
        self._upkeep.mind_the_clock(estimator, self._supply, now_ts)
        estimator.use(estimator.beliefs.model, self._supply.frozen())
        estimator.follow(now_ts)
        self._switches.follow(estimator, now_ts)
        self.billing.close_intervals(self._switches.take_ended(), now_ts)
        state = estimator.state(self._switches.under_way, self._lever_room(now_ts), now_ts)
        self._planner.follow_the_floor(state, estimator.was_undone)
        return state

    def _decide(self, state: PlantState, adopted: Adopted | None) -> Step:
        now_ts = state.now_ts
        planner = self._planner
        watch = self._watch
        timetable = self._timetable
        planned = dict(timetable.entries) if planner.look_again or watch.unanswered else None
        if planner.is_overdue(now_ts, self.patience_seconds):
            adopted = planner.make_do(self._predict(state))
        watch.admission = admission = admit(state, timetable, self.billing.defences)
        permits = self._permits.renew(state, timetable.entries) if self.gives_permits else []
        if self.on_permits:
            self.on_permits(permits)

        prediction = self._prediction = self._predict(state)
        self._steerer.expect(prediction, admission)
        risks, unheld = watch.risks(prediction), cache(lambda: self._unheld(state, planned))
        plans = self._publishing.publish(
            prediction, adopted, admission.said, lambda: self._terms(state)
        )
        if adopted:
            self.billing.accept_peaks(prediction)
        request, may_switch = None, self._stored.mode == "command"
        if due := planner.purpose(
            prediction, unheld, lambda: self.billing.dearest_peak(prediction)
        ):
            request = planner.ask(*due, prediction, self._terms(state), may_switch)
        if action := _action(self.revision, adopted, admission.held):
            self._stored.alerts.note_action(RISK_KINDS, action)
        alerts = watch.assess(prediction, risks, unheld, self.revision, planner.failure)
        alerts += self.billing.alerts(state, self._steerer.projected_kw(admission.pressures[0]))
        if admission.held and self._on_hold:
            zone = state.model.scenario.timezone
            self._on_hold(now_ts, save_hold(admission.problem, admission.held, zone))

        commander, commands = Commander(self._switches, self._estimator, prediction), []
        if self.may_command:
            commands = commander.wake()
            if may_switch and not (
                planner.is_awaited(now_ts, self.patience_seconds) or state.habits.ignores_plans
            ):
                drop_outs = recent_drop_outs(self._stored.alerts, now_ts) >= 2
                commands += commander.turn_off(timetable.record.offs, drop_outs)
        due_ts = min(
            commander.next_due_ts,
            self._permits.next_due_ts,
            planner.overdue_ts(now_ts, self.patience_seconds),
        )
        self.next_due_ts = due_ts if now_ts < due_ts < math.inf else None
        outbox, self._outbox = self._outbox, []
        return Step(
            [*outbox, *alerts, *plans, *commands, *(() if self.on_permits else permits)], request
        )

    def _predict(
        self, state: PlantState, entries: dict[Any, Entry] | None = None, holds: bool = True
    ) -> Prediction:
        """A line that ignores the plan is expected to go by its own schedule."""
        entries = dict(self._timetable.entries) if entries is None else entries
        offs = self._timetable.record.offs
        if state.habits.ignores_plans:
            entries, holds = {key: each.as_its_own() for key, each in entries.items()}, False
        switched = self._stored.mode == "command" and not state.habits.ignores_plans
        return Prediction(state, entries, offs if switched else (), holds=holds)

    def _unheld(self, state: PlantState, entries: dict[Any, Entry] | None) -> list[Risk]:
        """What the plan would risk if no start were held."""
        return risks_of(self._predict(state, entries, holds=False))

    def _terms(self, state: PlantState) -> Terms:
        switches, first_off_ts = self._switches.of, {}
        for name, machine in state.machines.items():
            lost = (
                self._estimator.meters.is_missing(name, state.now_ts)
                or name in self._settings.unmetered
            )
            if not (lost or machine.outage):
                first_off_ts[name] = allowed_ts(self._estimator, name, switches[name], state.now_ts)
        tariff = self.billing.account.tariff_for_search(state.now_ts)
        return Terms(
            tariff, first_off_ts, {name: each.turned_off_at for name, each in switches.items()}
        )

    # Inputs

    def observe(self, item: Input, now_ts: float, by_hand: bool = False) -> None:
        """Take one input. Raises InputError, and changes nothing, for one that cannot be used.

        `by_hand`: a person did this at this daemon, so others have not heard it from the broker.
        """
        estimator, agenda = self._estimator, self._stored.agenda
        if isinstance(item, Reading | MeterStatus | Event | Ack):
            known = (
                estimator.beliefs.machines
                if isinstance(item, Event | Ack)
                else estimator.meters.names
            )
            if item.machine not in known:
                if item.machine in self._steerer.devices and isinstance(
                    item, Reading | MeterStatus
                ):
                    if isinstance(item, Reading):
                        self._steerer.read(item, now_ts)
                    return
                raise InputError(f"unknown machine {item.machine!r:.80}")
        if isinstance(item, Reading):
            if not abs(item.kw) <= _LARGEST_READING_KW:
                raise InputError(f"{item.kw:g} kW is no reading of {item.machine!r:.80}")
            for reading in estimator.meters.read(item, now_ts):
                self._steerer.read(reading, now_ts)
                self.urgent = self.urgent or self._watch.is_surprised_by(reading, now_ts)
            self._prediction = None
            return
        urgent = True
        match item:
            case MeterStatus():
                estimator.meters.take_status(item)
                urgent = False
            case SyncPulse():
                urgent = estimator.meters.take_pulse(item.ts)
            case Event() | Correction() | Pin():
                self._upkeep.mind_the_clock(estimator, self._supply, now_ts)
                fact = estimator.hear(item, now_ts, by_hand or not isinstance(item, Event))
                if fact and isinstance(item, Correction):
                    is_stranded = estimator.beliefs.is_down(fact.machine)
                    words = f"An operator corrected the state of {item.job}"
                    (agenda.tell if is_stranded else agenda.edit)(words)
                urgent = by_hand or not (
                    isinstance(item, Event) and item.type in ("started", "finished")
                )
            case Undo():
                if estimator.undo(item.id):
                    agenda.edit("An operator undid a booking, a correction or a pin")
            case Ack():
                if urgent := self._switches.acknowledge(item, now_ts):
                    self._timetable.drop_offs(
                        item.machine, self._switches.of[item.machine].leave_until_ts
                    )
                    agenda.edit(f"{item.machine} refused to turn off")
            case JobChange():
                routings = self._routed.routings if item.routings is None else item.routings
                routed = self._routed.model_copy(update={"routings": routings})
                notices.change_orders(estimator, self._planner, routed, item, now_ts)
                self._routed = routed
            case Curtailment() | Withdrawal() | Capacity():
                notices.change_supply(estimator, self._planner, self._watch, item, now_ts)
            case Prices():
                urgent = self.billing.take_prices(item, now_ts)
            case Replan():
                agenda.tell("An operator asked for a new plan")
            case SetMode():
                self._stored.mode = item.mode
            case Strike():
                self.billing.account.strike(item.ts, item.struck)
            case Acknowledge():
                self._stored.alerts.acknowledge(item.alert, now_ts if item.seen else None)
                urgent = False
        self.urgent, self._prediction = self.urgent or urgent, None

    def facts_by_hand(self) -> list[Fact]:
        """What people have booked, corrected, pinned or undone at a daemon, for the others."""
        return [fact for fact in self._stored.facts.values() if fact.by_hand]

    def take_facts(self, facts: Iterable[Fact]) -> None:
        """Take those of another daemon. Once undone anywhere, a fact stays so."""
        if self._estimator.merge(facts):
            self.urgent, self._prediction = True, None

    def withheld(self, command: Command) -> None:
        """A command of the last step could not be sent."""
        self._switches.withheld(command)

    def learn(self, learnt: Learnt) -> None:
        """Plan and predict with these values from now on."""
        if learnt is not (model := self._estimator.beliefs.model).learnt:
            self._estimator.use(model.with_learnt(learnt), self._estimator.meters.supply)
            self._prediction = None

    def take_finished_runs(self) -> list[TrackedRun]:
        """The runs that have ended since the last call, for the learner."""
        return self._estimator.take_finished_runs()

    def screened(self, history: History) -> History:
        """`history` without wild readings or bookings that were taken back, for the learner."""
        log = self._estimator.log
        struck = (fact for fact in log.facts.values() if not log.is_in_force(fact))
        return self._estimator.meters.screen.screened(history, struck)

    def recall(self, history: History, now_ts: float) -> None:
        """At start-up, count the energy that was drawn before we were listening."""
        self._estimator.meters.recall(history, now_ts)
        self._prediction = None

    def recall_demand(self, intervals: Iterable[tuple[float, float]], now_ts: float) -> None:
        """Take stored metering intervals, as their start and mean kW, for the bill and peaks."""
        intervals = list(intervals)
        self.billing.recall(intervals)
        if self._steerer.devices:
            self._steerer.books.recall(intervals)

    def follow_series(self, key: str, series: Steps, now_ts: float) -> None:
        """Take the supply's prices or generation anew, as when their table has changed."""
        if self.billing.take_series(key, series, now_ts):
            self.urgent, self._planner.look_again, self._prediction = True, True, None

    def raise_alert(self, kind: str, message: str, now_ts: float, key: str = "") -> list[Message]:
        """Raise an alert of the driver's own, once per kind and key."""
        alerts, messages = self._stored.alerts, list[Message]()
        known = alerts.of_kind(kind).get(key)
        if known and known.message != message and kind in _TOLD_BY_THEIR_WORDS:
            messages = alerts.clear(kind, key, now_ts)
        details = {"machine": key if key in self._stored.machines else None}
        return messages + alerts.raise_(Condition(kind, key, message, details), now_ts)

    def clear_alert(self, kind: str, now_ts: float, key: str = "") -> list[Message]:
        return self._stored.alerts.clear(kind, key, now_ts)

    def on_hold(self, save: Callable[[float, str], None]) -> None:
        """Have `save(ts, json)` called with the inputs of each hold, for `shopwatt rerun`."""
        self._on_hold = save

    # Answers

    @property
    def revision(self) -> Revision | None:
        return self._stored.revision

    @property
    def has_work_waiting(self) -> bool:
        return any(order.ahead for order in self._estimator.beliefs.orders.values())

    def product_of(self, job_id: str) -> str | None:
        order = self._stored.book.orders.get(job_id)
        return order.job.product if order else None

    def curtailments(self) -> list[Curtailment]:
        return list(self._stored.supply.curtailments.values())

    def retained(self) -> list[Message]:
        """The current plan, schedules and permits, to publish again after a reconnect."""
        plans = plan_messages(self.revision, self._stored.machines) if self.revision else []
        return [*plans, *self._permits.latest.values()]

    def situation(self, now_ts: float) -> Situation:
        """The prediction is that of the last step, unless time or news has overtaken it."""
        estimator, meters, state = self._estimator, self._estimator.meters, self._stored
        if self._prediction is None or self._prediction.state.now_ts != now_ts or self.urgent:
            estimator.use(estimator.beliefs.model, self._supply.frozen())
            room = self._lever_room(now_ts)
            self._prediction = self._predict(
                estimator.state(self._switches.under_way, room, now_ts)
            )
        prediction, book = self._prediction, state.book
        facts = filter(estimator.log.is_in_force, state.facts.values())
        feeders = prediction.state.feeder_kw
        return Situation(
            prediction=prediction,
            risks=self._watch.risks(prediction),
            admission=self._watch.admission,
            overtaken=self.urgent,
            mode=state.mode,
            routed=self._routed,
            terms=self._terms(prediction.state),
            revision=self.revision,
            permits=dict(self._permits.latest),
            planned_offs=state.timetable.offs,
            ended_offs=state.switching.offs,
            commands=state.switching.commands,
            alerts=[*reversed(state.alerts.raised.values()), *state.alerts.cleared],
            facts=[fact for fact in facts if fact.type not in FINDINGS],
            readings={
                name: (m.reading_ts, m.kw)
                for name, m in state.ledger.meters.items()
                if m.reading_ts
            },
            metered_feeders={
                each for each in feeders if meters.kw(feeder_meter(each), now_ts) is not None
            },
            measured=state.ledger.load(now_ts - 86_400),
            peak=self.billing.account.site_peak(now_ts),
            bill=self.billing.view(now_ts),
            levers=levers_view(self._steerer, state.mode == "advise", now_ts),
            finished_ts=dict(book.finished_ts),
            cancelled_ts=dict(book.cancelled_ts),
        )

    def snapshot(self) -> dict[str, Any]:
        """The whole state as versioned JSON values."""
        return stored.dump(self._stored)


def _action(revision: Revision | None, adopted: Adopted | None, held: str | None) -> str | None:
    if not (adopted and revision):
        return held and f"{held}."
    moved, offs = len(revision.moves), len(revision.turn_offs)
    return (
        f"Revision {revision.revision} moved {moved} start{'s' * (moved != 1)} "
        f"and planned {offs} turn-off{'s' * (offs != 1)}."
    )
