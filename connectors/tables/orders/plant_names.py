"""The names of a plant that a sheet's cells refer to."""

from __future__ import annotations

import math
import re
from collections.abc import Collection
from datetime import datetime

from twin.errors import InputError
from twin.model.base import unknown
from twin.model.scenario import Machine, Scenario

_SEPARATORS = re.compile(r"\s*[,;|+]\s*|\s+/\s+")


class PlantNames:
    """Without a scenario, as when a sheet is only inspected, every name is taken as it stands."""

    def __init__(self, scenario: Scenario | None) -> None:
        self.is_known = scenario is not None
        self.resources = [each.id for each in scenario.resources] if scenario else []
        self.routings = {r.product: r.operations for r in scenario.routings} if scenario else {}
        self.work_centres: dict[str, list[Machine]] = {}
        """Each machine's id and each group, with the machines that it stands for."""
        for machine in scenario.machines if scenario else ():
            for name in dict.fromkeys((machine.id, machine.group or machine.id)):
                self.work_centres.setdefault(name, []).append(machine)
        self.has_batches = any(map(self.takes_batches, self.work_centres))
        self._start_ts = scenario.timebase.start_ts if scenario else None

    def ts(self, moment: datetime | float) -> float:
        """For comparing times with numbers of minutes."""
        if isinstance(moment, datetime):
            return moment.timestamp()
        return (self._start_ts or 0) + moment * 60

    def is_ahead(self, moment: datetime | float) -> bool:
        """Whether a moment is known to lie after the scenario's start."""
        return moment is not True and self.ts(moment) > (self._start_ts or math.inf)

    def machines_in(self, cell: str) -> list[str]:
        """The machines or groups that a cell names. Raises InputError."""
        if not self.is_known or cell in self.work_centres:
            return [cell]
        parts = [cell] if spelt_as(cell, self.work_centres) else split_names(cell)
        return [_require("machine", part, self.work_centres) for part in parts or [cell]]

    def resource(self, name: str) -> str:
        """The resource of that name. Raises InputError."""
        return _require("resource", name, self.resources) if self.is_known else name

    def takes_batches(self, name: str) -> bool:
        """Whether a machine, or one of a group, runs loads."""
        return any(machine.batch_capacity for machine in self.work_centres.get(name, ()))


def split_names(cell: str) -> list[str]:
    """The names in a cell that lists some."""
    return [name for name in _SEPARATORS.split(cell) if name]


def loosely(name: str) -> str:
    """What is left of a name when a spreadsheet or a typist has been at its zeros or capitals."""
    return name.lstrip("0") or "0" if name.isdecimal() else name.casefold()


def spelt_as(name: str, known: Collection[str]) -> str | None:
    """The known name that `name` is, if need be but for capitals or leading zeros."""
    if name in known:
        return name
    alike = [each for each in known if loosely(each) == loosely(name)]
    return alike[0] if len(alike) == 1 else None


def _require(kind: str, name: str, known: Collection[str]) -> str:
    if (found := spelt_as(name, known)) is None:
        raise InputError(unknown(kind, name, list(known)))
    return found
