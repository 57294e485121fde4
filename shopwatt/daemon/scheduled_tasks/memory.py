"""Keeps glibc from holding on to memory that the daemon has freed."""

from __future__ import annotations

import ctypes
import sys

EVERY_SECONDS = 600
_M_MMAP_THRESHOLD, _M_ARENA_MAX = -3, -8
_OWN_PAGES_BYTES = 1024 * 1024

_libc = ctypes.CDLL(None) if sys.platform == "linux" else None


def use_one_heap() -> None:
    """Call before any thread starts. It holds for the whole process.

    By default each thread gets a heap of its own, and every solve has a new thread. Each heap then
    grows to the largest solve that it has seen. Large arrays get pages of their own, so that
    nothing small and lasting settles among them.
    """
    if mallopt := getattr(_libc, "mallopt", None):
        mallopt(_M_ARENA_MAX, 1)
        mallopt(_M_MMAP_THRESHOLD, _OWN_PAGES_BYTES)


def give_back() -> None:
    """Hand the heap's free pages back to the system."""
    if trim := getattr(_libc, "malloc_trim", None):
        trim(0)
