"""One row as the ways to run an operation: its machines, length, power and needs."""

from __future__ import annotations

import re
from typing import Any

from connectors.tables.orders.columns import Column
from connectors.tables.orders.plant_names import PlantNames, spelt_as, split_names
from connectors.tables.orders.roles import LENGTH_ROLES
from connectors.tables.orders.sheet import Row, Sheet
from twin.errors import InputError
from twin.model.base import validate
from twin.model.scenario import Mode

_AS_THEY_STAND: tuple[str, ...] = ("speed", "kw", "idle_after_kw", "recipe")
_AMOUNT = r"(?P<amount>\d{1,6}(?:\.\d{1,6})?)"
_COUNTED_NAMES = (
    re.compile(rf"{_AMOUNT}\s*(?:[x×*]\s|\s)\s*(?P<name>.+)"),
    re.compile(rf"(?P<name>.+?)\s*(?:\s[x×]|[*:=(]|\s)\s*{_AMOUNT}\)?"),
)


def modes_of(
    sheet: Sheet, row: Row, plant: PlantNames, quantity: float | None, done: float
) -> list[Mode]:
    """No modes for a step that takes no time. The order has `done` of its `quantity` already."""
    values = row.values
    if not any(role in values for role in LENGTH_ROLES):
        at = next(role for role in LENGTH_ROLES if sheet.has(role))
        raise sheet.fault(row, at, "is empty; a step that takes no time needs a 0")
    if not any(values.get(role) for role in (*LENGTH_ROLES, "teardown_minutes")):
        return []
    runs = [role for role in LENGTH_ROLES if role != "setup_minutes" and sheet.has(role)]
    if runs and values.keys().isdisjoint(runs):
        sheet.notes.count("operations have a setup time and no other", 1, row.line)
    machines = _machines(sheet, row, plant)
    is_load = "recipe" in values and any(map(plant.takes_batches, machines))
    keys = {key: values[key] for key in _AS_THEY_STAND if key in values}
    keys |= _length(sheet, row, is_load, quantity, done)
    if "kwh" in values and keys.keys().isdisjoint({"kw", "profile_kw"}):
        if "minutes_each" in keys and quantity is None:
            raise sheet.fault(row, "kwh", "depends on the quantity here; give the power instead")
        full = _length(sheet, row, is_load, None, 0)
        minutes = full.get("minutes", 0) + full.get("minutes_each", 0) * (quantity or 0)
        keys["kw"] = values["kwh"] * 60 / minutes
    if needs := _needs(sheet, row, plant):
        keys["needs"] = needs
    return [_mode(sheet, row, plant, keys | {"machine": machine}) for machine in machines]


def _machines(sheet: Sheet, row: Row, plant: PlantNames) -> list[str]:
    """A machine goes before its work centre."""
    role = next((each for each in ("machine", "group") if each in row.values), None)
    if role is None:
        raise sheet.fault(row, "machine" if sheet.has("machine") else "group", "is empty")
    names: list[str] = []
    for at in (role, "other_machines"):
        try:
            names += plant.machines_in(row.values[at]) if at in row.values else []
        except InputError as error:
            cause = f"{error.cause}\n  It must be a machine's `id` or `group` in the scenario."
            if at != "group" and (at == "other_machines" or "group" in row.values):
                cause += f" To do without this column, write: {sheet.line_for(at)}"
            raise sheet.fault(row, at, cause) from None
    return list(dict.fromkeys(names))


def _length(
    sheet: Sheet, row: Row, is_load: bool, quantity: float | None, done: float
) -> dict[str, Any]:
    values = row.values
    around = values.get("setup_minutes", 0) + values.get("teardown_minutes", 0)
    whole = values.get("minutes", 0)
    each, for_base = _time_per_piece(sheet, row, is_load)
    if "profile_kw" in values:
        if around or each:
            raise sheet.fault(row, "profile_kw", "has its own length, so it takes no other time")
        return {"profile_kw": values["profile_kw"]} | ({"minutes": whole} if whole else {})
    if values.get("total_minutes"):
        around, whole, each = 0, values["total_minutes"], 0
    elif for_base:
        whole, each = whole + for_base, 0
    elif whole and each and not _adds_up(sheet.column("minutes")):
        raise sheet.fault(
            row,
            "minutes",
            "is filled as well as a time per piece. If it comes on top of that, write "
            f'{sheet.line_for("minutes", "minutes")}, and otherwise the same with "ignore"',
        )
    if quantity and not is_load:
        own = values.get("operation_quantity") or quantity
        left = own - max(done, values.get("operation_done", 0))
        whole, each = whole * left / own, each * left / (quantity - done)
        if left < own:
            sheet.notes.count("operations are shortened by the pieces that are done", 1, row.line)
    lengths = {"minutes": round(around + whole, 9), "minutes_each": round(each, 12)}
    return {key: minutes for key, minutes in lengths.items() if minutes}


