"""The orders of a sheet as jobs, with their operations and the orders that they wait for."""

from __future__ import annotations

from collections.abc import Collection, Sequence
from typing import Any

from connectors.tables.orders.headers import take_apart
from connectors.tables.orders.plant_names import PlantNames, loosely, split_names
from connectors.tables.orders.roles import PRIORITY_WEIGHTS
from connectors.tables.orders.routes import is_finished
from connectors.tables.orders.routings import Routings
from connectors.tables.orders.row_groups import RowGroup, row_groups
from connectors.tables.orders.sheet import Row, Sheet
from twin.errors import InputError
from twin.model.base import unknown, validate
from twin.model.scenario import Job, Operation


class _Order:
    """An order's group in the order sheet, and perhaps another in a sheet of its operations."""

    def __init__(self, parts: Sequence[RowGroup]) -> None:
        self.parts, self.name = parts, parts[0].name
        self.waits_for: list[tuple[Sheet, Row, str]] = []

    def value(self, role: str) -> Any:
        values = (part.value(role) for part in self.parts)
        return next((value for value in values if value is not None), None)

    def values(self, role: str) -> list[Any]:
        return [value for part in self.parts for value in part.values(role)]

    def fault(self, role: str | None, cause: str) -> InputError:
        return self.parts[0].sheet.fault(self.parts[0].rows[0], role, cause)


