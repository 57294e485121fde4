"""The orders of a sheet as jobs, with their operations and the orders that they wait for."""

from __future__ import annotations

import re
from collections.abc import Collection
from itertools import chain
from typing import Any

from connectors.tables.orders.headers import take_apart
from connectors.tables.orders.modes import Pieces
from connectors.tables.orders.plant_names import loosely, split_names
from connectors.tables.orders.roles import PRIORITY_WEIGHTS
from connectors.tables.orders.routes import Keys, Route, delivered_in, stage_in
from connectors.tables.orders.routings import Routings
from connectors.tables.orders.sheet import Row, RowGroup, Sheet
from connectors.tables.orders.steps import steps_of
from connectors.tables.questions import ReaderQuestion, together
from twin.errors import InputError
from twin.model.base import unknown, validate
from twin.model.scenario import Job, Operation


class OrderList:
    """Turns an order sheet into jobs. Raises InputError."""

    def __init__(
        self, sheet: Sheet, routings: Routings | None = None, operations: Sheet | None = None
    ) -> None:
        """`operations` lists them by order, as `routings` does by product."""
        self._sheet, self._plant, self._routings = sheet, sheet.plant, routings
        self._operations = operations
        self._orders = {rows.name: rows for rows in sheet.grouped("job")}
        self._spellings = {loosely(name): name for name in self._orders}
        self._links: dict[str, list[tuple[Row, str]]] = {}
        self.finished_predecessors: set[str] = set()
        for rows in operations.grouped("job") if operations else ():
            if name := self._spellings.get(loosely(rows.name)):
                self._orders[name] += rows
            else:
                rows[0].note("orders that are not in the order sheet are left out")

    def jobs(self, running: Collection[str] = (), finished: Collection[str] = ()) -> list[Job]:
        """Those still to do. They may also wait for jobs that are `running` or `finished`."""
        drafts, faults = dict[str, Keys](), dict[object, InputError]()
        for name, order in self._orders.items():
            try:
                if keys := self._keys(order):
                    drafts[name] = keys | {"after": []}
                else:
                    order[0].note("orders that are finished, stopped or for no pieces are left out")
            except InputError as error:
                if self._sheet.source.options.skip_bad:
                    order[0].note("orders that cannot be read are skipped")
                else:  # A cell is named wherever it is faulty, and any other fault once.
                    faults.setdefault(name if any(r.faults for r in order) else error.cause, error)
        for name, keys in drafts.items():
            for row, cell in self._links[name]:
                for other in self._orders_in(cell):
                    if other in drafts or (other in running and other not in self._orders):
                        keys["after"].append(other)
                        continue
                    self.finished_predecessors.add(other)
                    is_known = other in self._orders or other in finished
                    if not is_known and (fault := self._missing(row, other)):
                        faults.setdefault(fault.cause, fault)
            for other in chain(*map(self._orders_in, self._orders[name].all("before"))):
                if other in drafts and other != name:
                    drafts[other]["after"].append(name)
        if faults:
            raise together(list(faults.values()))
        return [self._job(self._orders[name], keys) for name, keys in drafts.items()]

    def locate(self, error: InputError, jobs: list[Job]) -> InputError:
        """An error that the model found in one of the `jobs`, at that job's line."""
        for job in (job for job in jobs if (error.place or "").startswith(f"jobs[{job.id!r}]")):
            what, route = f"order {job.id[:60]!r}", self._route_in(job.operations, job.product)
            if position := re.search(r"\.operations\[(\d+)\]", error.place or ""):
                what += f", operation {route[int(position[1]) - 1].id or position[1]}"
            return self._orders[job.id][0].fault(None, f"{what}: {error.cause}")
        return error.in_file(self._sheet.source.path)

    def _route_in(self, operations: list[Operation], product: str | None) -> list[Operation]:
        return operations or self._plant.routings.get(product or "", [])

    def _keys(self, order: RowGroup) -> Keys:
        """Empty for an order that has nothing left to do."""
        own = [row for row in order if row.sheet is self._sheet]
        product, quantity = order.one("product"), order.one("quantity")
        if len(own) > 1 and self._sheet.has("quantity") and not self._sheet.has_operations:
            cause = f"{order.name!r} is on line {own[0].line} too; an order has one row"
            raise own[1].fault("job", cause)
        quantity = order.first("operation_quantity") if quantity is None else quantity
        stage, done = stage_in(order, "order_status"), order.one("quantity_done") or 0
        is_over = stage in ("finished", "dropped") or (order.first("order_finished") and not stage)
        if is_over or order.one("active") is False or (quantity is not None and quantity <= done):
            return {}
        order.require_readable()
        keys: Keys = _dates(order) | {"id": order.name, "product": product}
        steps, self._links[order.name] = steps_of(order, lambda n: loosely(n) in self._spellings)
        done = max(done, delivered_in(steps)) if quantity else done
        if quantity and quantity <= done:
            return {}
        keys |= {"quantity": quantity and round(quantity - done, 9), "weight": _weight(order)}
        keys |= {"description": order.first("description"), "size": order.one("size")}
        if steps:
            if (route := Route(steps, Pieces(quantity, done))).is_over:
                return {}
            keys |= {"operations": route.operations(), "progress": route.progress() or None}
            keys["release"] = self._latest(keys["release"], self._material(order, route))
        else:
            keys |= self._routing_of(order, keys)
            keys["release"] = self._latest(keys["release"], *order.all("material_date"))
        if not self._sheet.has_operations:
            keys["family"] = RowGroup(order.name, own).one("family")
        if (stage == "started" or order.first("order_started")) and not keys.get("progress"):
            order[0].note("orders have begun, but no operation says so; all are planned")
        operations = self._route_in(keys["operations"], product)
        is_counted = any(mode.minutes_each for step in operations for mode in step.modes)
        if is_counted and quantity is None and self._plant.is_known:
            cause = f"order {order.name!r} has a time per piece, so it needs a quantity"
            raise order[0].fault("quantity", cause)
        return keys

    def _latest(self, *moments: Any) -> Any:
        return max((m for m in moments if m is not None), key=self._plant.ts, default=None)

    def _material(self, order: RowGroup, route: Route) -> Any:
        """A job has one earliest start, so it waits for the material of all its operations."""
        dates = [step.first("material_date") for step in route.ahead]
        dates += [] if route.progress() else order.all("material_date")
        if (latest := self._latest(*dates)) is None or not self._plant.is_ahead(latest):
            return None if route.progress() else latest
        if route.is_running:
            order[0].note("material still to come does not hold up an order that is running")
            return None
        if latest != dates[0] and latest in dates[1 : len(route.ahead)]:
            order[0].note("orders wait for material that only a later operation needs")
        return latest

    def _routing_of(self, order: RowGroup, keys: Keys) -> Keys:
        """No operations where the scenario has the routing."""
        product, routings = keys["product"], self._routings
        if routings and (rows := routings.find(product, order.one("routing"))):
            description = keys["description"] or rows.first("description")
            return {"operations": routings.operations(rows), "description": description}
        if routings and product:
            raise order[0].fault("product", routings.missing(product))
        if not self._plant.is_known or product in self._plant.routings:
            return {"operations": []}
        if self._plant.routings and product and not self._sheet.has_operations:
            cause = unknown("product", product, list(self._plant.routings))
            raise order[0].fault("product", f"has no routing: {cause}")
        if self._operations:
            cause = f"has no operations in {self._operations.source.file_name}"
        elif self._sheet.has_operations:
            cause = "has no machine and no time"
        elif product is None:
            cause = "has no operations, and no product to take a routing from"
        else:
            cause = f"has no operations, and {product!r} has no routing; name a sheet of them in "
            cause += 'the scenario, as in routings = "routings.csv"'
        raise order[0].fault(None, f"order {order.name[:60]!r} {cause}")

    def _orders_in(self, cell: str) -> list[str]:
        """The orders that a cell names, as the sheet spells them."""
        found = []
        for name in [cell] if loosely(cell) in self._spellings else split_names(cell):
            order = name.rpartition("/")[0]  # One of its operations stands for a whole order.
            if loosely(name) not in self._spellings and loosely(order) in self._spellings:
                name = order
            parts = name.split()
            is_list = name not in self._orders and any(loosely(p) in self._spellings for p in parts)
            found += parts if is_list else [name]
        spelt = (n if n in self._orders else self._spellings.get(loosely(n), n) for n in found)
        return [name for name in spelt if name != "0" or name in self._orders]

    def _missing(self, row: Row, name: str) -> ReaderQuestion | None:
        source = self._sheet.source
        if not self._plant.is_known or source.missing_predecessors == "finished":
            row.note("predecessors that are not in the sheet are taken as finished")
            return None
        cause = unknown("order", name, list(self._orders))
        fault = row.fault("after", f"{cause}\n  Say so if finished orders drop out of this sheet.")
        fault.answer = {source.key: {"missing_predecessors": "finished"}}
        return fault

    def _job(self, order: RowGroup, keys: Keys) -> Job:
        keys["after"] = list(dict.fromkeys(keys["after"]))
        try:
            return validate(Job, {key: value for key, value in keys.items() if value is not None})
        except InputError as error:
            raise order[0].fault(error.place, error.cause) from None


