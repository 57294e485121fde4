"""The page's latest what-ifs and their reports, kept on disk through a restart."""

from __future__ import annotations

import logging
from pathlib import Path
from typing import Literal

from pydantic import BaseModel, ConfigDict

log = logging.getLogger(__name__)


class WhatIfRun(BaseModel):
    """A what-if and how far it has come."""

    model_config = ConfigDict(use_attribute_docstrings=True)

    id: str
    from_ts: float
    to_ts: float
    changes: dict[str, float]
    changes_in_words: list[str] = []
    state: Literal["running", "done", "failed", "cancelled"] = "running"
    progress: float = 0
    """From 0 to 1."""
    message: str = "Starting"
    """What it is doing, what it found, or why it failed."""
    figures: dict[str, dict[str, float]] = {}
    """Once done: those of `recorded` and of each policy."""
    bills: dict[str, dict[str, float]] = {}
    """Their `energy_cost` and whole `demand_cost`. `recorded` has the prices of the time."""
    currency: str | None = None


class _Saved(BaseModel):
    version: Literal[1] = 1
    number: int
    run: WhatIfRun


class AnswerFiles:
    """Two files for each what-if that has ended. What cannot be saved stays in memory."""

    def __init__(self, folder: Path | None) -> None:
        self._folder, self._number = folder, 0
        self._unsaved: dict[str, str] = {}

    def load(self) -> list[WhatIfRun]:
        """Oldest first. A file that cannot be read is left as it is."""
        found = []
        for path in self._folder.glob("*.json") if self._folder else ():
            try:
                saved = _Saved.model_validate_json(path.read_bytes())
            except (OSError, ValueError):
                log.warning("%s is not a what-if that this version can read", path)
            else:
                found.append((saved.number, saved.run.model_copy(update={"id": path.stem})))
        found.sort(key=lambda each: each[0])
        self._number = found[-1][0] if found else 0
        return [run for _, run in found]

    def save(self, run: WhatIfRun, report: str | None) -> None:
        self._number += 1
        if report is not None:
            self._unsaved[run.id] = report
        if self._folder is None:
            return
        # The report comes first, so that no saved run lacks it.
        texts = {"html": report, "json": _Saved(number=self._number, run=run).model_dump_json()}
        partial = self._folder / "partial.tmp"
        try:
            self._folder.mkdir(parents=True, exist_ok=True)
            for suffix, text in texts.items():
                if text is not None:
                    partial.write_text(text, encoding="utf-8")
                    partial.replace(self._folder / f"{run.id}.{suffix}")
        except OSError as error:
            log.warning("A what-if was not saved, so a restart will lose it: %s", error)
        else:
            self._unsaved.pop(run.id, None)

    def report(self, run: WhatIfRun) -> str | None:
        if run.id in self._unsaved or self._folder is None:
            return self._unsaved.get(run.id)
        try:
            return (self._folder / f"{run.id}.html").read_text(encoding="utf-8")
        except (OSError, ValueError):
            return None

    def remove(self, run: WhatIfRun) -> None:
        self._unsaved.pop(run.id, None)
        if self._folder is None:
            return
        try:
            for suffix in ("json", "html"):
                (self._folder / f"{run.id}.{suffix}").unlink(missing_ok=True)
        except OSError as error:
            log.warning("An old what-if was not removed: %s", error)
