"""A table: named columns of text, read a block at a time."""

from __future__ import annotations

import gc
import re
import unicodedata
from bisect import bisect_right
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import closing, contextmanager
from dataclasses import dataclass
from functools import cached_property
from operator import itemgetter
from pathlib import Path
from typing import Any

from connectors.tables.cells import words
from connectors.tables.cells.header import MOST_TITLE_ROWS, HeaderCandidate, Knows, Row, find_header
from connectors.tables.cells.opening import sources
from connectors.tables.cells.row_sources import Progress, RowSource
from connectors.tables.notes import Notes
from connectors.tables.options import TableOptions
from connectors.tables.questions import Answer, ReaderQuestion, as_flags, with_the_rest
from twin.errors import InputError
from twin.model.base import unknown

MOST_COLUMNS = 5_000

_CELLS_PER_BLOCK = 100_000
_INVISIBLE = "\ufeff\u200b\u200e\u200f\x1a\0"
_NARROW = {wide: wide - 0xFEE0 for wide in range(0xFF01, 0xFF5F)}
_NO_CONTENT = re.compile(rf"[-–—=`\s{_INVISIBLE}]*")
_CONTROL = re.compile(r"[\x00-\x1f\x7f-\x9f]")
_ANNOTATIONS = ("#group", "#datatype", "#default")
_TOTAL = re.compile(
    r"(?i)(grand |sub)?(totals?|totale|totaal|sum|summe|gesamt(summe)?|average|mean|mittelwert"
    r"|m(in|ax)(imum)?)\b\D*"
)


@dataclass(frozen=True)
class Block:
    """Some rows, by column."""

    lines: Sequence[int]
    columns: Sequence[Sequence[str]]

    def __len__(self) -> int:
        return len(self.lines)

    def take(self, rows: Sequence[int]) -> Block:
        """Only these rows."""
        columns = [[column[row] for row in rows] for column in self.columns]
        return Block([self.lines[row] for row in rows], columns)


