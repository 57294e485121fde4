"""A sheet of routings by product, and which of them an order takes."""

from __future__ import annotations

import re
from collections.abc import Iterator

from connectors.tables.orders.modes import Pieces
from connectors.tables.orders.plant_names import loosely
from connectors.tables.orders.roles import stage_of
from connectors.tables.orders.routes import Route
from connectors.tables.orders.sheet import RowGroup, Sheet
from connectors.tables.orders.steps import steps_of
from twin.errors import InputError
from twin.model.base import unknown, validate
from twin.model.scenario import Operation, Routing


class Routings:
    """An ERP system exports more than is planned, so a fault counts only in a routing in use."""

    def __init__(self, sheet: Sheet) -> None:
        self._sheet = sheet
        self._by_name: dict[str, list[RowGroup]] = {}
        self._by_spelling: dict[str, list[RowGroup]] = {}
        self._operations: dict[int, list[Operation]] = {}
        for rows in sheet.grouped("product", "routing"):
            stages = set(map(stage_of, rows.all("order_status")))
            if rows.one("active") is False or (stages and stages <= {"finished", "dropped"}):
                rows[0].note("routings that are not in use are left out")
                continue
            self._by_name.setdefault(rows.name, []).append(rows)
            for spelling in _spellings(rows.name):
                self._by_spelling.setdefault(spelling, []).append(rows)

    def missing(self, product: str) -> str:
        """Says that a product has none."""
        cause = unknown("product", product, list(self._by_name))
        return f"{self._sheet.source.file_name} has no routing for it: {cause}"

    def find(self, product: str | None, routing: str | None = None) -> RowGroup | None:
        """The routing that an order names, or else its product's only or usual one."""
        found: list[RowGroup] = []
        for name in filter(None, (product, routing)):
            spelt = (self._by_spelling.get(spelling, []) for spelling in _spellings(name))
            found = found or self._by_name.get(name) or next(filter(None, spelt), [])

        def is_named(rows: RowGroup) -> bool:  # Odoo shows a bill as "its reference: its product".
            names = (each for own in rows.all("routing") for each in (own, f"{own}: {rows.name}"))
            return loosely(routing or "") in map(loosely, names)

        found = list(filter(is_named, found)) or found
        found = [rows for rows in found if rows.first("default")] or found
        if len(found) > 1:
            cause = (
                f"begins another routing for {product!r}, beside that on line {found[0][0].line}. "
                "Keep one, mark one in a column 'default', or name one for each order in 'routing'"
            )
            raise found[1][0].fault("routing", cause)
        return next(iter(found), None)

    def operations(self, rows: RowGroup) -> list[Operation]:
        """Those of one routing."""
        if id(rows) not in self._operations:
            rows.require_readable()
            steps, others = steps_of(rows, lambda _: False)
            for row, name in others:
                raise row.fault("after", f"{name!r} is no operation of this routing", "ignore")
            if not (operations := Route(steps, Pieces()).operations()):
                raise rows[0].fault(None, f"{rows.name!r} has no step that takes time")
            self._operations[id(rows)] = operations
        return self._operations[id(rows)]

    def all(self) -> Iterator[Routing]:
        """Each product's usual routing, for orders that arrive later."""
        for product, found in self._by_name.items():
            try:
                operations = self.operations(self.find(product) or found[0])
                yield validate(Routing, {"product": product, "operations": operations})
            except InputError as error:
                if not self._sheet.plant.is_known:
                    raise
                if not any(id(rows) in self._operations for rows in found):
                    cause = error.cause.partition("\n")[0]
                    found[0][0].note(f"routings that no order takes are left out: {cause}")


def _spellings(name: str) -> list[str]:
    """Odoo shows a product as "[its code] its name", and exports either alone as well."""
    shown = re.fullmatch(r"(?:[^:\[]*: )?\[(.+?)\] (.+)", name)
    return list(dict.fromkeys(map(loosely, (name, *(shown.groups() if shown else ())))))
