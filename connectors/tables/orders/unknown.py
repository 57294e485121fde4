"""Judges a column whose header is not known: can it be passed over, or must someone say?"""

from __future__ import annotations

import difflib
import re
from collections.abc import Collection

from connectors.tables.cells import spelling
from connectors.tables.orders import roles
from connectors.tables.orders.columns import Column, Columns
from connectors.tables.orders.plant_names import PlantNames, spelt_as, split_names

UNKNOWN_TEXT = "it is not known, and holds only text"

_SAP_SCHEDULE = re.compile(r"(earl|latst|latest|earliest|sched)\w*(start|fin)\w+|(fr|sp)term\w+")
_RECORD = "it describes or records, and asks nothing of a plan"


def judge_unknown(
    column: Column, columns: Columns, jobs: Collection[str], plant: PlantNames
) -> None:
    """Pass it over or ask about it, by its header's words and then by what it holds."""
    header = column.header
    names = {name for text in sorted(column.values)[:200] for name in split_names(text)}
    is_record = header.gist in roles.RECORD_GISTS or not header.words.isdisjoint(roles.RECORD_WORDS)
    if column.is_blank:
        column.pass_over("it is empty or zero")
    elif is_record or header.gist.endswith(("text", "bezeichnung", "kosten")):
        column.pass_over(_RECORD)
    elif _SAP_SCHEDULE.fullmatch(header.gist):
        column.pass_over("it is a result of the ERP system's own scheduling")
    elif misspelt := _misspelt_role(column, columns):
        column.ask(f"is not known, and may be a misspelling of {misspelt!r}", misspelt)
    elif header.seconds or header.pieces or _is_about_planning(column):
        column.ask("is not known, and looks as if it would change the plan")
    elif not header.words.isdisjoint(roles.LABEL_WORDS) and column.is_numeric:
        column.pass_over(_RECORD)
    elif names and all(name in jobs for name in names) and not _repeats(column, columns, "job"):
        column.ask("is not known, and names orders", "after", "before")
    elif not header.words.isdisjoint(roles.LABEL_WORDS):
        column.pass_over(_RECORD)
    elif _names_all(names, plant.resources):
        column.ask("is not known, and names resources", "needs")
    elif _names_all(names, plant.work_centres) and not _repeats(
        column, columns, "machine", "group"
    ):
        answer = "other_machines" if columns.first("machine", "group") else "machine"
        column.ask("is not known, and names machines", answer)
    elif _counts_the_rows(column):
        column.pass_over("it only counts the rows")
    elif column.is_numeric or all(map(spelling.is_dated, column.values)):
        column.ask("is not known, and its numbers or dates may be meant for the plan")
    else:
        column.pass_over(UNKNOWN_TEXT)


def _misspelt_role(column: Column, columns: Columns) -> str | None:
    absent = {
        gist: name
        for name, role in roles.ROLES.items()
        if not columns.first(name)
        for gist in role.gists[:1]
    }
    near = difflib.get_close_matches(column.header.gist, absent, n=1, cutoff=0.82)
    return absent[near[0]] if near else None


def _is_about_planning(column: Column) -> bool:
    has_ending = any(word.endswith(roles.PLANNING_ENDINGS) for word in column.header.words)
    return has_ending or not column.header.words.isdisjoint(roles.PLANNING_WORDS)


def _counts_the_rows(column: Column) -> bool:
    cells = [cell.strip() for cell in column.cells]
    counts = ([str(number + first) for number in range(len(cells))] for first in (0, 1))
    return not column.header.gist and cells in counts


def _names_all(names: Collection[str], known: Collection[str]) -> bool:
    return bool(names) and all(spelt_as(name, known) for name in names)


def _repeats(column: Column, columns: Columns, *of_roles: str) -> bool:
    """Whether it says what another column does, as an operation named after its machine."""
    cells = [cell.casefold() for cell in column.cells]
    return any(cells == [c.casefold() for c in each.cells] for each in columns.having(*of_roles))
