"""Tells the controller of jobs that were edited in the scenario file or its sheets."""

from __future__ import annotations

import logging
from collections.abc import Callable, Sequence
from pathlib import Path

from connectors.scenario_file import read_document, sheets_named, without_sheets
from connectors.storage.state.folder import StateFolder
from connectors.tables.follow import OrderFollower, job_digest
from shopwatt.daemon.scheduled_tasks.supply_tables import with_last_good_tables
from shopwatt.settings import Configuration, configuration_from
from twin.control.inputs import JobChange
from twin.errors import InputError
from twin.model.scenario import Job

log = logging.getLogger(__name__)


def load_despite_sheet(path: Path) -> Configuration:
    """`load_configuration`, but a bad sheet does not keep a daemon from coming back.

    It has the sheet's last good jobs, and raises the alert as it would have while running.
    """
    document = read_document(path)
    try:
        return configuration_from(document, path)
    except InputError:
        document = with_last_good_tables(document, path)
    try:
        return configuration_from(document, path)
    except InputError as error:
        if (sheets := sheets_named(document, path)) is None:
            raise
        configuration = configuration_from(without_sheets(document, sheets), path)
        folder = StateFolder(configuration.storage.folder(configuration.scenario.name))
        if not (folder.get("orders") or {}).get("sheet"):
            raise error from None
        return configuration


class Orders:
    """Sheets are followed as they change. Jobs in the scenario file are compared at each start."""

    def __init__(self, configuration: Configuration, folder: StateFolder) -> None:
        path, scenario, self._folder = configuration.path, configuration.scenario, folder
        saved = folder.get("orders") or {"jobs": _digests(scenario.jobs), "sheet": None}
        sheets = sheets_named(read_document(path), path) if path else None
        self._follower = OrderFollower(sheets, scenario, saved["sheet"]) if sheets else None
        self._jobs: dict[str, str] = saved["jobs"]
        self._edits = None if sheets and saved["sheet"] else self._changes_in(scenario.jobs)
        self._unsaved = True
        self._refusal: str | None = None

    @property
    def problem(self) -> str | None:
        """Why the latest edit is not in the plan."""
        return self._follower.problem if self._follower else self._refusal

    def follow(self, apply: Callable[[JobChange], None]) -> None:
        """Pass on what has changed. A crash before the save repeats the change, which is safe."""
        change, self._edits = self._edits or (self._follower and self._follower.poll()), None
        if change:
            try:
                apply(change)
            except InputError as error:
                refusal = f"The edited orders were refused: {error}"
                if self._follower:
                    self._follower.refused(refusal, self._jobs)
                else:
                    self._refusal = refusal
                return
            log.info("Orders: %d new or changed, %d cancelled", len(change.add), len(change.cancel))
            kept = self._jobs.keys() - set(change.cancel)
            self._jobs = {job: self._jobs[job] for job in kept} | _digests(change.add)
            self._unsaved = True
        if self._unsaved:
            sheet = self._follower and self._follower.snapshot()
            self._folder.put("orders", {"jobs": self._jobs, "sheet": sheet})
            self._unsaved = False

    def _changes_in(self, jobs: Sequence[Job]) -> JobChange | None:
        now = _digests(jobs)
        add = [job for job in jobs if self._jobs.get(job.id) != now[job.id]]
        cancel = [job for job in self._jobs if job not in now]
        return JobChange(add=add, cancel=cancel) if add or cancel else None


def _digests(jobs: Sequence[Job]) -> dict[str, str]:
    return {job.id: job_digest(job) for job in jobs}
