"""Shares out the process's file descriptors, so that clients leave some for the databases."""

from __future__ import annotations

import sys

_USUAL_LIMIT = 1024


def share_of_descriptors(share: float, most: int) -> int:
    """That share of the files that this process may have open, but no more than `most`."""
    if sys.platform == "win32":
        limit = _USUAL_LIMIT
    else:
        import resource

        limit = resource.getrlimit(resource.RLIMIT_NOFILE)[0]
    return most if limit < 0 else min(most, int(share * limit))
