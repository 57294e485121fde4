"""The log of a daemon or worker: one line for each entry, and never a flood."""

from __future__ import annotations

import logging
import os
import re
import sys
import threading
import time
from collections.abc import Callable

LINES_AT_ONCE, LINES_PER_MINUTE = 300, 30
"""For each statement that logs."""
COST_OF_NOISE = 30
"""A traceback, or a line of a library's, counts as this many lines."""
_OURS = ("shopwatt", "connectors", "twin", "optimisers")


def log_to_stderr(verbose: bool) -> None:
    """Libraries stay at warnings even when `verbose`: their debug lines show credentials."""
    handler = logging.StreamHandler(sys.stderr)
    stamp = "" if "JOURNAL_STREAM" in os.environ else "%(asctime)s "
    formatter = _OneLine(f"{stamp}%(levelname)-7s %(message)s", "%Y-%m-%dT%H:%M:%SZ")
    formatter.converter = time.gmtime
    handler.setFormatter(formatter)
    handler.addFilter(RateLimit())
    logging.basicConfig(level=logging.WARNING, handlers=[handler], force=True)
    logging.raiseExceptions = False  # The log may be on the disk that is full.
    for ours in _OURS:
        logging.getLogger(ours).setLevel(logging.DEBUG if verbose else logging.INFO)


class RateLimit(logging.Filter):
    """A token bucket for each statement, so that one which floods hides no other."""

    def __init__(self, clock: Callable[[], float] = time.monotonic) -> None:
        self._clock, self._lock = clock, threading.Lock()
        self._buckets: dict[tuple[str, int], tuple[float, float, int]] = {}
        """By file and line: the lines left, when that was so, and the entries left out since."""

    def filter(self, record: logging.LogRecord) -> bool:
        is_ours = record.name.partition(".")[0] in (*_OURS, "simulator")
        cost = 1 if is_ours and not record.exc_info else COST_OF_NOISE
        statement, now = (record.pathname, record.lineno), self._clock()
        with self._lock:
            left, then, left_out = self._buckets.get(statement, (LINES_AT_ONCE, now, 0))
            left = min(LINES_AT_ONCE, left + (now - then) / 60 * LINES_PER_MINUTE)
            if left < cost:
                self._buckets[statement] = left, now, left_out + 1
                return False
            self._buckets[statement] = left - cost, now, 0
        if left_out:
            record.msg = f"{record.getMessage()} ({left_out:,} like this were left out)"
            record.args = None
        return True


class _OneLine(logging.Formatter):
    """Names and payloads come from outside, and must not forge lines or steer a terminal."""

    def formatMessage(self, record: logging.LogRecord) -> str:
        line = super().formatMessage(record)
        return re.sub(r"[\x00-\x1f\x7f-\x9f]", lambda hit: f"\\x{ord(hit[0]):02x}", line)
