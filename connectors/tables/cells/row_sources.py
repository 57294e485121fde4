"""The ways in which a file can be split into rows of text cells."""

from __future__ import annotations

import codecs
import csv
import io
import os
import re
from collections.abc import Callable, Generator, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import islice
from pathlib import Path

from connectors.tables.notes import Notes
from connectors.text_file import unreadable
from twin.errors import InputError

LONGEST_LINE_BYTES = 2**20

_SEPARATORS = {"\t": "tab", ";": "semicolon", ",": "comma", "|": "bar", " ": "space"}
WORKBOOK_MARKS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
_LATIN_CODE_PAGES = ("cp1252", "cp1250", "cp850", "mac_roman")
_STRAY_BYTES = "shopwatt-stray-bytes"
_USUAL_SIGNS = frozenset("€£°²³µ–—’\xa0")

Batches = Generator[tuple[Sequence[int], list[list[str]]], None, None]
"""Some rows at a time: their line numbers, from 1, and their cells."""
Progress = Callable[[float], None]
"""Is told the share of the file that was read."""


@dataclass(frozen=True)
class RowSource:
    """One sheet of a workbook, a text file split at one separator, or a standard format."""

    description: str
    batches: Callable[[int, Progress | None], Batches]
    """Reads the rows from the top, so many at a time."""
    separator: str | None = None
    names: list[str] | None = None
    """The columns, where a standard fixes them and the rows are all data."""


def _read_stray_bytes(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeDecodeError)
    return error.object[error.start : error.end].decode("cp1252", "replace"), error.end


codecs.register_error(_STRAY_BYTES, _read_stray_bytes)


def text_sources(path: Path, encoding: str, head: str, wanted: str | None) -> list[RowSource]:
    """The file as split by the separator that is wanted, or else by each that its head holds."""
    read = partial(_text_batches, path, encoding)
    return [
        RowSource(f"{encoding} text, separated by {name}s", partial(read, separator), separator)
        for separator, name in _SEPARATORS.items()
        if separator in head and wanted in (None, name)
    ]


def unmarked_encoding(path: Path, notes: Notes) -> str:
    """The encoding of a file that has no byte-order mark."""
    seen_accents = False
    decoder = codecs.getincrementaldecoder("utf-8")()
    with path.open("rb") as file:
        while block := file.read(2**20):
            try:
                seen_accents |= not decoder.decode(block).isascii()
            except UnicodeDecodeError:
                break
        else:
            return "utf-8"
    lenient = block.decode("utf-8", "replace")
    strays = lenient.count("\ufffd")
    if len(re.findall(r"[^\0-\x7f\ufffd]", lenient)) > 2 * strays or seen_accents:
        notes.assumed("some bytes are not UTF-8, and are read as cp1252", "--encoding")
        return "utf-8"
    unusual = [line[:2000] for line in block.splitlines() if not line.isascii()]
    encoding = _code_page(b"\n".join(list(dict.fromkeys(unusual))[:200]))
    notes.assumed(f"the text is not UTF-8 and is read as {encoding}; --encoding names another")
    return encoding


def _code_page(sample: bytes) -> str:
    """Accents stand alone among plain letters. Statistics only help with the other scripts."""
    if re.search(rb"[\x80-\xff]{4}", sample):
        from charset_normalizer import from_bytes

        if best := from_bytes(sample).best():
            return best.encoding

    def oddities(encoding: str) -> int:
        text = sample.decode(encoding, "replace")
        signs = sum(not (c.isascii() or c.isalpha() or c in _USUAL_SIGNS) for c in text)
        return signs + len(re.findall(r"[a-z][À-ÞŠŒŽŸ]|[A-Z][À-ÞŠŒŽŸ][a-z]|[ˆƒ]", text))

    return min(_LATIN_CODE_PAGES, key=oddities)


def _text_batches(
    path: Path, encoding: str, separator: str, size: int, progress: Progress | None
) -> Batches:
    line, errors = 0, _STRAY_BYTES if encoding == "utf-8" else "strict"
    rows: list[list[str]] = []
    try:
        with path.open("rb") as file, io.TextIOWrapper(file, encoding, errors, newline="") as text:
            reader = csv.reader(text, delimiter=separator, skipinitialspace=True)
            while True:
                rows = []
                rows.extend(islice(reader, size))  # What was read before a fault gives its line.
                if not rows:
                    return
                lines = range(line + 1, reader.line_num + 1)
                yield lines if len(lines) == len(rows) else _lines(rows, separator, line + 1), rows
                line = reader.line_num
                if progress:
                    progress(file.tell() / max(file.tell(), os.fstat(file.fileno()).st_size))
    except csv.Error:
        cause = "a cell is too long, or a quotation mark is never closed"
        raise InputError(cause, place=f"line {line + len(rows) + 1}") from None
    except UnicodeError:
        cause = f"is not {encoding} text throughout; --encoding names the right one"
        raise InputError(cause, place=f"after line {line + len(rows)}") from None
    except OSError as error:
        raise unreadable(path, error) from None


def _lines(rows: list[list[str]], separator: str, line: int) -> list[int]:
    """Each row's first line. A remark may span lines, but a stray quotation mark swallows rows."""
    lines = []
    for cells in rows:
        lines.append(line)
        for number, cell in enumerate(cells, 1):
            rest = re.split(r"\r\n|\r|\n", cell)[1:]
            least = max(1, len(cells) - 1)
            if any(rest) and all(part.count(separator) >= least for part in rest[:-1] or rest):
                cause = f"the quotation mark in column {number} is not closed on its line"
                raise InputError(cause, place=f"line {lines[-1]}")
            line += len(rest)
        line += 1
    return lines
