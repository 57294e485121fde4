"""Steps the controller, has its requests solved, and saves before it speaks."""

from __future__ import annotations

import logging
import threading
import time
from collections import Counter, deque
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from datetime import UTC, datetime

from connectors.storage.state import journal
from connectors.storage.state.folder import StateFolder
from connectors.storage.state.records import Records
from optimisers.outcome import Outcome
from shopwatt.daemon.clock import Clock
from shopwatt.daemon.control.deadline import Deadline
from shopwatt.daemon.control.mailbox import Mailbox
from shopwatt.daemon.control.publisher import Publisher
from shopwatt.daemon.control.solver import Solve, Solver
from shopwatt.daemon.failures import FailureLog
from twin.control.controller import Controller, Step
from twin.control.inputs import Input, Notice
from twin.control.messages import Message, Revision, Setpoint
from twin.control.parameters import SEARCH_PATIENCE_SECONDS
from twin.control.plan.request import Request
from twin.control.settings import ControlSettings
from twin.telemetry import History

PAUSE_AFTER_ERROR_SECONDS = 2

log = logging.getLogger(__name__)


class ControlLoop:
    """Owns the controller. Every use of it goes through `locked`; solves run outside the lock."""

    def __init__(
        self,
        controller: Controller,
        settings: ControlSettings,
        clock: Clock,
        folder: StateFolder,
        mailbox: Mailbox,
        publisher: Publisher,
        refused: Callable[[Input, Exception], None],
        applied: int,
    ) -> None:
        self._controller, self._clock, self._folder = controller, clock, folder
        self._mailbox, self._publisher, self._refused = mailbox, publisher, refused
        self._records, self._applied = Records(folder), applied
        self.solver = Solver(settings, done=mailbox.news.set)
        self._lock = threading.RLock()
        self._out: tuple[Request, Solve] | None = None
        self._deadline = Deadline()
        self._urgent_at: float | None = None
        self._decided: deque[tuple[float, str, Callable[[], str]]] = deque(maxlen=20)
        controller.on_hold(lambda ts, text: self._decided.append((ts, "hold", lambda: text)))
        controller.on_permits = lambda permits: publisher.send(permits, saved=False)
        self._patience_seconds = settings.solve_seconds + SEARCH_PATIENCE_SECONDS
        self._wanted_alerts: dict[tuple[str, str], str | None] = {}
        self._resume_at = self._stepped_ts = 0.0
        self.stepping = self._step_asked = False
        self.stepping_failures, self.saving = (
            FailureLog("Control"),
            FailureLog("Saving the controller"),
        )
        self.counts: Counter[str] = Counter()
        self.solve_seconds = 0.0

    @property
    def solving(self) -> bool:
        """Whether a request is out."""
        return self._out is not None

    @contextmanager
    def locked(self) -> Iterator[Controller]:
        """The controller, for this thread alone, having observed all that has arrived."""
        with self._lock:
            # Asked first, so that whatever arrived before it became true is observed.
            may_command = self._publisher.may_command
            news_at = self._mailbox.news_at
            self.observe(self._mailbox.take())
            if self._controller.urgent and self._urgent_at is None:
                self._urgent_at = news_at or time.monotonic()
            self._step_asked |= may_command and not self._controller.may_command
            self._controller.may_command = may_command
            self._controller.patience_seconds = self._patience_seconds * max(1, self._clock.speed)
            yield self._controller

    def observe(self, inputs: Sequence[tuple[int, float, Input]]) -> None:
        """Tell the controller. What it refuses is counted, and stops nothing."""
        observe = self._controller.observe
        for number, ts, item in inputs:
            self._applied = number
            try:
                observe(item, ts)
            except Exception as error:
                self._refused(item, error)

    def act(self, notice: Notice) -> None:
        """Apply and save a notice that did not come through the broker, or raise InputError."""
        with self.locked() as controller:
            controller.observe(notice, self._clock.now(), by_hand=True)
            self._say([])
        self._mailbox.news.set()

    def checkpoint(self) -> str | None:
        """Save the controller now. Returns why that failed, if it did."""
        with self.locked():
            self._say([])
            return self.saving.cause

    def recall(self, history: History) -> None:
        """Let the controller read the recent load, before it observes newer readings."""
        with self._lock:
            self._controller.recall(history, self._clock.now())

    def want_alert(self, kind: str, message: str | None, key: str = "") -> None:
        """Have an alert raised, or with None cleared. Never waits."""
        self._wanted_alerts[kind, key] = message

    def step_soon(self) -> None:
        """Ask for the periodic step. Never waits."""
        self._step_asked = True
        self._mailbox.news.set()

    def attend(self) -> None:
        """Do whatever is due. Call on the mailbox's news, and a few times a second."""
        with self.locked() as controller:
            try:
                if time.monotonic() >= self._resume_at:
                    self._attend(controller)
            except Exception as error:
                self.stepping_failures.failed(error)
                self._resume_at = time.monotonic() + PAUSE_AFTER_ERROR_SECONDS
                self._step_asked = True
        self._save_decisions()

    def save(self) -> None:
        """Stop stepping, and leave a snapshot from which nothing has to be replayed."""
        with self.locked():
            self.stepping = False
            self._say([])

    def _attend(self, controller: Controller) -> None:
        if controller.revision is not None:
            self._publisher.announce(controller.retained)
        self._apply_alerts(controller)
        if not self.stepping:
            return
        if self._out and (outcome := self._out[1].outcome()) is not None:
            (request, solve), self._out = self._out, None
            self.solve_seconds = solve.seconds
            self._follow(self._answer(controller, request, outcome), request)
            if not isinstance(outcome, str):
                self._deadline.finished_in(solve.seconds - solve.budget_seconds)
        due_ts = controller.next_due_ts
        due = due_ts is not None and self._stepped_ts < due_ts <= self._clock.now()
        if due or self._step_asked or controller.urgent:
            self._step(controller)
        orders = controller.steer(self._clock.now())
        if all(isinstance(order, Setpoint) for order in orders):  # A restart may forget these.
            self._publisher.send(orders, saved=True)
        else:
            self._say(orders)

    def _answer(self, controller: Controller, request: Request, outcome: Outcome | str) -> Step:
        if not isinstance(outcome, str):
            try:
                step = controller.adopt(request, outcome.schedule, self._clock.now(), outcome.notes)
            except Exception as error:  # Otherwise the controller would wait for it for ever.
                log.exception("A plan could not be adopted")
                outcome = f"{type(error).__name__}: {error}"
            else:
                self.counts["solved"] += 1
                return step
        log.error("No plan: %s", outcome)
        self.counts["failed"] += 1
        return controller.failed(request, outcome, self._clock.now())

    def _step(self, controller: Controller) -> None:
        self._step_asked, self._stepped_ts = False, self._clock.now()
        step = controller.step(self._stepped_ts)
        self.counts["steps"] += 1
        if self.counts["steps"] == 1:  # The plan at start-up is worth its whole budget.
            self._urgent_at = None
        self._follow(step, None)
        self.stepping_failures.worked()

    def _follow(self, step: Step, answered: Request | None) -> None:
        revision = next((one for one in step.messages if isinstance(one, Revision)), None)
        if answered:
            self._deadline.settle()
        if request := step.request:
            if self._urgent_at:
                self._deadline.owe(self._urgent_at, request.budget)
            self.counts["stopped"] += self._out is not None
            self._out = (request, self.solver.begin(request, self._deadline.fit(request.budget)))
        if request or not self._out:
            self._urgent_at = None
        self._say(step.messages)
        if answered:
            result = f"revision-{revision.revision}" if revision else "not-adopted"
            self._decided.append((self._clock.now(), result, answered.saved))

    def _apply_alerts(self, controller: Controller) -> None:
        messages: list[Message] = []
        for kind, key in list(self._wanted_alerts):
            if message := self._wanted_alerts.pop((kind, key)):
                messages += controller.raise_alert(kind, message, self._clock.now(), key)
            else:
                messages += controller.clear_alert(kind, self._clock.now(), key)
        if messages:
            self._say(messages)

    def _say(self, messages: Sequence[Message]) -> None:
        with self.saving.survived():
            journal.checkpoint(self._folder, self._controller.snapshot(), self._applied, messages)
        for command in self._publisher.send(messages, saved=self.saving.cause is None):
            self._controller.withheld(command)

    def _save_decisions(self) -> None:
        while self._decided:
            ts, result, saved = self._decided.popleft()
            stamp = datetime.fromtimestamp(ts, UTC).strftime("%Y%m%dT%H%M%S.%f")[:-3]
            name = f"{stamp}Z-{result}"
            try:
                self._records.save_decision(name, saved())
            except Exception as error:
                log.warning("The decision %s was not saved: %s", name, error)
