"""The files that commands write their results to."""

from __future__ import annotations

from collections.abc import Iterable
from pathlib import Path

from connectors.scenario_file import tables_named
from twin.errors import InputError


def require_destinations(
    outputs: Iterable[Path | None], scenario: Path | None, inputs: Iterable[Path | None] = ()
) -> None:
    """Refuse before the work what would fail after it, or would overwrite what it reads."""
    wanted = list(filter(None, outputs))
    if not wanted:
        return
    taken = [*filter(None, inputs), *([scenario, *tables_named(scenario)] if scenario else [])]
    for path in wanted:
        if path.is_dir() or not path.resolve().parent.is_dir():
            cause = "is a folder" if path.is_dir() else "its folder does not exist"
            raise InputError(f"cannot be written: {cause}", file=path)
        if any(_is_same(path, other) for other in taken):
            raise InputError("is already in use by this command; choose another name", file=path)
        taken.append(path)


def _is_same(one: Path, other: Path) -> bool:
    try:
        return one.samefile(other)
    except (OSError, ValueError):
        return one.resolve() == other.resolve()


def write_text(path: Path, text: str) -> None:
    """Raises InputError."""
    try:
        path.write_text(text, encoding="utf-8")
    except OSError as error:
        raise InputError(f"cannot be written: {error.strerror or error}", file=path) from None
