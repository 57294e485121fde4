"""Reads a column of numbers with any decimal mark, grouping, sign and unit."""

from __future__ import annotations

import math
import re
import unicodedata
from collections.abc import Callable, Sequence
from contextlib import suppress

import numpy as np

from connectors.tables.cells import numerals
from connectors.tables.cells.numerals import MISSING, OTHER_MARK, Exact, first_mark, number_parts
from connectors.tables.cells.table import Table
from connectors.tables.questions import ReaderQuestion
from twin.model.arrays import Floats
from twin.model.base import LARGEST_NUMBER

_MARK_NAMES = {".": "point", ",": "comma"}


class Numbers:
    """Reads one column. `scale` gives the factor for a unit in a cell, or None for a wrong one."""

    def __init__(
        self,
        table: Table,
        column: int,
        scale: Callable[[str], float | None] = lambda _: None,
        may_skip: bool = False,
        counts: bool = False,
    ) -> None:
        """Numbers that are `counts` may have a unit of quantity, such as `40 PC`."""
        self._counts, self._may_skip = counts, may_skip
        self._table, self._column, self._scale = table, column, scale
        self._mark = {"point": ".", "comma": ",", None: None}[table.options.decimal]

    def read(
        self,
        cells: Sequence[str],
        lines: Sequence[int],
        faults: dict[int, ReaderQuestion] | None = None,
    ) -> Floats:
        """The cells' values, NaN where there is none. `faults` takes the bad cells, by line."""
        joined = "\n".join(cells)
        if self._mark is None and ("." in joined or "," in joined):
            self._mark = self._decimal_mark(cells, lines)
        has_both_marks = self._mark == "," and "." in joined
        if "_" not in joined and not has_both_marks:
            plain = joined.replace(",", ".").split("\n") if self._mark == "," else cells
            with suppress(ValueError):
                filled = plain if all(plain) else [cell or "nan" for cell in plain]
                values = np.fromiter(map(float, filled), float)
                if len(values) == len(cells) and not (np.abs(values) > LARGEST_NUMBER).any():
                    return values
        return np.array([self._one(*pair, faults) for pair in zip(cells, lines, strict=True)])

    def _one(self, cell: str, line: int, faults: dict[int, ReaderQuestion] | None) -> float:
        text = cell.strip() if cell.isascii() else unicodedata.normalize("NFKC", cell).strip()
        if text.lower() in MISSING:
            return math.nan
        value = self._value(text, "." if isinstance(cell, Exact) else self._mark)
        if value is not None and abs(value) <= LARGEST_NUMBER:
            return value
        limit = "" if value is None else " within ±1e12"
        cause = f"expected a number{limit}, not {text[:40]!r}"
        if faults is not None:
            faults[line] = self._table.fault(line, self._column, cause)
        else:
            self._table.skip_or_raise(line, self._column, cause, "values", self._may_skip)
        return math.nan

    def _value(self, text: str, column_mark: str | None) -> float | None:
        if (parts := number_parts(text)) is None:
            return None
        digits = parts["digits"]
        mark = numerals.mark_shown(digits) or column_mark or "."
        whole, _, fraction = re.sub(r"[^0-9.,]", "", digits).partition(mark)
        grouping = OTHER_MARK[mark]
        if grouping in whole and not numerals.GROUPED[grouping].fullmatch(whole):
            return None
        is_bare = not parts["suffix"] or (self._counts and numerals.is_count(text))
        factor = 1.0 if is_bare else self._scale(parts["suffix"])
        if factor is None or not (fraction or "0").isdigit():
            return None
        value = float(f"0{whole.replace(grouping, '')}.{fraction}{parts['exponent'] or ''}")
        signs = parts.group("sign", "open", "late_sign", "end_sign")
        return (-value if {*signs} - {None, "+"} else value) * factor

    def _decimal_mark(self, cells: Sequence[str], lines: Sequence[int]) -> str | None:
        """From this column's numbers, else the other columns', else the separator's custom."""
        table, notes, sample = self._table, self._table.notes, self._table.sample.columns
        texts = [cell.strip() for cell in cells if type(cell) is not Exact]
        if not any("." in text or "," in text for text in texts):
            return None
        others = (c.strip() for own in sample for c in own[:2000] if type(c) is not Exact)
        if mark := first_mark(texts) or first_mark(others):
            if mark == ",":
                notes.found("the decimal mark is a comma", "--decimal")
            return mark
        digits = [parts["digits"] for parts in map(number_parts, texts) if parts]
        example = next(filter(numerals.EITHER_WAY.fullmatch, digits), None)
        if example is None:
            return None
        mark = example[-4]
        own, other = _MARK_NAMES[mark], _MARK_NAMES[OTHER_MARK[mark]]
        if (mark, table.separator) == (".", ","):
            return mark
        some_lack_it = any(each.isdigit() and each != "0" for each in digits)
        if (mark, table.separator) == (",", ";") or (mark == "." and not some_lack_it):
            text = f"the {own} in {example!r} is read as a decimal mark"
            notes.assumed(f"{text}; --decimal {other} makes it group thousands")
            return mark
        line = next(line for cell, line in zip(cells, lines, strict=True) if example in cell)
        cause = f"the {own} in {example!r} may be a decimal mark or group thousands; say which the "
        cause += f"decimal mark is with --decimal {other} or --decimal {own}"
        raise table.fault(line, self._column, cause, decimal=other)
