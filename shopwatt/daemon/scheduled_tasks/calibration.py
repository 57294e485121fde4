"""Learns from the store: on a schedule, and soon after history has been backfilled."""

from __future__ import annotations

import logging
import threading
import time
from typing import Protocol

from connectors.storage import Store
from connectors.storage.state import unlearnt
from connectors.storage.state.folder import StateFolder, put_document
from connectors.storage.state.records import Records
from shopwatt.daemon.clock import Clock
from shopwatt.daemon.failures import FailureLog
from shopwatt.daemon.scheduled_tasks.demand import chart_earlier_demand, demand
from twin.learning import Learner, Learnt
from twin.model.scenario import Scenario
from twin.telemetry import History, TrackedRun

BACKFILL_SECONDS = 600
"""What is stamped this long before the last refresh counts as backfill."""
QUIET_SECONDS = 1
"""A backfill is learnt when no more of it has come for this long."""
RETRY_SECONDS = 10
DEMAND_DAYS_WORKED_OUT, DEMAND_DAYS_KEPT = 62, 800
_POLL_SECONDS = 0.25

log = logging.getLogger(__name__)


class Pupil(Protocol):
    """Who is told of what the store has shown."""

    def learn(self, learnt: Learnt) -> None:
        """Plan with new learnt values from now on."""

    def finished_runs(self) -> list[TrackedRun]:
        """The runs that have ended since the last call."""

    def screened(self, history: History) -> History:
        """`history` without the readings that were not believed."""

    def recall_demand(self, intervals: list[tuple[float, float]]) -> None:
        """Take metering intervals, as their start and mean kW."""


class Calibrator:
    """Has a thread of its own, since a first refresh on years of history takes a while."""

    def __init__(self, scenario: Scenario, folder: StateFolder, clock: Clock) -> None:
        self._scenario, self._folder, self._clock = scenario, folder, clock
        self._learner = Learner(scenario)
        if saved := folder.get("learner"):
            self._learner.restore(saved)
        self.learnt = self._learner.learnt()
        self.failures = FailureLog("Calibration")
        self.refreshes, self.refresh_seconds = 0, 0.0
        self.tried = threading.Event()
        """Set once there has been a refresh, in this run or an earlier one, or one has failed."""
        if saved:
            self.tried.set()
        self.has_recalled = False
        """Every stored metering interval has been passed on, at least once since the start."""
        self._asked = threading.Event()
        self._refreshed_ts = clock.now()
        self._backfilled_at = self._ended_at = 0.0
        self._pause_seconds = float(QUIET_SECONDS)

    def ask(self) -> None:
        """Refresh soon. Never waits."""
        self._asked.set()

    def note_stored(self, since_ts: float, _until_ts: float) -> None:
        """Hear of what reaches the store, to tell when a backfill has ended."""
        if self._is_backfill(since_ts):
            self._backfilled_at = time.monotonic()

    def run(self, store: Store, pupil: Pupil, stopping: threading.Event) -> None:
        """Refresh now, and then whenever it is due."""
        self.ask()
        while not stopping.is_set():
            try:
                if self._due():
                    self._asked.clear()
                    self._refresh(store, pupil, stopping)
                    self.failures.worked()
            except Exception as error:
                self.failures.failed(error)
                self.tried.set()
                stopping.wait(RETRY_SECONDS)
                self.ask()
            self._asked.wait(_POLL_SECONDS)

    def _is_backfill(self, since_ts: float) -> bool:
        return since_ts < self._refreshed_ts - max(BACKFILL_SECONDS, 10 * self._clock.speed)

    def _due(self) -> bool:
        if self._asked.is_set():
            return True
        now = time.monotonic()
        if now - self._backfilled_at < QUIET_SECONDS or now - self._ended_at < self._pause_seconds:
            return False
        stamps = unlearnt.not_begun(self._folder)
        # A meter whose clock is hours behind backfills for ever, so the pauses grow.
        if stamps and self._is_backfill(stamps[0]):
            self._pause_seconds = min(1.5 * self._pause_seconds, 600)
            return True
        if now - self._backfilled_at > 600:
            self._pause_seconds = QUIET_SECONDS
        return False

    def _refresh(self, store: Store, pupil: Pupil, stopping: threading.Event) -> None:
        began, now_ts = time.monotonic(), self._clock.now()
        stamps = unlearnt.begin_learning(self._folder)
        self._refreshed_ts = now_ts
        known = len(self.learnt.profiles)
        # The learner keeps the runs before it reads the store, so a failure loses none.
        runs, history = pupil.finished_runs(), pupil.screened(store)
        learnt = self._learner.refresh(history, now_ts, stamps[0] if stamps else None, runs)
        pupil.learn(learnt)
        self.learnt = learnt
        self.refreshes += 1
        self.refresh_seconds = time.monotonic() - began
        self.tried.set()
        level = logging.DEBUG if len(learnt.profiles) == known else logging.INFO
        log.log(level, "Learnt %d profiles in %.1f s", len(learnt.profiles), self.refresh_seconds)
        self._folder.put("learner", self._learner.snapshot())
        since_ts = min(self._folder.get("demand_until") or 0, stamps[0] if stamps else now_ts)
        since_ts = max(since_ts, now_ts - DEMAND_DAYS_WORKED_OUT * 86_400)
        scenario, chart = self._scenario, store.write_intervals if store.is_charted else None
        if chart:
            chart_earlier_demand(store, self._folder, scenario.supply.demand_minutes)
        for intervals in demand(
            history, scenario, since_ts, now_ts, learnt.reports_on_change, chart
        ):
            if stopping.is_set():
                return
            if intervals:
                pupil.recall_demand(intervals)
                Records(self._folder).put_demand(intervals, now_ts - DEMAND_DAYS_KEPT * 86_400)
        with self._folder.database.transaction() as database:
            put_document(database, "demand_until", now_ts)
            unlearnt.finish_learning(database)
        self._ended_at, self.has_recalled = time.monotonic(), True
