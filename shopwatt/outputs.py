"""The files that commands write their results to. No output may replace an input."""

from __future__ import annotations

import os
import re
from collections.abc import Iterable, Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

from connectors.scenario_file import read_document
from twin.errors import InputError

_DATABASE_MARK = b"SQLite format 3\0"


def require_destinations(
    outputs: Iterable[Path | None],
    scenario: Path | None,
    inputs: Iterable[Path | None] = (),
    *,
    numbered: bool = False,
    makes_folder: bool = False,
) -> None:
    """Refuse before the work what would fail after it, or would overwrite what it reads.

    The scenario brings with it every file that it names, and its state folder. An input that is a
    folder covers all that is in it. With `numbered`, each output stands for all its
    `numbered_path`s. With `makes_folder`, the outputs' folder need not exist yet.
    """
    wanted = list(filter(None, outputs))
    if not wanted:
        return
    read = [*filter(None, inputs), *(_used_by(scenario) if scenario else ())]
    for count, path in enumerate(wanted):
        if not (makes_folder or os.path.isdir(_real(path).parent)):
            raise InputError("cannot be written: its folder does not exist", file=path)
        if any(_is_same(path, other) for other in wanted[:count]):
            raise InputError("is already in use by this command; choose another name", file=path)
        for each in _numbered_paths(path) if numbered else [path]:
            _require_free(each, read)


def numbered_path(path: Path, number: int) -> Path:
    """`week.json` and 2 give `week-2.json`."""
    return path.with_stem(f"{path.stem}-{number}")


def write_text(path: Path, text: str) -> None:
    """Raises InputError."""
    try:
        path.write_text(text, encoding="utf-8")
    except OSError as error:
        raise InputError(f"cannot be written: {error.strerror or error}", file=path) from None


def _require_free(path: Path, read: list[Path]) -> None:
    if os.path.isdir(path):
        cause = "cannot be written: is a folder"
    elif any(_is_same(path, other) for other in read):
        cause = "is already in use by this command; choose another name"
    elif folder := next((each for each in read if _real(each) in _real(path).parents), None):
        cause = f"is inside {folder}, which holds the plant's data; choose another folder"
    elif _is_database(path):
        cause = "is a database; choose another name"
    else:
        return
    raise InputError(cause, file=path)


def _numbered_paths(path: Path) -> list[Path]:
    """The first, and all that exist already. Some file systems do not tell cases apart."""
    pattern = re.compile(rf"{re.escape(path.stem)}-([1-9]\d*){re.escape(path.suffix)}", re.I)
    numbers = {1}
    with suppress(OSError):
        numbers |= {int(m[1]) for m in map(pattern.fullmatch, os.listdir(path.parent)) if m}
    return [numbered_path(path, number) for number in sorted(numbers)]


def _used_by(scenario: Path) -> list[Path]:
    """Whatever key names a file, that file is an input, so a new key needs no entry here."""
    from shopwatt.settings import PREFIX, configuration_from

    document = read_document(scenario)
    names = {*_texts(document), *(v for k, v in os.environ.items() if k.startswith(PREFIX))}
    places = {os.path.expanduser(name.replace("\\", "/")) for name in names if "\0" not in name}
    files = (folder / place for place in places for folder in (scenario.parent, Path()))
    used = [scenario, *filter(os.path.isfile, files)]
    own: dict[str, Any] = {key: document[key] for key in ("name", "storage") if key in document}
    environment = {k: v for k, v in os.environ.items() if k.startswith(f"{PREFIX}STORAGE_")}
    # A command that needs these settings reports their faults itself.
    with suppress(InputError):
        configuration = configuration_from(own, scenario, environment)
        state = configuration.storage.folder(configuration.scenario.name)
        used += [state] if os.path.isdir(state) else []
    return used


def _texts(value: Any) -> Iterator[str]:
    """Every text that may be a path. Names in lists of jobs and machines are none."""
    if isinstance(value, str):
        yield value
    elif isinstance(value, dict | list):
        for key, each in value.items() if isinstance(value, dict) else enumerate(value):
            if key not in ("id", "name", "product", "operations"):
                yield from _texts(each)


def _real(path: Path) -> Path:
    return Path(os.path.realpath(path))


def _is_same(one: Path, other: Path) -> bool:
    try:
        return one.samefile(other)
    except (OSError, ValueError):
        return _real(one) == _real(other)


def _is_database(path: Path) -> bool:
    with suppress(OSError):
        if path.is_file():
            with path.open("rb") as file:
                return file.read(len(_DATABASE_MARK)) == _DATABASE_MARK
    return False
