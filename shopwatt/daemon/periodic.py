"""Periodic jobs on APScheduler, kept in step with the daemon's clock."""

from __future__ import annotations

import logging
import time
from collections.abc import Callable
from datetime import UTC

from apscheduler.schedulers.background import BackgroundScheduler

from shopwatt.daemon.clock import Clock
from shopwatt.daemon.failures import FailureLog

STEP_SECONDS = 5
"""A change of the system's clock by more than this counts as a step."""
_SHORTEST_SECONDS, _LONGEST_SECONDS = 0.05, 366 * 86_400

log = logging.getLogger(__name__)
# The scheduler warns of each run that it skips because the last is still going, as is meant.
_scheduler_log = logging.getLogger(f"{__name__}.scheduler")
_scheduler_log.setLevel(logging.ERROR)
logging.getLogger("apscheduler").setLevel(logging.WARNING)


class PeriodicTasks:
    """A job never overlaps itself, runs once however late it is, and survives its own errors."""

    def __init__(self, clock: Clock) -> None:
        self._clock, self._speed = clock, clock.speed
        self._wall_lead = time.time() - time.monotonic()
        self._periods: dict[str, tuple[float, bool]] = {}
        self._failure_logs: list[FailureLog] = []
        self._scheduler = BackgroundScheduler(
            timezone=UTC,
            logger=_scheduler_log,
            job_defaults={"misfire_grace_time": None, "coalesce": True, "max_instances": 1},
        )

    def every(
        self, seconds: float, name: str, job: Callable[[], object], *, real: bool = False
    ) -> None:
        """Run `job` every so many seconds of the daemon's clock, or else `real` ones."""
        failures = FailureLog(name)
        self._failure_logs.append(failures)
        self._periods[name] = (seconds, real)

        def run() -> None:
            with failures.survived():
                job()

        self._scheduler.add_job(run, "interval", seconds=self._real_seconds(name), id=name)

    def follow_clock(self) -> bool:
        """Call often, from outside the scheduler. Returns whether the system's clock stepped.

        The scheduler follows the wall clock, so a step back would pause every job that long.
        """
        wall_lead, speed = time.time() - time.monotonic(), self._clock.speed
        step_seconds, self._wall_lead = wall_lead - self._wall_lead, wall_lead
        stepped = abs(step_seconds) > STEP_SECONDS
        if stepped:
            log.warning("The system's clock stepped by %+.0f s", step_seconds)
        if stepped or speed != self._speed:
            self._speed = speed
            for name, (_, real) in self._periods.items():
                if stepped or not real:
                    seconds = self._real_seconds(name)
                    self._scheduler.reschedule_job(name, trigger="interval", seconds=seconds)
        return stepped

    def problems(self) -> list[str]:
        """The jobs whose last run failed, and why."""
        return [
            f"{failures.what}: {failures.cause}"
            for failures in self._failure_logs
            if failures.cause
        ]

    def start(self) -> None:
        """Each job first runs one period from now."""
        self._scheduler.start()

    def stop(self) -> None:
        """Start no more jobs, and wait for those that are running."""
        if self._scheduler.running:
            self._scheduler.shutdown()

    def _real_seconds(self, name: str) -> float:
        seconds, real = self._periods[name]
        seconds = seconds if real else seconds / max(self._speed, 1e-9)
        return min(max(seconds, _SHORTEST_SECONDS), _LONGEST_SECONDS)
