"""What the devices' side of the daemon must still know after a restart."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

from pydantic import BaseModel

from twin.control.inputs import Curtailment
from twin.errors import InputError

VERSION = 1


class FieldState(BaseModel):
    """It is stored as one document."""

    version: int = VERSION
    curtailments: dict[str, list[Curtailment]] = {}
    """Those that stand, by their sender."""
    engaged: set[str] = set()
    """The outputs that may still hold an order of ours."""
    faulty: set[str] = set()
    """The addresses that have an alert."""


class FieldMemory:
    """The state, and the way to save it."""

    def __init__(self, saved: Any, save: Callable[[Any], None]) -> None:
        if saved and saved["version"] > VERSION:
            raise InputError("the devices' state was saved by a later release of shopwatt")
        self.state, self._save = FieldState.model_validate(saved or {}), save
        self._saved = self.state.model_copy(deep=True)

    def save(self) -> bool:
        """Whether the state is now on disk."""
        if self.state != self._saved:
            try:
                self._save(self.state.model_dump(mode="json"))
            except OSError:  # The daemon has an alert of its own for a full disk.
                return False
            self._saved = self.state.model_copy(deep=True)
        return True
