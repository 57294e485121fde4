"""shopwatt as a policy: the daemon's own controller and learner, on the virtual clock."""

from __future__ import annotations

from collections.abc import Callable

from twin.control.inputs import Input
from twin.control.lockstep import Lockstep
from twin.control.messages import Message
from twin.control.settings import ControlSettings
from twin.errors import InputError
from twin.model.scenario import Scenario
from twin.search import Optimiser
from twin.telemetry import History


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
        return self.controller.next_due_ts

    def react(self, told: list[Input], now_ts: float) -> list[Message]:
        self.observe(told, now_ts, lambda _, error: self.refused.append(error))
        messages = self.advance(now_ts)
        if self._listener:
            for message in messages:
                self._listener(message, now_ts)
        return messages
