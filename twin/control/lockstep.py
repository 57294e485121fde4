"""The controller and the learner on a clock that the caller turns, with no threads or store."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable
from datetime import UTC, datetime

from twin.control.controller import Controller
from twin.control.inputs import Input
from twin.control.messages import Message
from twin.control.plan.request import Request
from twin.control.settings import ControlSettings
from twin.errors import InputError
from twin.history import GrowingHistory
from twin.learning import Learner
from twin.model.scenario import Scenario
from twin.search import Optimiser
from twin.telemetry import History

HISTORY_KEPT_SECONDS = 62 * 86_400
"""The learner has taken what it needs from older telemetry."""


def starting_at(scenario: Scenario, first_run_ts: float) -> Scenario:
    """A scenario without `start` begins when it was first run, on a whole minute or step."""
    if scenario.start is not None:
        return scenario
    grid_seconds = min(scenario.step_seconds, 60)
    start = datetime.fromtimestamp(first_run_ts // grid_seconds * grid_seconds, UTC)
    return scenario.model_copy(update={"start": start})


class Lockstep:
    """What the daemon does, in line: `shopwatt step`, the simulator and replay all run on this.

    Learning takes no plant time, and a search takes `search_seconds` of it.
    """

    def __init__(
        self,
        scenario: Scenario,
        settings: ControlSettings,
        optimiser: Optimiser,
        now_ts: float,
        past: History | None = None,
    ) -> None:
        """`past` is learnt from first, and must end by `now_ts`."""
        self._settings, self._optimiser = settings, optimiser
        self._learner, self._history = Learner(scenario), GrowingHistory()
        learnt = None if past is None else self._learner.refresh(past, now_ts)
        self.controller = Controller(scenario, settings, now_ts, learnt)
        if past is not None:
            self.controller.recall(past, now_ts)
        self._learnt_ts, self._stepped_ts = now_ts, now_ts - settings.every_seconds
        self.search_seconds = 0.0
        self._out: Request | None = None

    @property
    def due_ts(self) -> float | None:
        """When something is next due, apart from the periodic step."""
        result_ts = self._out.ts + self.search_seconds if self._out else None
        times = self.controller.next_due_ts, self.controller.steering_due_ts, result_ts
        return min(filter(None, times), default=None)

    def observe(
        self, items: Iterable[Input], now_ts: float, refused: Callable[[Input, InputError], None]
    ) -> None:
        """Store inputs that arrive at `now_ts`, and tell the controller of them."""
        items = list(items)
        self._history.record(items)
        for item in items:
            try:
                self.controller.observe(item, now_ts)
            except InputError as error:
                refused(item, error)

    def advance(self, now_ts: float) -> list[Message]:
        """Learn and step if either is due, and return what is to be published."""
        controller, every_seconds = self.controller, self._settings.every_seconds
        if not 0 <= now_ts - self._learnt_ts < self._seconds_between_learning():
            self._learn(now_ts)
        its_turn = now_ts // every_seconds != self._stepped_ts // every_seconds
        messages: list[Message] = []
        if its_turn or controller.urgent or now_ts >= (controller.next_due_ts or math.inf):
            self._stepped_ts = now_ts
            messages, request = controller.step(now_ts)
            self._out = request or self._out
        while self._out and not 0 <= now_ts - self._out.ts < self.search_seconds:
            more, self._out = controller.search(self._out, self._optimiser, now_ts)
            messages += more
        return messages + controller.steer(now_ts)

    def _seconds_between_learning(self) -> float:
        return self._settings.calibrate_seconds

    def _learn(self, now_ts: float) -> None:
        history, self._learnt_ts = self._history, now_ts
        runs = self.controller.take_finished_runs()
        self.controller.learn(
            self._learner.refresh(
                self.controller.screened(history), now_ts, history.take_touched_ts(), runs
            )
        )
        history.forget_before(now_ts - HISTORY_KEPT_SECONDS)