class OrderList:
    """Turns an order sheet into jobs. Raises InputError."""

    def __init__(
        self,
        sheet: Sheet,
        plant: PlantNames,
        routings: Routings | None = None,
        operations: Sheet | None = None,
    ) -> None:
        """`operations` lists them by order, as `routings` does by product."""
        self._sheet, self._plant, self._routings = sheet, plant, routings
        listed = row_groups(operations, ("job",)) if operations else []
        steps = {loosely(group.name): group for group in listed}
        self._orders = {
            group.name: _Order([group, *filter(None, [steps.get(loosely(group.name))])])
            for group in row_groups(sheet, ("job",))
        }
        self._spellings = {loosely(name): name for name in self._orders}
        self._operations = operations
        self.finished_predecessors: set[str] = set()
        for key, group in steps.items():
            if key not in self._spellings:
                cause = "operations of orders that are not in the order sheet are left out"
                group.sheet.notes.count(cause, len(group.rows), group.rows[0].line)

    def jobs(self, running: Collection[str] = (), finished: Collection[str] = ()) -> list[Job]:
        """Those still to do. They may also wait for jobs that are `running` or `finished`."""
        drafts = {name: self._keys(order) for name, order in self._orders.items()}
        after: dict[str, list[str]] = {name: [] for name, keys in drafts.items() if keys}
        for name, earlier in after.items():
            for sheet, row, cell in self._orders[name].waits_for:
                for other in self._orders_in(cell):
                    if other in after or (other in running and other not in drafts):
                        earlier.append(other)
                        continue
                    if other not in drafts and other not in finished:
                        self._require_finished(sheet, row, other)
                    self.finished_predecessors.add(other)
            for cell in self._orders[name].values("before"):
                for other in self._orders_in(cell):
                    if other in after and other != name:
                        after[other].append(name)
        return [
            self._job(self._orders[name], drafts[name] | {"after": list(dict.fromkeys(earlier))})
            for name, earlier in after.items()
        ]

    def fault(self, job: str, cause: str) -> InputError:
        """An error in the first row of an order."""
        return self._orders[job].fault(None, f"order {job[:60]!r} {cause}")

    def locate(self, error: InputError) -> InputError:
        """An error that the model found in a job, at that job's line."""
        name = next(
            (n for n in self._orders if (error.place or "").startswith(f"jobs[{n!r}]")), None
        )
        if name is None:
            return error
        within = (error.place or "").removeprefix(f"jobs[{name!r}]").replace(".", ", ")
        return self._orders[name].fault(None, f"order {name[:60]!r}{within}: {error.cause}")

    def _keys(self, order: _Order) -> dict[str, Any]:
        """Empty for an order that has nothing left to do."""
        first = order.parts[0]
        if not self._sheet.has_operations and len(first.rows) > 1:
            for role in ("product", "quantity"):
                first.value(role)
            if self._sheet.has("quantity"):
                cause = f"{order.name!r} is on line {first.rows[0].line} too; an order has one row"
                raise self._sheet.fault(first.rows[1], "job", cause)
        quantity, done = order.value("quantity"), order.value("quantity_done") or 0
        if quantity is None:
            quantity = next(iter(order.values("operation_quantity")), None)
        is_over = is_finished(self._sheet, order.value("order_status"))
        is_over |= order.value("active") is False or (quantity is not None and quantity <= done)
        keys = {} if is_over else self._dates(order)
        operations = None if is_over else self._operations_of(order, quantity, done)
        if operations is None:
            cause = "orders that are finished, stopped or for no pieces are left out"
            self._sheet.notes.count(cause, 1, first.rows[0].line)
            return {}
        return keys | {
            "id": order.name,
            "product": order.value("product"),
            "quantity": quantity and round(quantity - done, 9),
            "size": order.value("size"),
            "weight": _weight(order),
            "operations": operations,
        }

    def _dates(self, order: _Order) -> dict[str, Any]:
        keys = {role: order.value(role) for role in ("release", "due", "deadline")}
        if keys["due"] is None and keys["deadline"] is None:
            ends = order.values("finish_date")
            keys["due"] = max((e for e in ends if type(e) is type(ends[0])), default=None)
        for part in order.parts:
            starts = part.values("start_date")
            if len(starts) == 1 and keys["release"] is None:
                keys["release"] = starts[0]
            for row in part.rows if len(starts) > 1 else ():
                if "start_date" in row.values:
                    row.values.setdefault("planned_start", row.values["start_date"])
        return keys

    def _operations_of(
        self, order: _Order, quantity: float | None, done: float
    ) -> list[Operation] | None:
        """Its own, or its routing's. Empty: the scenario has the routing. None: all are done."""
        operations = None
        has_own = False
        for part in order.parts:
            route = part.route(self._plant)
            links = route.follow_links(lambda name: loosely(name) in self._spellings)
            if not route:
                links = [(row, row.values["after"]) for row in part.rows if "after" in row.values]
            order.waits_for += [(part.sheet, row, name) for row, name in links]
            if route and not has_own:
                has_own, operations = True, route.operations(quantity, done) or None
        if not has_own:
            operations = self._routing_of(order)
        is_counted = any(mode.minutes_each for step in operations or () for mode in step.modes)
        if is_counted and quantity is None and self._plant.is_known:
            cause = f"order {order.name!r} has a time per piece, so it needs a quantity"
            raise order.fault("quantity", cause)
        return operations

    def _routing_of(self, order: _Order) -> list[Operation]:
        product, routing = order.value("product"), order.value("routing")
        if self._routings and self._routings.has(product, routing):
            return self._routings.operations(product, routing)
        if self._routings and product:
            raise order.fault("product", self._routings.missing(product))
        if not self._plant.is_known or product in self._plant.routed_products:
            return []
        if self._operations:
            cause = f"has no operations in {self._operations.source.file_name}"
        elif self._sheet.has_operations:
            cause = "has no machine and no time"
        elif product is None:
            cause = "has no operations, and no product to take a routing from"
        else:
            cause = (
                f"has no operations, and {product!r} has no routing; name a sheet of them in the "
                'scenario, as in routings = "routings.csv"'
            )
        raise self.fault(order.name, cause)

    def _orders_in(self, cell: str) -> list[str]:
        """The orders that a cell names, as the sheet spells them."""
        names = [cell] if loosely(cell) in self._spellings else split_names(cell)
        found = []
        for name in names:
            order = name.rpartition("/")[0]  # One of its operations stands for a whole order.
            if loosely(name) not in self._spellings and loosely(order) in self._spellings:
                name = order
            parts = name.split()
            is_list = name not in self._orders and any(loosely(p) in self._spellings for p in parts)
            found += parts if is_list else [name]
        spelt = (n if n in self._orders else self._spellings.get(loosely(n), n) for n in found)
        return [name for name in spelt if name != "0" or name in self._orders]

    def _require_finished(self, sheet: Sheet, row: Row, name: str) -> None:
        source = self._sheet.source
        if not self._plant.is_known or source.missing_predecessors == "finished":
            cause = "predecessors that are not in the sheet are taken as finished"
            sheet.notes.count(cause, 1, row.line)
            return
        advice = source.line_with(missing_predecessors="finished")
        cause = unknown("order", name, list(self._orders))
        cause += f"\n  If finished orders drop out of this sheet, write: {advice}"
        raise sheet.fault(row, "after", cause)

    def _job(self, order: _Order, keys: dict[str, Any]) -> Job:
        try:
            return validate(Job, {key: value for key, value in keys.items() if value is not None})
        except InputError as error:
            raise order.fault(error.place, error.cause) from None


def _weight(order: _Order) -> float | None:
    if (weight := order.value("weight")) is not None:
        return weight
    if (rank := order.value("rank")) is not None:
        if not rank:
            raise order.fault("rank", "should be 1 or more, as 1 is the most urgent")
        return 1 / rank
    if (priority := order.value("priority")) is None:
        return None
    if (gist := take_apart(priority).gist) not in PRIORITY_WEIGHTS:
        raise order.fault("priority", f"expected low, normal, high or urgent, not {priority!r:.40}")
    return PRIORITY_WEIGHTS[gist]
