"""What-ifs: replays that run in a process of their own, one at a time."""

from __future__ import annotations

import contextlib
import json
import os
import pickle
import secrets
import subprocess
import sys
import threading
from typing import TYPE_CHECKING, Literal, NamedTuple

from pydantic import BaseModel, ConfigDict

if TYPE_CHECKING:
    from shopwatt.settings import Configuration

MOST_KEPT = 8


class Question(NamedTuple):
    """What the replaying process is given."""

    configuration: Configuration
    from_ts: float
    to_ts: float
    changes: dict[str, float]


class WhatIfRun(BaseModel):
    """A what-if and how far it has come."""

    model_config = ConfigDict(use_attribute_docstrings=True)

    id: str
    from_ts: float
    to_ts: float
    changes: dict[str, float]
    state: Literal["running", "done", "failed", "cancelled"] = "running"
    progress: float = 0
    """From 0 to 1."""
    message: str = "Starting"
    """What it is doing, what it found, or why it failed."""
    figures: dict[str, dict[str, float]] = {}
    """Once done: those of `recorded` and of each policy."""


class Busy(Exception):
    """Another what-if is still running."""


class WhatIfs:
    """Holds the latest runs and their reports in memory."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._runs: dict[str, WhatIfRun] = {}
        self._reports: dict[str, str] = {}
        self._process: subprocess.Popen[bytes] | None = None

    def runs(self) -> list[WhatIfRun]:
        """Newest first."""
        with self._lock:
            return list(reversed(self._runs.values()))

    def run(self, id: str) -> WhatIfRun | None:
        return self._runs.get(id)

    def report(self, id: str) -> str | None:
        return self._reports.get(id)

    def start(self, question: Question) -> WhatIfRun:
        """Begin to answer `question`, or raise Busy."""
        run = WhatIfRun(
            id=secrets.token_urlsafe(18),
            from_ts=question.from_ts,
            to_ts=question.to_ts,
            changes=question.changes,
        )
        pickled = pickle.dumps(question)
        with self._lock:
            if any(other.state == "running" for other in self._runs.values()):
                raise Busy
            self._process = process = subprocess.Popen(
                [sys.executable, "-P", "-m", "shopwatt.web.replayer"],
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                env=os.environ | {"PYTHONPATH": os.pathsep.join(map(os.path.abspath, sys.path))},
            )
            self._runs[run.id] = run
            for old in list(self._runs)[:-MOST_KEPT]:
                del self._runs[old]
                self._reports.pop(old, None)
        threading.Thread(
            target=self._follow, args=(run.id, process, pickled), name="what-if", daemon=True
        ).start()
        return run

    def cancel(self, id: str) -> None:
        """Stop a run. One that has ended stays as it is."""
        process = self._process
        if self._update(id, state="cancelled", message="Cancelled") and process:
            process.kill()

    def close(self) -> None:
        for run in self.runs():
            self.cancel(run.id)

    def _follow(self, id: str, process: subprocess.Popen[bytes], pickled: bytes) -> None:
        assert process.stdin
        assert process.stdout
        # A process that is killed breaks the pipe, or leaves half a line.
        with contextlib.suppress(OSError, ValueError), process:
            process.stdin.write(pickled)
            process.stdin.flush()
            for line in process.stdout:
                news = json.loads(line)
                if "state" in news:  # Its last word. It must be gone before another may start.
                    process.kill()
                    process.wait()
                self._update(id, **news)
        status = process.wait()
        self._update(id, state="failed", message=f"the replay ended with status {status}")

    def _update(self, id: str, report: str | None = None, **news: object) -> bool:
        with self._lock:
            run = self._runs.get(id)
            if run is None or run.state != "running":
                return False
            if report is not None:
                self._reports[id] = report
            self._runs[id] = run.model_copy(update=news)
            return True