class Table:
    """The rows below a header. They can be read any number of times."""

    def __init__(
        self, source: RowSource, header: HeaderCandidate, options: TableOptions, notes: Notes
    ) -> None:
        self.options, self.notes, self.source, self.header = options, notes, source, header
        self.titles = [" ".join(filter(None, cells)) for cells in header.above]
        self.separator = source.separator
        self.names = [as_name(name.translate(_NARROW)) for name in header.names]
        self.is_interrupted = False
        """Whether its rows were seen to hold anything but data, so that it may have parts."""
        self.date_order: str | None = options.dates
        """Once it is known."""
        self.value_columns: list[int] = []
        """Where the table's shape leaves no doubt about them."""
        self._examples: dict[tuple[int, int], list[str]] = {}

    def blocks(self, progress: Progress | None = None) -> Iterator[Block]:
        """Every row but the empty ones, comments and repeats of the header."""
        size = max(100, _CELLS_PER_BLOCK // len(self.names))
        with closing(self.source.batches(size, progress)) as batches:
            for lines, rows in batches:
                first = bisect_right(lines, self.header.last_line)
                if block := self._block(lines[first:], rows[first:]):
                    yield block

    @cached_property
    def sample(self) -> Block:
        """The first block."""
        return next(self.blocks(), Block((), [()] * len(self.names)))

    def examples(self, column: int, most: int = 40) -> list[str]:
        """Some filled cells of a column, from all over the first block."""
        if (column, most) not in self._examples:
            filled = [c for c in map(str.strip, self.sample.columns[column]) if c.strip("-–—")]
            self._examples[column, most] = filled[:: max(1, len(filled) // most)]
        return self._examples[column, most]

    def mostly(self, column: int, test: Callable[[str], bool]) -> bool:
        """Whether at least half of a column's examples pass, totals aside."""
        examples = [cell for cell in self.examples(column) if not is_total(cell)]
        return bool(examples) and sum(map(test, examples)) * 2 >= len(examples)

    def find(self, keys: Iterable[str]) -> int | None:
        """The column with the first of `keys` that any has."""
        present = [words.header_key(name) for name in self.names]
        return next((present.index(key) for key in keys if key in present), None)

    def named(self, name: str) -> int | None:
        """The column of that name, in any case and punctuation."""
        if name in self.names:
            return self.names.index(name)
        present = [words.words(each) for each in self.names]
        return present.index(words.words(name)) if words.words(name) in present else None

    def require(self, name: str) -> int:
        """The column that an option names."""
        if (column := self.named(name)) is None:
            raise InputError(unknown("column", name, self.names))
        return column

    def label(self, column: int) -> str:
        """A column as messages name it."""
        return f"column {self.names[column][:60] or column + 1!r}"

    def listing(self) -> str:
        """The columns, for a message."""
        return ", ".join(repr(name[:40]) for name in self.names[:20] if name)

    def fault(self, line: int, column: int, cause: str, **answer: Any) -> ReaderQuestion:
        """An error in one cell, and any option that gets past it."""
        place = f"{self.notes.row_word} {line}, {self.label(column)}"
        return ReaderQuestion(cause, place=place, **answer)

    def skip_or_raise(self, line: int, column: int, cause: str, what: str, may_skip: bool) -> None:
        """A bad cell is an error, unless the user has chosen to skip `what` it spoils."""
        if not may_skip:
            raise self.fault(line, column, cause)
        if not self.options.skip_bad:
            raise self.fault(line, column, f"{cause}; --skip-bad skips such {what}", skip_bad=True)
        self.notes.count(f"{what} that cannot be read are skipped", 1, line)

    def answered(self, answer: Answer) -> Table:
        """The same rows with further options, for a trial that leaves no notes."""
        options = self.options.model_copy(update=answer)
        trial = Table(self.source, self.header, options, self.notes.copy())
        trial.names = self.names
        return trial

    @contextmanager
    def asking_once(self, read: Callable[[Table], object]) -> Iterator[None]:
        """A question that is raised within gets those added that `read` would raise after it."""
        try:
            yield
        except ReaderQuestion as first:
            asked = with_the_rest(first, lambda answer: read(self.answered(answer)))
            if asked.answer != first.answer:
                asked.cause += f"\n  For example, add: {as_flags(asked.answer)}"
            raise asked from None

    def _block(self, lines: Sequence[int], rows: list[list[str]]) -> Block:
        width = len(self.names)
        if set(map(len, rows)) == {width}:
            columns = [list(map(itemgetter(column), rows)) for column in range(width)]
            is_plain = all(columns[0]) and "".join(map(itemgetter(0), columns[0])).isalnum()
            if is_plain and not any(name in columns[0] for name in self.header.cells[:1]):
                return Block(lines, columns)
        kept = [row for row, cells in enumerate(rows) if self._is_data(cells)]
        for row in kept:
            if len(cells := rows[row]) != width:
                if any(map(str.strip, cells[width:])):
                    cause = f"has {len(cells)} cells, but the header has {width}; a cell that "
                    cause += "holds the separator needs quotation marks"
                    raise InputError(cause, place=f"line {lines[row]}")
                cells += [""] * (width - len(cells))
        columns = [[rows[row][column] for row in kept] for column in range(width)]
        return Block([lines[row] for row in kept], columns)

    def _is_data(self, cells: list[str]) -> bool:
        if _NO_CONTENT.fullmatch("".join(cells)):
            return False
        if cells[0].startswith("#"):
            is_comment = cells[0] in _ANNOTATIONS or cells[0][1:2] == " " or not any(cells[1:])
            if is_comment:
                return False
        header = self.header.cells
        repeats = len(cells) > 1 and len(header) > 1 and cells[1].strip() == header[1]
        repeats = repeats and trimmed(cells) == header
        self.is_interrupted |= repeats
        return not repeats


@contextmanager
def open_table(path: Path, options: TableOptions, knows: Knows | None = None) -> Iterator[Table]:
    """The table in a file. An InputError raised while it is in use gets the file's name.

    The header is the row of which the caller `knows` the most cells, if it says.
    """
    # Rows form no cycles, yet looking for some among them takes as long as reading them.
    collects = gc.isenabled()
    gc.disable()
    try:
        yield _best_table(path, options, knows)
    except InputError as error:
        raise error.in_file(path) from None
    finally:
        if collects:
            gc.enable()


def as_name(cell: str) -> str:
    """A cell as one line of text, less the guards that keep a spreadsheet from running it."""
    name = cell.strip().strip(_INVISIBLE).strip()
    if not name.isascii():
        name = unicodedata.normalize("NFC", name)
    if not name.isprintable():
        name = _CONTROL.sub("\ufffd", " ".join(name.split()))
    if name.startswith('="') and name.endswith('"'):
        return name[2:-1]
    return name[1:] if name[:2] in ("'=", "'+", "'-", "'@") else name


def is_total(cell: str) -> bool:
    """Whether a cell labels a row of totals."""
    return bool(_TOTAL.fullmatch(cell.strip()))


def trimmed(cells: list[str]) -> list[str]:
    """Without spaces and invisible marks at their ends."""
    return [cell.strip().strip(_INVISIBLE).strip() for cell in cells]


def header_in(
    source: RowSource, line: int | None, faults: list[InputError], knows: Knows | None = None
) -> HeaderCandidate | None:
    """A fault may only mean that this is the wrong separator, so it is kept for later."""
    if source.names:
        return HeaderCandidate((0, 1, 1), source.names, [], [], 0)
    first: list[Row] = []
    try:
        with closing(source.batches(1, None)) as batches:
            for (number,), (row,) in batches:
                cells = trimmed(row[: MOST_COLUMNS + 1])
                if any(cells) and not cells[0].lower().startswith("sep="):
                    first.append((number, cells))
                if line and number < line:
                    del first[:-MOST_TITLE_ROWS]
                elif len(first) > MOST_TITLE_ROWS + 8:
                    break
    except InputError as fault:
        faults.append(fault)
    return find_header(first, line, knows)


def _best_table(path: Path, options: TableOptions, knows: Knows | None) -> Table:
    notes = Notes()
    found: list[tuple[RowSource, HeaderCandidate]] = []
    faults: list[InputError] = []
    for source in sources(path, options, notes):
        if source.separator == " " and any(any(header.score[:4]) for _, header in found):
            continue
        if header := header_in(source, options.header_line, faults, knows):
            found.append((source, header))
    if faults and not any(any(header.score[:2]) for _, header in found):
        raise faults[0]
    if not found:
        place = f"line {options.header_line}" if options.header_line else None
        raise InputError("holds no table of two or more columns", place=place)
    source, header = max(found, key=lambda pair: pair[1].score[: None if pair[0].separator else 2])
    if len(header.names) > MOST_COLUMNS:
        raise InputError(f"has {len(header.names):,} columns; the most is {MOST_COLUMNS:,}")
    if source.names:
        notes.found(f"the format is {source.description}", step="table")
        return Table(source, header, options, notes)
    notes.found(source.description, "--separator" if source.separator else "--sheet")
    where = f"the header ends on line {header.last_line}" if header.cells else "there is no header"
    notes.found(where, "--header-line")
    others = [other.description for other, h in found if other is not source and any(h.score[:3])]
    if others and source.separator is None:
        notes.assumed(f"{source.description} is read, not {', '.join(others)}; --sheet chooses")
    return Table(source, header, options, notes)
