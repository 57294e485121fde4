"""Keeps track of something that is tried again and again, without flooding the log."""

from __future__ import annotations

import logging
import time
from collections.abc import Iterator
from contextlib import contextmanager

from twin.errors import InputError

REMINDER_SECONDS = 300

log = logging.getLogger(__name__)


class FailureLog:
    """A failure is logged when it begins, every five minutes while it lasts, and when it ends."""

    def __init__(self, what: str) -> None:
        self.what = what
        self.cause: str | None = None
        """Why the last try failed; None if it worked."""
        self._since = self._logged = 0.0

    @property
    def seconds(self) -> float:
        """How long it has been failing."""
        return time.monotonic() - self._since if self.cause else 0.0

    def failed(self, error: Exception) -> None:
        """Note a failed try. Only an error that we did not foresee gets a traceback."""
        now, foreseen = time.monotonic(), isinstance(error, OSError | InputError)
        if self.cause is None:
            self._since, self._logged = now, now - REMINDER_SECONDS
        self.cause = (str(error) if foreseen else "") or f"{type(error).__name__}: {error}"
        if now - self._logged >= REMINDER_SECONDS:
            self._logged = now
            log.warning("%s failed: %s", self.what, self.cause, exc_info=not foreseen and error)

    def worked(self) -> None:
        """Note a try that worked."""
        if self.cause:
            log.info("%s works again, after %.0f s", self.what, self.seconds)
            self.cause = None

    @contextmanager
    def survived(self) -> Iterator[None]:
        """Make the block a try, whose error goes no further."""
        try:
            yield
        except Exception as error:
            self.failed(error)
        else:
            self.worked()