def _time_per_piece(sheet: Sheet, row: Row, is_load: bool) -> tuple[float, float]:
    """The minutes per piece, or else in second place a time that is the same for any quantity."""
    values = row.values
    role = next(
        (each for each in ("minutes_each", "run_minutes", "labour_minutes") if values.get(each)),
        None,
    )
    if role is None:
        return (60 / values["pieces_per_hour"] if values.get("pieces_per_hour") else 0), 0
    pieces = sheet.column(role).header.pieces
    if values.get("is_fixed_time") or (is_load and role != "minutes_each"):
        return 0, values[role]
    if pieces is None and sheet.has("base_quantity"):
        pieces = values.get("base_quantity")
        if not pieces and role != "minutes_each":
            raise sheet.fault(row, "base_quantity", "needs the pieces that the time is for")
    if pieces is None and role == "labour_minutes":
        return 0, values[role]
    return values[role] / (pieces or 1), 0


def _adds_up(column: Column) -> bool:
    header = column.header
    return column.is_mapped or header.per_lot or header.gist in ("", "fixed", "fixedtime")


def _needs(sheet: Sheet, row: Row, plant: PlantNames) -> list[dict[str, Any]]:
    needs: list[dict[str, Any]] = []
    for column, value in row.needs:
        minutes = row.values.get("need_minutes")
        if column.role == "setup_needs":
            minutes = row.values.get("setup_minutes", 0)
        if column.resource:
            amounts = [(column.resource, value)]
        else:
            parts = [value] if spelt_as(value, plant.resources) else split_names(value)
            amounts = [_need(sheet, row, column, part, plant) for part in parts]
        for resource, amount in amounts:
            if amount is None:
                amount = row.values.get("crew_size", 1) if not needs else 1
            if amount and minutes != 0:
                need = {"resource": resource, "amount": amount}
                needs.append(need | ({} if minutes is None else {"minutes": minutes}))
    if not row.needs and plant.is_known:
        role = next((each for each in ("crew_size", "need_minutes") if row.values.get(each)), None)
        if role and len(plant.resources) != 1:
            cause = f"does not say who is needed; name them, or write {sheet.line_for(role)}"
            raise sheet.fault(row, role, cause)
        if role:
            need = {"resource": plant.resources[0], "amount": row.values.get("crew_size", 1)}
            needs.append(need | {"minutes": row.values.get("need_minutes")})
    return needs


def _need(
    sheet: Sheet, row: Row, column: Column, text: str, plant: PlantNames
) -> tuple[str, float | None]:
    """From `fitters`, `2 fitters` or `fitters x2`."""
    name, amount = text, None
    if not spelt_as(text, plant.resources):
        counted = next(filter(None, (each.fullmatch(text) for each in _COUNTED_NAMES)), None)
        if counted:
            name, amount = counted["name"], float(counted["amount"])
    try:
        return plant.resource(name), amount
    except InputError as error:
        cause = f"{error.cause}\n  Add it to [[resources]], or write: {sheet.line_for(column)}"
        raise sheet.fault(row, column, cause) from None


def _mode(sheet: Sheet, row: Row, plant: PlantNames, keys: dict[str, Any]) -> Mode:
    if keys.keys().isdisjoint({"kw", "profile_kw"}):
        for machine in plant.work_centres.get(keys["machine"], ()):
            if machine.kw is None:
                cause = (
                    f"no power is given for {machine.id!r}; give that machine a `kw` in the "
                    "scenario, or this row one in a column 'kW'"
                )
                raise sheet.fault(row, "kw", cause)
    try:
        return validate(Mode, keys)
    except InputError as error:
        if sheet.has(error.place or ""):
            raise sheet.fault(row, error.place, error.cause) from None
        raise sheet.fault(row, None, str(error)) from None
