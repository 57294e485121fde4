"""What is known of particular systems' exports, as data. Each part names its source."""

from __future__ import annotations

import tomllib
from functools import cache
from importlib.resources import files
from typing import Any


@cache
def known(name: str) -> dict[str, Any]:
    """The content of one of this folder's files."""
    return tomllib.loads((files(__name__) / f"{name}.toml").read_text(encoding="utf-8"))
