"""Where a scenario's orders and routings come from, and what it says about reading them."""

from __future__ import annotations

import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Literal

from connectors.tables.options import TableOptions
from connectors.tables.questions import Answer, ReaderQuestion, merged
from twin.errors import InputError
from twin.model.base import Name, Strict
from twin.model.scenario import Job, Routing


class SheetKeys(Strict):
    """An order or routing sheet that needs more than its path to be read."""

    file: str
    sheet: Name | None = None
    """The sheet of a workbook, if its columns do not tell."""
    columns: dict[str, str] = {}
    """What a header means, such as `minutes_each` or `setup_minutes (h)`; or `ignore`."""
    missing_predecessors: Literal["refuse", "finished"] = "refuse"
    """What to make of a predecessor that is not in the order sheet."""
    options: dict[str, str | float | bool] = {}
    """The table reader's options, such as `dates` and `decimal`."""


@dataclass(frozen=True)
class SheetSource:
    """One sheet and how to read it."""

    path: Path
    key: Literal["jobs", "routings"] = "jobs"
    """The scenario's key that names it."""
    options: TableOptions = field(default_factory=TableOptions)
    columns: Mapping[str, str] = field(default_factory=dict)
    missing_predecessors: Literal["refuse", "finished"] = "refuse"
    written: Mapping[str, object] = field(default_factory=dict)
    """The keys as the scenario gives them, so that advice can repeat them."""

    @property
    def file_name(self) -> str:
        """The file as the scenario names it."""
        return str(self.written.get("file", self.path.name))

    @property
    def label(self) -> str:
        """The file, and the sheet of a workbook, for a message."""
        return f"{self.path}" + f", sheet {self.options.sheet!r}" * bool(self.options.sheet)

    @property
    def line(self) -> str:
        """The scenario's line for this sheet."""
        return f"{self.key} = {as_toml({'file': self.file_name, **self.written})}"

    def answered(self, keys: Answer) -> SheetSource:
        """With further keys of the scenario."""
        return replace(
            self,
            options=self.options.model_copy(update=keys.get("options", {})),
            columns={**self.columns, **keys.get("columns", {})},
            missing_predecessors=keys.get("missing_predecessors", self.missing_predecessors),
            written=merged(self.written, keys),
        )

    def owning(self, error: InputError) -> ReaderQuestion:
        """An error in this sheet, with any answer under the sheet's key."""
        answer = dict(error.answer) if isinstance(error, ReaderQuestion) else {}
        if answer and self.key not in answer:
            keys = {"columns": answer.pop("columns", None), "options": answer}
            answer = {self.key: {key: value for key, value in keys.items() if value}}
        return ReaderQuestion(error.cause, file=self.label, place=error.place, **answer)


@dataclass(frozen=True)
class Sheets:
    """The sheets of one scenario."""

    orders: SheetSource | None = None
    routings: SheetSource | None = None
    listed_jobs: Sequence[Job] = ()
    """Without an order sheet, the jobs in the scenario file, before they get their routings."""
    listed_routings: Sequence[Routing] = ()
    """Those in the scenario file."""

    @property
    def sources(self) -> list[SheetSource]:
        return [each for each in (self.orders, self.routings) if each]

    @property
    def paths(self) -> list[Path]:
        """The files, each once."""
        return list(dict.fromkeys(each.path for each in self.sources))

    def answered(self, answer: Answer) -> Sheets:
        """With what the scenario would add under `jobs` and `routings`."""
        own = {each.key: each.answered(answer.get(each.key, {})) for each in self.sources}
        return replace(self, orders=own.get("jobs"), routings=own.get("routings"))


def as_toml(value: object) -> str:
    """A value as a scenario has it, on one line."""
    if not isinstance(value, dict):
        return json.dumps(value, ensure_ascii=False)
    keys = (key if key.isascii() and key.isidentifier() else as_toml(key) for key in value)
    pairs = map("{} = {}".format, keys, map(as_toml, value.values()))
    return f"{{ {', '.join(pairs)} }}"
