"""A sheet of routings by product, and which of them an order takes."""

from __future__ import annotations

import re
from collections.abc import Iterator

from connectors.tables.orders.plant_names import PlantNames, loosely
from connectors.tables.orders.routes import is_finished
from connectors.tables.orders.row_groups import RowGroup, row_groups
from connectors.tables.orders.sheet import Sheet
from twin.errors import InputError
from twin.model.base import unknown, validate
from twin.model.scenario import Operation, Routing


class Routings:
    """An ERP system exports more than is planned, so a fault counts only in a routing in use."""

    def __init__(self, sheet: Sheet, plant: PlantNames) -> None:
        self._sheet, self._plant = sheet, plant
        self._by_name: dict[str, list[RowGroup]] = {}
        self._by_spelling: dict[str, list[RowGroup]] = {}
        self._operations: dict[int, list[Operation]] = {}
        for group in row_groups(sheet, ("product", "routing")):
            if group.value("active") is False or _is_withdrawn(group):
                sheet.notes.count(
                    "routings that are not in use are left out", 1, group.rows[0].line
                )
                continue
            self._by_name.setdefault(group.name, []).append(group)
            for spelling in _spellings(group.name):
                self._by_spelling.setdefault(spelling, []).append(group)

    def has(self, product: str | None, routing: str | None) -> bool:
        """Whether there is a routing for this product, or of this name."""
        return bool(self._candidates(product, routing))

    def missing(self, product: str) -> str:
        """Says that a product has none."""
        return f"{self._sheet.source.file_name} has no routing for it: " + unknown(
            "product", product, list(self._by_name)
        )

    def operations(self, product: str | None, routing: str | None) -> list[Operation]:
        """Those of the routing that an order names, or else of its product's only or usual one."""
        found = self._candidates(product, routing)
        if routing and self._sheet.has("routing"):
            named = [each for each in found if loosely(routing) in _names_of(each)]
            found = named or found
        if len(found) > 1:
            found = [each for each in found if each.value("default")] or found
        if len(found) > 1:
            raise self._sheet.fault(
                found[1].rows[0],
                "routing",
                f"begins another routing for {product!r}, beside that on line "
                f"{found[0].rows[0].line}. Keep one, mark one in a column 'default', or name one "
                "for each order in a column 'routing'",
            )
        if (key := id(found[0])) not in self._operations:
            self._operations[key] = self._read(found[0])
        return self._operations[key]

    def all(self) -> Iterator[Routing]:
        """Each product's usual routing, for orders that arrive later."""
        for product, found in self._by_name.items():
            try:
                keys = {"product": product, "operations": self.operations(product, None)}
                yield validate(Routing, keys)
            except InputError as error:
                if not self._plant.is_known:
                    raise
                if not any(id(each) in self._operations for each in found):
                    cause = error.cause.partition("\n")[0]
                    self._sheet.notes.count(
                        f"routings that no order takes are left out: {cause}",
                        1,
                        found[0].rows[0].line,
                    )

    def _candidates(self, product: str | None, routing: str | None) -> list[RowGroup]:
        for name in filter(None, (product, routing)):
            spelt = (self._by_spelling.get(spelling) for spelling in _spellings(name))
            if found := self._by_name.get(name) or next(filter(None, spelt), None):
                return found
        return []

    def _read(self, group: RowGroup) -> list[Operation]:
        route = group.route(self._plant)
        for row, name in route.follow_links(lambda _: False):
            cause = (
                f"{name!r} is no other operation of this routing; correct it, or write "
                + self._sheet.line_for("after")
            )
            raise self._sheet.fault(row, "after", cause)
        if operations := route.operations():
            return operations
        raise self._sheet.fault(group.rows[0], None, f"{group.name!r} has no step that takes time")


def _is_withdrawn(group: RowGroup) -> bool:
    """SAP's routings have numbers for a status, which say nothing about that."""
    states = [state for state in group.values("order_status") if not state.isdecimal()]
    return bool(states) and all(is_finished(group.sheet, state) for state in states)


def _names_of(group: RowGroup) -> set[str]:
    """Odoo shows a bill of materials as "its reference: its product"."""
    names = group.values("routing")
    return {loosely(each) for name in names for each in (name, f"{name}: {group.name}")}


def _spellings(name: str) -> list[str]:
    """Odoo shows a product as "[its code] its name", and exports either alone as well."""
    shown = re.fullmatch(r"(?:[^:\[]*: )?\[(.+?)\] (.+)", name)
    return list(dict.fromkeys(map(loosely, (name, *(shown.groups() if shown else ())))))
