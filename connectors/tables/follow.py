"""Follows the order and routing sheets as people edit them."""

from __future__ import annotations

import hashlib
from pathlib import Path
from typing import Any, NamedTuple

from connectors.tables.cells.row_sources import WORKBOOK_MARKS
from connectors.tables.orders import SheetReading, read_sheets
from connectors.tables.sheet_source import Sheets
from twin.control.inputs import JobChange
from twin.errors import InputError
from twin.model.scenario import Job, Routing, Scenario

SNAPSHOT_VERSION = 1
POLLS_BEFORE_REMOVING = 5


class _Known(NamedTuple):
    digest: str
    rows: int


class _Seen(NamedTuple):
    """A file's identity, time and size, which all stay the same only while nobody writes it."""

    inode: int
    modified_ns: int
    size: int


class OrderFollower:
    """Turns edits of the sheets into job changes. A sheet that cannot be read changes nothing.

    A file is read once it looks the same at two polls in a row. Half of a CSV file can be a valid
    sheet, so an edit that removes work must last for a few polls more.
    """

    def __init__(
        self, sheets: Sheets, scenario: Scenario, snapshot: dict[str, Any] | None = None
    ) -> None:
        self.problem: str | None = None
        """Why the sheet as it stands is not being followed."""
        self._sheets = sheets
        # A routing that leaves its sheet must not live on in the scenario's copy.
        self._scenario = scenario.model_copy(update={"routings": list(sheets.listed_routings)})
        self._routings: list[Routing] | None = None if snapshot else scenario.routings
        """Those that the controller is known to have, for jobs that reach it by other ways."""
        self._awaited: set[str] = {name for job in scenario.jobs for name in job.after}
        """Predecessors that were once in the sheet, and so are finished when they leave it."""
        self._known = {job.id: _known(job) for job in scenario.jobs}
        if snapshot is not None:
            if snapshot.get("version") != SNAPSHOT_VERSION:
                raise InputError("the saved state of the order sheet is from a later release")
            self._known = {name: _Known(*known) for name, known in snapshot["jobs"].items()}
            self._awaited.update(snapshot.get("awaited", ()))
        self._seen: list[_Seen | None] | None = None
        self._steady_polls = 0
        self._reading: SheetReading | None = None
        self._followed = False
        self._ended_their_lines = self._whole_files()

    def poll(self) -> JobChange | None:
        """Look at the sheets. Call it every few seconds; it never raises for the file's sake."""
        seen = self._look()
        if seen != self._seen:
            self._seen, self._steady_polls, self._reading, self._followed = seen, 0, None, False
            return None
        self._steady_polls += 1
        is_resting = self.problem and self._reading is None and self._steady_polls % 10 != 1
        if self._followed or is_resting:  # A refused sheet is tried again now and then.
            return None
        try:
            if self._reading is None:
                self._reading = read_sheets(self._sheets, self._scenario, self._awaited)
            return self._change(self._reading) if self._look() == seen else None
        except InputError as error:
            self.problem = str(error.in_file(self._sheets.paths[0]))
            return None

    def refused(self, problem: str, digests: dict[str, str]) -> None:
        """The last change was not taken, so the next edit is compared with these jobs."""
        rows = {name: known.rows for name, known in self._known.items()}
        self._known = {name: _Known(digest, rows.get(name, 0)) for name, digest in digests.items()}
        self._routings = None
        self._seen, self._followed, self.problem = self._seen or self._look(), True, problem

    def snapshot(self) -> dict[str, Any]:
        """What has been reported, as JSON, so that edits made while stopped are found."""
        jobs = {name: list(known) for name, known in self._known.items()}
        return {"version": SNAPSHOT_VERSION, "jobs": jobs, "awaited": sorted(self._awaited)}

    def _look(self) -> list[_Seen | None]:
        return [_seen(path) for path in self._sheets.paths]

    def _whole_files(self) -> set[Path]:
        return set(filter(_ends_its_last_line, self._sheets.paths))

    def _change(self, reading: SheetReading) -> JobChange | None:
        now = {job.id: _known(job) for job in reading.jobs}
        whole = self._whole_files()
        cut = sorted(self._ended_their_lines - whole)
        shrunk = any(n not in now or now[n].rows < was.rows for n, was in self._known.items())
        if shrunk and cut:
            cause = "seems cut off; if it is whole, end its last row with a line break"
            raise InputError(cause, file=cut[0])
        self.problem = None
        if (shrunk or cut) and self._steady_polls < POLLS_BEFORE_REMOVING:
            return None
        add = [job for job in reading.jobs if now[job.id] != self._known.get(job.id)]
        cancel = [name for name in self._known if name not in now]
        self._known, self._followed, self._ended_their_lines = now, True, whole
        self._awaited = {name for job in reading.jobs for name in job.after}
        self._awaited.update(reading.finished_predecessors)
        is_rerouted = reading.routings != (self._routings or [])
        routings, self._routings = reading.routings if is_rerouted else None, reading.routings
        if add or cancel or is_rerouted:
            return JobChange(add=add, cancel=cancel, routings=routings)
        return None


def _seen(path: Path) -> _Seen | None:
    try:
        status = path.stat()
    except OSError:
        return None
    return _Seen(status.st_ino, status.st_mtime_ns, status.st_size)


def _ends_its_last_line(path: Path) -> bool:
    try:
        with path.open("rb") as file:
            is_workbook = file.read(4) in WORKBOOK_MARKS
            file.seek(max(0, file.seek(0, 2) - 4))
            return is_workbook or file.read().rstrip(b"\0").endswith((b"\n", b"\r"))
    except OSError:
        return False


def job_digest(job: Job) -> str:
    """Defaults are left out, so that a key added by a later release changes no digest."""
    return hashlib.sha256(job.model_dump_json(exclude_defaults=True).encode()).hexdigest()[:16]


def _known(job: Job) -> _Known:
    return _Known(job_digest(job), sum(len(operation.modes) for operation in job.operations))
