"""shopwatt as a policy: the daemon's own controller and learner, on the virtual clock."""

from __future__ import annotations

import math
from collections.abc import Callable

from simulator.recorder import Recorder
from twin.control.controller import Controller
from twin.control.inputs import Input
from twin.control.messages import Message
from twin.control.settings import ControlSettings
from twin.errors import InputError
from twin.learning import Learner
from twin.model.scenario import Scenario
from twin.search import Optimiser
from twin.telemetry import Event, History, Reading


class Controlled:
    """Solving takes no virtual time."""

    def __init__(
        self,
        scenario: Scenario,
        settings: ControlSettings,
        optimiser: Optimiser,
        now_ts: float,
        past: History | None = None,
        listener: Callable[[Message, float], None] | None = None,
    ) -> None:
        """`past` is learnt from first, and must end by `now_ts`. `listener` hears each message."""
        self.every_seconds = settings.every_seconds
        self.refused: list[InputError] = []
        self._settings, self._optimiser, self._listener = settings, optimiser, listener
        self._learner, self._recorder = Learner(scenario), Recorder()
        learnt = None if past is None else self._learner.refresh(past, now_ts)
        self.controller = Controller(scenario, settings, now_ts, learnt)
        if past is not None:
            self.controller.recall(past, now_ts)
        self._learnt_ts, self._stepped_ts = now_ts, now_ts - self.every_seconds

    def next_due_ts(self) -> float | None:
        return self.controller.next_due_ts

    def react(self, told: list[Input], now_ts: float) -> list[Message]:
        controller = self.controller
        self._recorder.record(told)
        for item in told:
            try:
                controller.observe(item, item.ts if isinstance(item, Reading | Event) else now_ts)
            except InputError as error:
                self.refused.append(error)
        if now_ts >= self._learnt_ts + self._settings.calibrate_seconds:
            controller.learn(self._learner.refresh(self._recorder, now_ts, self._learnt_ts))
            self._learnt_ts = now_ts
        its_turn = now_ts // self.every_seconds != self._stepped_ts // self.every_seconds
        if not (its_turn or controller.urgent or now_ts >= (controller.next_due_ts or math.inf)):
            return []
        self._stepped_ts = now_ts
        messages = controller.tick(now_ts, self._optimiser)
        if self._listener:
            for message in messages:
                self._listener(message, now_ts)
        return messages
