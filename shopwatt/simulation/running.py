"""A simulation as a service: a story that is played on a thread until it ends or is stopped."""

from __future__ import annotations

import _thread
import signal
import threading
from collections.abc import Callable
from contextlib import ExitStack

Story = Callable[[ExitStack, threading.Event], None]
"""Plays until the event is set, and leaves on the stack whatever must be closed."""


class Playing:
    """A `Service` for a `Process`. When the story ends, so does the process."""

    def __init__(self, story: Story) -> None:
        self._story, self._stopping = story, threading.Event()
        self._thread = threading.Thread(target=self._play, name="plant", daemon=True)
        self._error: Exception | None = None

    def start(self) -> None:
        self._thread.start()

    def stop(self) -> None:
        """Raises what the story raised, so that it is told like any command's error."""
        self._stopping.set()
        self._thread.join()
        if self._error:
            raise self._error

    def fault(self) -> None:
        return None

    def summary(self) -> str:
        return "Running"

    def _play(self) -> None:
        try:
            with ExitStack() as stack:
                self._story(stack, self._stopping)
        except Exception as error:
            self._error = error
        if not self._stopping.is_set():
            _thread.interrupt_main(signal.SIGTERM)
