"""shopwatt as a policy: the daemon's own controller and learner, on the virtual clock."""

from __future__ import annotations

import math
from collections.abc import Callable

from twin.control.inputs import Input
from twin.control.lockstep import Lockstep
from twin.control.messages import Message
from twin.control.settings import ControlSettings
from twin.errors import InputError
from twin.model.scenario import Scenario
from twin.search import Optimiser
from twin.telemetry import History

_RAREST_LEARNING_SECONDS = 12 * 3600


class Controlled(Lockstep):
    """Keeps what the controller refused, and lets a listener hear what it says."""

    def __init__(
        self,
        scenario: Scenario,
        settings: ControlSettings,
        optimiser: Optimiser,
        now_ts: float,
        past: History | None = None,
        listener: Callable[[Message, float], None] | None = None,
    ) -> None:
        super().__init__(scenario, settings, optimiser, now_ts, past)
        self.every_seconds, self._listener = settings.every_seconds, listener
        self.refused: list[InputError] = []

    def next_due_ts(self) -> float | None:
        return self.due_ts

    def react(self, told: list[Input], now_ts: float) -> list[Message]:
        self.observe(told, now_ts, lambda _, error: self.refused.append(error))
        messages = self.advance(now_ts)
        if self._listener:
            for message in messages:
                self._listener(message, now_ts)
        return messages


class Replaying(Controlled):
    """Spares what a replay can do without: permits, and learning that would add little."""

    def __init__(
        self,
        scenario: Scenario,
        settings: ControlSettings,
        optimiser: Optimiser,
        now_ts: float,
        past: History | None,
    ) -> None:
        super().__init__(scenario, settings, optimiser, now_ts, past)
        self.controller.gives_permits = False
        span = None if past is None else past.span()
        self._first_reading_ts = span[0] if span else now_ts

    def _seconds_between_learning(self) -> float:
        """It learns when its history has doubled, and only while there are starts to decide."""
        if not self.controller.has_work_waiting:
            return math.inf
        known_seconds = min(self._learnt_ts - self._first_reading_ts, _RAREST_LEARNING_SECONDS)
        return max(self._settings.calibrate_seconds, known_seconds)
