"""Reasons to fear that an operator's choice was lost. They outlive a restart.

Each is an empty file in the state folder, because even a full disk has room for that.
"""

from __future__ import annotations

from contextlib import suppress
from pathlib import Path
from typing import Literal, get_args

Doubt = Literal["state-lost", "action-unsaved", "action-lost", "take-over"]
DOUBTS: tuple[Doubt, ...] = get_args(Doubt)


class Doubts:
    """Where not even an empty file can be made, a doubt lasts as long as the process."""

    def __init__(self, folder: Path) -> None:
        self._paths = {doubt: folder / f"doubt-{doubt}" for doubt in DOUBTS}
        self.open: set[Doubt] = {doubt for doubt, path in self._paths.items() if path.exists()}

    def add(self, doubt: Doubt) -> None:
        self.open.add(doubt)
        with suppress(OSError):
            self._paths[doubt].touch()

    def remove(self, *doubts: Doubt) -> None:
        for doubt in self.open.intersection(doubts):
            self.open.remove(doubt)
            with suppress(OSError):
                self._paths[doubt].unlink()
