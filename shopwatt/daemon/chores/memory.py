"""Hands freed memory back to the system."""

from __future__ import annotations

import ctypes
import sys

EVERY_SECONDS = 600

_trim = getattr(ctypes.CDLL(None), "malloc_trim", None) if sys.platform == "linux" else None


def give_back() -> None:
    """glibc keeps what threads have freed in an arena for each, and every solve has a new thread.

    Left alone, that adds a few megabytes a day for weeks.
    """
    if _trim:
        _trim(0)
