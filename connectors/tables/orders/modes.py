"""One row as the ways to run an operation: its machines, length, power and needs."""

from __future__ import annotations

import re
from typing import Any, NamedTuple

from connectors.tables.orders.columns import Column
from connectors.tables.orders.plant_names import spelt_as, split_names
from connectors.tables.orders.roles import LENGTH_ROLES
from connectors.tables.orders.sheet import Row
from twin.errors import InputError
from twin.model.base import validate
from twin.model.scenario import Mode

_AMOUNT = r"(?P<amount>\d{1,6}(?:\.\d{1,6})?)"
_COUNTED_NAMES = (
    re.compile(rf"{_AMOUNT}\s*(?:[x×*]\s|\s)\s*(?P<name>.+)"),
    re.compile(rf"(?P<name>.+?)\s*(?:\s[x×]|[*:=(]|\s)\s*{_AMOUNT}\)?"),
)


class Pieces(NamedTuple):
    """An order's quantity, and how many of those have left its last operation."""

    ordered: float | None = None
    delivered: float = 0


def modes_of(row: Row, pieces: Pieces, by_piece: bool) -> list[Mode]:
    """No modes if it takes no time. `by_piece` spreads a whole order's time over its pieces."""
    given = list(filter(row.sheet.has, LENGTH_ROLES))
    if row.keys().isdisjoint(given):
        raise row.fault(given[0], "is empty; a step that takes no time needs a 0")
    if not any(map(row.get, (*given, "teardown_minutes"))):
        return []
    if len(given) > 1 and row.keys() & given == {"setup_minutes"}:
        row.note("operations have a setup time and no other")
    machines = _machines(row)
    is_load = "recipe" in row and any(map(row.sheet.plant.takes_batches, machines))
    keys = {key: row[key] for key in ("speed", "kw", "idle_after_kw", "recipe") if key in row}
    around, whole, each = _times(row, is_load)
    if "profile_kw" in row:
        keys["profile_kw"] = row["profile_kw"]
        if around or each:
            raise row.fault("profile_kw", "has its own length, so it takes no other time")
    elif "kwh" in row and "kw" not in row:
        if each and pieces.ordered is None:
            raise row.fault("kwh", "depends on the quantity here; give the power instead")
        keys["kw"] = row["kwh"] * 60 / (around + whole + each * (pieces.ordered or 0))
    if pieces.ordered and not (is_load or "profile_kw" in row):
        own = row.get("operation_quantity") or pieces.ordered
        left = pieces.ordered - pieces.delivered
        share = max(1 - pieces.delivered / own, 1e-6)
        whole, each = whole * share, each * own * share / left
        if by_piece and not row.get("is_fixed_time"):
            whole, each = 0, each + whole / left
    lengths = {"minutes": round(around + whole, 9), "minutes_each": round(each, 12)}
    keys |= {key: value for key, value in (lengths | {"needs": _needs(row)}).items() if value}
    return [_mode(row, keys | {"machine": machine}) for machine in machines]


def _machines(row: Row) -> list[str]:
    """A machine goes before its work centre."""
    role = next((each for each in ("machine", "group") if each in row), None)
    if role is None:
        raise row.fault("machine" if row.sheet.has("machine") else "group", "is empty")
    names: list[str] = []
    for at in (at for at in (role, "other_machines") if at in row):
        try:
            names += row.sheet.plant.machines_in(row[at])
        except InputError as error:
            cause = f"{error.cause}\n  It must be a machine's `id` or `group` in the scenario."
            is_spare = at == "other_machines" or (at == "machine" and "group" in row)
            raise row.fault(at, cause, "ignore" if is_spare else None) from None
    return list(dict.fromkeys(names))


def _times(row: Row, is_load: bool) -> tuple[float, float, float]:
    """The minutes around the run, for the whole order, and for each piece."""
    columns, whole = row.sheet.by_role, row.get("minutes", 0)
    around = row.get("setup_minutes", 0) + row.get("teardown_minutes", 0)
    if total := row.get("total_minutes"):
        return min(around, total), max(total - around, 0), 0
    role = next(filter(row.get, ("minutes_each", "run_minutes", "labour_minutes")), None)
    if role is None:
        each = 60 / row["pieces_per_hour"] if row.get("pieces_per_hour") else 0
    elif row.get("is_fixed_time") or (is_load and role != "minutes_each"):
        return around, whole + row[role], 0
    else:
        pieces = columns[role].header.pieces or row.get("base_quantity")
        if not pieces and "base_quantity" in columns and role != "minutes_each":
            raise row.fault("base_quantity", "needs the pieces that the time is for")
        if not pieces and role == "labour_minutes":
            return around, whole + row[role], 0
        each = row[role] / (pieces or 1)
    if whole and each and not (own := columns["minutes"]).is_mapped:
        is_on_top = own.header.per_lot or own.header.gist in ("", "fixed", "fixedtime")
        if not is_on_top:
            cause = 'stands beside a time per piece. Say "minutes" if it adds to it, or "ignore"'
            raise row.fault("minutes", cause, "minutes")
    return around, whole, each


def _needs(row: Row) -> list[dict[str, Any]]:
    needs, plant = list[dict[str, Any]](), row.sheet.plant
    for column, value in row.needs:
        is_setup = column.role == "setup_needs"
        minutes = row.get("setup_minutes", 0) if is_setup else row.get("need_minutes")
        amounts = [(column.resource, value)] if column.resource else []
        if not amounts:
            parts = [value] if spelt_as(value, plant.resources) else split_names(value)
            amounts = [_need(row, column, part) for part in parts]
        for resource, amount in amounts:
            if amount is None:
                amount = 1 if needs else row.get("crew_size", 1)
            if amount and minutes != 0:
                needs.append({"resource": resource, "amount": amount, "minutes": minutes})
    role = next(filter(row.get, ("crew_size", "need_minutes")), None)
    if role and plant.is_known and not row.needs:
        if len(plant.resources) != 1:
            raise row.fault(role, "does not say who is needed; name them, or ignore it", "ignore")
        need = {"resource": plant.resources[0], "amount": row.get("crew_size", 1)}
        needs.append(need | {"minutes": row.get("need_minutes")})
    return needs


def _need(row: Row, column: Column, text: str) -> tuple[str, float | None]:
    """From `fitters`, `2 fitters` or `fitters x2`."""
    name, amount, plant = text, None, row.sheet.plant
    counted = next(filter(None, (each.fullmatch(text) for each in _COUNTED_NAMES)), None)
    if counted and not spelt_as(text, plant.resources):
        name, amount = counted["name"], float(counted["amount"])
    try:
        return plant.resource(name), amount
    except InputError as error:
        cause = f"{error.cause}\n  Add it to [[resources]], or ignore the column."
        raise row.fault(column, cause, "ignore") from None


def _mode(row: Row, keys: dict[str, Any]) -> Mode:
    for machine in row.sheet.plant.work_centres.get(keys["machine"], ()):
        if machine.kw is None and keys.keys().isdisjoint({"kw", "profile_kw"}):
            cause = f"no power is given for {machine.id!r}; give it a `kw` in the scenario"
            raise row.fault("kw", f"{cause}, or this row one in a column 'kW'")
    try:
        return validate(Mode, keys)
    except InputError as error:
        is_cell = row.sheet.has(error.place or "")
        raise row.fault(error.place, error.cause if is_cell else str(error)) from None
