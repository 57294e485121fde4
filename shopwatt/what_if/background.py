"""The page's what-ifs: replays that run in a process of their own, one at a time."""

from __future__ import annotations

import contextlib
import json
import os
import pickle
import secrets
import subprocess
import sys
import threading
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

from shopwatt.what_if.archive import AnswerFiles, WhatIfRun
from shopwatt.what_if.typed import in_words

if TYPE_CHECKING:
    from shopwatt.settings import Configuration

MOST_KEPT = 8


class Question(NamedTuple):
    """What the replaying process is given."""

    configuration: Configuration
    from_ts: float
    to_ts: float
    changes: dict[str, float]


class Busy(Exception):
    """Another what-if is still running."""


class WhatIfs:
    """Holds the latest runs, and keeps them and their reports in `folder`."""

    def __init__(self, folder: Path | None = None) -> None:
        self._lock, self._archive = threading.Lock(), AnswerFiles(folder)
        self._runs = {run.id: run for run in self._archive.load()}
        self._process: subprocess.Popen[bytes] | None = None

    def runs(self) -> list[WhatIfRun]:
        """Newest first."""
        with self._lock:
            return list(reversed(self._runs.values()))

    def run(self, id: str) -> WhatIfRun | None:
        return self._runs.get(id)

    def report(self, id: str) -> str | None:
        run = self._runs.get(id)
        return self._archive.report(run) if run else None

    def start(self, question: Question) -> WhatIfRun:
        """Begin to answer `question`, or raise Busy."""
        run = WhatIfRun(
            id=secrets.token_urlsafe(18),
            from_ts=question.from_ts,
            to_ts=question.to_ts,
            changes=question.changes,
            changes_in_words=in_words(question.changes, question.configuration.scenario),
        )
        pickled = pickle.dumps(question)
        with self._lock:
            if any(other.state == "running" for other in self._runs.values()):
                raise Busy
            self._process = process = subprocess.Popen(
                [sys.executable, "-P", "-m", "shopwatt.what_if.process"],
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                env=os.environ | {"PYTHONPATH": os.pathsep.join(map(os.path.abspath, sys.path))},
            )
            self._runs[run.id] = run
            for old in list(self._runs)[:-MOST_KEPT]:
                self._archive.remove(self._runs.pop(old))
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
            run = run.model_copy(update=news)
            if run.state != "running":
                self._archive.save(run, report)
            self._runs[id] = run
            return True
