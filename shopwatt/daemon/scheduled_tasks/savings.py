"""Replays each finished day with no control for the ledger, and sends the monthly report."""

from __future__ import annotations

import json
import logging
import os
import pickle
import subprocess
import sys
import tempfile
import time
from contextlib import ExitStack
from typing import IO

import numpy as np

from connectors.notify import Notifier
from shopwatt.daemon.clock import Clock
from shopwatt.daemon.control.loop import ControlLoop
from shopwatt.settings import Configuration
from shopwatt.what_if.background import Question
from twin.tariff.usage import Demand

EVERY_SECONDS = 60
LONGEST_REPLAY_SECONDS = 3600

log = logging.getLogger(__name__)


class Savings:
    """A replay has a process of its own at low priority, and is never waited for."""

    def __init__(
        self, configuration: Configuration, loop: ControlLoop, notifier: Notifier, clock: Clock
    ) -> None:
        self._configuration, self._loop = configuration, loop
        self._notifier, self._clock = notifier, clock
        self._replay: _Replay | None = None
        self._tried: set[float] = set()

    def attend(self, may_report: bool = True) -> None:
        """Take the replay that has ended, begin the next, and report a month once all are in."""
        if self._replay and not self._replay.is_over():
            return
        replay, self._replay, now_ts = self._replay, None, self._clock.now()
        demand, scenario = replay.result() if replay else None, self._configuration.scenario
        with self._loop.locked() as controller:
            savings = controller.billing.savings
            if replay and demand:
                savings.add_replay(*replay.span, demand)
            days = savings.days_to_replay(now_ts) if scenario.machines else []
            # Imported history was never controlled, so its replay could only show noise as saved.
            days = [day for day in days if day[1] > scenario.timebase.ts(0)]
            self._tried &= {since_ts for since_ts, _ in days}
            day = next((day for day in days if day[0] not in self._tried), None)
            report = savings.monthly_report(now_ts) if may_report and not day else None
        if day:
            self._tried.add(day[0])
            self._replay = _Replay(Question(self._configuration, *day, {}))
        if report:
            self._notifier.send_report(*report)

    def stop(self) -> None:
        if replay := self._replay:
            self._replay = None
            replay.close()


class _Replay:
    def __init__(self, question: Question) -> None:
        self.span, self._began = (question.from_ts, question.to_ts), time.monotonic()
        with ExitStack() as files, tempfile.TemporaryFile() as asked:
            self._answer: IO[bytes] = files.enter_context(tempfile.TemporaryFile())
            pickle.dump(question, asked)
            asked.seek(0)
            self._process = subprocess.Popen(
                [sys.executable, "-P", "-m", "shopwatt.what_if.uncontrolled"],
                stdin=asked,
                stdout=self._answer,
                env=os.environ | {"PYTHONPATH": os.pathsep.join(map(os.path.abspath, sys.path))},
            )
            files.pop_all()

    def is_over(self) -> bool:
        overdue = time.monotonic() - self._began > LONGEST_REPLAY_SECONDS
        return overdue or self._process.poll() is not None

    def result(self) -> Demand | None:
        status = self._process.poll()
        self._answer.seek(0)
        text = self._answer.read()
        self.close()
        answer = json.loads(text) if status == 0 else {"refused": f"it ended with status {status}"}
        if "refused" in answer:
            log.warning("A day could not be replayed for the ledger: %s", answer["refused"])
            return None
        return Demand(np.array(answer["start_ts"]), np.array(answer["kw"]))

    def close(self) -> None:
        self._process.kill()
        self._process.wait()
        self._answer.close()
