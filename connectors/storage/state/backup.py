"""A plant's state folder as one zip file, and back."""

from __future__ import annotations

import errno
import json
import shutil
import sqlite3
import tempfile
import zipfile
import zlib
from contextlib import closing, suppress
from pathlib import Path, PurePosixPath

from connectors.storage.sqlite import SqliteStore
from connectors.storage.state import journal
from connectors.storage.state.doubts import Doubts
from connectors.storage.state.folder import STATE_FILE, StateFolder
from connectors.storage.state.records import DECISIONS
from connectors.storage.store import StoreError
from twin.errors import InputError

FORMAT = 1
_MANIFEST = "shopwatt-backup.json"
_DATABASES = (STATE_FILE, SqliteStore.FILE)
"""In this order: what leaves the spool between the two copies is then in both, not in neither."""
_UNREADABLE = (zipfile.BadZipFile, zlib.error, KeyError, TypeError, ValueError, EOFError)


def back_up(folder: Path, plant: str, archive: Path) -> list[str]:
    """Write a consistent copy, also while the daemon runs. Returns the names of its files."""
    _require_worth_saving(folder, archive)
    databases = [folder / name for name in _DATABASES if (folder / name).exists()]
    if not databases:
        raise InputError("there is no state here yet", file=folder)
    try:
        with tempfile.TemporaryDirectory(dir=archive.parent, prefix=".backup-") as scratch:
            partial = Path(scratch, "partial.zip")
            with zipfile.ZipFile(partial, "w", zipfile.ZIP_DEFLATED, strict_timestamps=False) as to:
                to.writestr(_MANIFEST, json.dumps({"format": FORMAT, "plant": plant}))
                for path in databases:
                    copy = Path(scratch, path.name)
                    with closing(sqlite3.connect(path, timeout=60)) as database:
                        database.execute("VACUUM INTO ?", (str(copy),))
                    to.write(copy, path.name)
                for path in sorted(folder.glob(f"{DECISIONS}/*.json")):
                    with suppress(FileNotFoundError):  # The daemon has just dropped the oldest.
                        to.write(path, f"{DECISIONS}/{path.name}")
                names = to.namelist()[1:]
            partial.replace(archive)
    except (OSError, sqlite3.Error) as error:
        cause = getattr(error, "strerror", None) or error
        raise StoreError(f"cannot back {folder} up to {archive}: {cause}") from None
    return names


def require_sound(state: StateFolder) -> None:
    """Raise StoreError if the database is damaged, or a document or the journal in it."""
    with state.database.restoring("the file"):
        for (verdict,) in state.database.rows("PRAGMA quick_check(1)"):
            if verdict != "ok":
                raise ValueError(verdict)
    for (name,) in state.database.rows("SELECT name FROM documents"):
        state.get(name)
    journal.recover(state)


def _require_worth_saving(folder: Path, archive: Path) -> None:
    """A nightly backup must not replace the one copy from which a loss could be mended."""
    telemetry = folder / SqliteStore.FILE
    if StateFolder(folder).is_lost():
        cause = "it is empty or missing, so no backup was made. Restore the last one"
        raise InputError(cause, file=folder / STATE_FILE)
    if not archive.exists():
        return
    require_sound(StateFolder(folder))
    kept = f"so {archive} was not replaced. Restore that backup, or choose another name"
    if "state-lost" in Doubts(folder).open:
        raise InputError(f"the daemon found its state lost and began anew, {kept}", file=folder)
    if telemetry.exists() and telemetry.stat().st_size == 0:
        raise InputError(f"it is empty, {kept}", file=telemetry)


def restore(archive: Path, plant: str, folder: Path) -> Path | None:
    """Put a backup in place. State that was there is moved aside; returns where to."""
    state = StateFolder(folder).lock()
    try:
        with tempfile.TemporaryDirectory(dir=folder, prefix=".restore-") as scratch:
            _unpack(archive, plant, Path(scratch))
            _require_readable(Path(scratch), archive)
            patterns = [f"{name}*" for name in (*_DATABASES, DECISIONS)]
            present = [path for pattern in patterns for path in folder.glob(pattern)]
            aside = Path(tempfile.mkdtemp(dir=folder, prefix="replaced-")) if present else None
            for path in present:
                path.rename(Path(aside or folder, path.name))
            for path in Path(scratch).iterdir():
                path.rename(folder / path.name)
            Doubts(folder).remove("state-lost")
    finally:
        state.close()
    return aside


def _unpack(archive: Path, plant: str, scratch: Path) -> None:
    if not archive.is_file():
        raise InputError("there is no such file", file=archive)
    try:
        with zipfile.ZipFile(archive) as source:
            manifest = json.loads(source.read(_MANIFEST))
            if manifest["format"] > FORMAT:
                raise InputError("a later release made this backup; upgrade shopwatt", file=archive)
            if manifest["plant"] != plant:
                raise InputError(f"it is of {manifest['plant']!r}, not {plant!r}", file=archive)
            for name in source.namelist():
                leaf = PurePosixPath(name).name
                if name in _DATABASES or (name == f"{DECISIONS}/{leaf}" and leaf.endswith(".json")):
                    (scratch / name).parent.mkdir(exist_ok=True)
                    with source.open(name) as packed, (scratch / name).open("wb") as unpacked:
                        shutil.copyfileobj(packed, unpacked)
    except InputError:
        raise
    except (*_UNREADABLE, RuntimeError, OSError) as error:
        if isinstance(error, OSError) and error.errno not in (None, errno.EINVAL):
            raise  # Ours, such as a full disk. A damaged zip only makes it seek to nowhere.
        raise InputError("not a whole backup made by `shopwatt backup`", file=archive) from None


def _require_readable(scratch: Path, archive: Path) -> None:
    if not any((scratch / name).exists() for name in _DATABASES):
        raise InputError("it holds no state", file=archive)
    state = StateFolder(scratch)
    try:
        with closing(state), SqliteStore(scratch / SqliteStore.FILE) as store:
            if state.is_lost():
                raise InputError(f"its {STATE_FILE} is empty; use an earlier backup")
            require_sound(state)
            store.check()
    except (InputError, StoreError) as error:
        cause = str(error).removeprefix(f"{scratch}/").partition(". Restore")[0]
        raise InputError(cause, file=archive) from None