def _dates(order: RowGroup) -> Keys:
    """One start date is the order's earliest start. Several are its operations' planned starts."""
    keys = {role: order.one(role) for role in ("release", "due", "deadline")}
    if keys["due"] is None and keys["deadline"] is None:
        ends = order.all("finish_date")
        keys["due"] = max((end for end in ends if type(end) is type(ends[0])), default=None)
    for sheet in dict.fromkeys(row.sheet for row in order):
        dated = RowGroup("", (row for row in order if row.sheet is sheet and "start_date" in row))
        if len(starts := dated.all("start_date")) == 1 and keys["release"] is None:
            keys["release"] = starts[0]
        for row in dated if len(starts) > 1 else ():
            row.setdefault("planned_start", row["start_date"])
    return keys


def _weight(order: RowGroup) -> float | None:
    weight, rank, priority = map(order.one, ("weight", "rank", "priority"))
    if weight is None and rank == 0:
        raise order[0].fault("rank", "should be 1 or more, as 1 is the most urgent")
    if weight is not None or priority is None or rank:
        return 1 / rank if weight is None and rank else weight
    if (gist := take_apart(priority).gist) not in PRIORITY_WEIGHTS:
        cause = f"expected low, normal, high or urgent, not {priority!r:.40}"
        raise order[0].fault("priority", cause)
    return PRIORITY_WEIGHTS[gist]
