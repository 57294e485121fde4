"""Settles what columns mean beside each other. What stays open is asked, and never skipped."""

from __future__ import annotations

import re

from connectors.tables.cells.words import vocabulary
from connectors.tables.notes import Notes
from connectors.tables.orders import roles
from connectors.tables.orders.columns import Column, Columns
from connectors.tables.orders.headers import gists, take_apart
from connectors.tables.orders.plant_names import PlantNames
from connectors.tables.orders.roles import ORDER_ROLES, ROLES, RUN_ROLES, STEP_ROLES
from connectors.tables.orders.unknown import judge_unknown
from connectors.tables.sheet_source import SheetSource
from twin.errors import InputError

_WORK_ORDER = gists("work order, work orders, Arbeitsauftrag")
_PRODUCTION_ORDER = gists("manufacturing order, MO, Fertigungsauftrag, reference, Referenz")
_ODOO = gists(
    "bill of material, expected duration, erwartete Dauer, manual duration, default duration, "
    "manuelle Dauer, duration computation, component status, quantity to produce, BoM type"
)
_ERPNEXT = gists("BOM, workstation type, item to manufacture, qty to manufacture, hour rate")
_SAP = gists("control key, Steuerschlüssel, operation short text, Kurztext Vorgang, system status")
_OF_ROUTINGS = ("product", "routing", "active", "default", "after", "order_status")
_MAY_RANK = vocabulary(
    "job product routing machine group quantity due release finish_date start_date planned_start "
    "operation_name kw"
)
"""Of two columns in such a role the likelier is read. In any other, both would count."""


def settle(
    columns: Columns, of_routings: bool, has_quantities: bool, plant: PlantNames, notes: Notes
) -> None:
    """Leave at most one column in each role, and a reason or a question on every other one.

    `has_quantities` says that orders elsewhere, which take these routings, are for several pieces.
    """
    system = _system(columns)
    _find_operations_and_orders(columns, of_routings)
    if not columns.first("machine", "group"):
        _keep_to_orders(columns)
    elif not columns.first("job"):
        _keep_to_routings(columns, system)
    _read_as_its_system_means(columns, system, notes)
    quantities = columns.having("quantity", "operation_quantity")
    has_quantities |= not all(each.is_all_ones for each in quantities)
    _find_times_per_piece(columns, has_quantities)
    _weigh_doubtful_roles(columns, plant)
    _keep_one_in_each_role(columns, notes)
    jobs = job.values if (job := columns.first("job")) else set()
    for column in columns:
        if not (column.role or column.unused_because or column.question):
            judge_unknown(column, columns, jobs, plant)


def refuse_open_questions(columns: Columns, source: SheetSource) -> None:
    """One message for all of them, with a line to put in the scenario."""
    asked = [column for column in columns if column.question]
    if not asked:
        return
    lines = []
    for column in asked[:30]:
        choices = [
            f'"{answer}" for {ROLES[answer.partition(" ")[0]].meaning}' for answer in column.answers
        ]
        say = ", ".join([*choices, 'or "ignore"']) if choices else 'what it means, or "ignore"'
        lines.append(f"column {columns.key_of(column)[:60]!r} {column.question}. Say {say}.")
    answers = {columns.key_of(each): (*each.answers, "ignore")[0] for each in asked[:30]}
    lines.append(f"In the scenario, for example: {source.line_with(columns=answers)}")
    raise InputError("\n  ".join(lines))


def _system(columns: Columns) -> str | None:
    """The ERP system, where a header is peculiar to it."""
    listed = [column.name for column in columns if column.header.of_steps]
    present = {column.header.gist for column in columns}
    if any(column.header.sap_field for column in columns) or present.intersection(_SAP):
        return "SAP"
    if any(name.endswith(")") and "/" not in name for name in listed):
        return "ERPNext"
    if listed or present.intersection(_ODOO):
        return "Odoo"
    return "ERPNext" if present.intersection(_ERPNEXT) else None


def _find_operations_and_orders(columns: Columns, of_routings: bool) -> None:
    for column in columns.headed("group") if not columns.first(*roles.LENGTH_ROLES) else ():
        column.pass_over("it groups orders or routings, and not machines")
    if not columns.first("machine", "group"):
        for column in columns.headed("resource", "ressource")[:1]:
            column.role = "machine"
    for column in columns.having("job"):
        if column.is_mapped:
            continue
        if column.header.of_steps and column.header.gist not in _WORK_ORDER:
            column.pass_over("it is the ERP system's own key")
        elif of_routings and column.header.gist in roles.WEAK_JOB_GISTS:
            column.role = "routing"
    # Odoo's work order is one operation of a manufacturing order.
    if columns.first("machine", "group"):
        for column in columns.headed(*_WORK_ORDER, "operations"):
            above = [each for each in columns.headed(*_PRODUCTION_ORDER) if each.role == "job"]
            is_named = not any(re.search(r"\d", text) for text in column.values)
            is_step = any(each.header.gist != "reference" or is_named for each in above)
            if column.header.of_steps or is_step or column.header.gist == "operations":
                column.role = "operation"
            elif is_named and columns.headed(*_ODOO) and not columns.first("operation"):
                column.ask("names operations, and no column names their order", "job")
    # A number says more about an operation than a name does.
    candidates = [each for each in columns.having("operation") if each.values]
    candidates.sort(key=lambda each: (not each.is_mapped, not _is_numbered(each)))
    for column in columns.having("operation"):
        if candidates and column is not candidates[0] and not column.is_mapped:
            column.role = "sequence" if column.is_numeric else "operation_name"
    if not candidates and columns.first("machine", "group"):
        sequence, name = columns.first("sequence"), columns.first("operation_name")
        if column_ := name or sequence:
            for empty in columns.having("operation"):
                empty.pass_over("it is empty or zero")
            column_.role = "operation"


def _is_numbered(column: Column) -> bool:
    return all(re.fullmatch(r"\D{0,4}\d+(?:[.,]\d+)?", text) for text in column.values)


def _keep_to_orders(columns: Columns) -> None:
    """A list of orders alone, whose operations come from routings."""
    has_steps = columns.first("operation", *roles.LENGTH_ROLES) not in (
        None,
        columns.first("total_minutes"),
    )
    instead = {"status": "order_status", "planned_start": "start_date"}
    instead |= {"operation_quantity": "quantity", "operation_done": "quantity_done"}
    for column in () if has_steps else columns.having(*STEP_ROLES):
        if column.role in instead:
            column.role = instead[column.role]
        elif column.role == "total_minutes":
            column.pass_over("the routings give the times")
        else:
            column.ask("is about an operation, but this sheet lists only orders")


def _keep_to_routings(columns: Columns, system: str | None) -> None:
    """Routings by product, which no order's dates or progress belong in."""
    for column in columns.having(*ORDER_ROLES, "status", "planned_start", "pinned"):
        if column.role == "quantity" and system == "Odoo":
            if column.is_all_ones:
                column.pass_over("it is 1 throughout")
            else:
                column.ask("may or may not be the pieces that a duration is for", "base_quantity")
        elif column.role == "quantity" and system == "ERPNext":
            column.role = "base_quantity"
        elif column.role == "quantity":
            column.ask("may be the pieces that a time is for", "base_quantity")
        elif column.role == "status":
            column.role = "order_status"
        elif column.role not in _OF_ROUTINGS:
            column.ask("is about an order, but this sheet lists routings")


def _read_as_its_system_means(columns: Columns, system: str | None, notes: Notes) -> None:
    of_orders = columns.first("job") is not None
    if any(column.header.of_steps for column in columns):
        for column in columns.having("status", "planned_start", "total_minutes"):
            if not column.header.of_steps and not column.is_mapped:
                instead = {"status": "order_status", "planned_start": "start_date"}
                column.role = instead.get(column.role or "")
                if column.role is None:
                    column.pass_over("it is the sum of the operations' times")
    for column in columns.having(*RUN_ROLES, "setup_minutes"):
        if column.is_mapped:
            continue
        if re.fullmatch(r"(standardvalue|stdvalue|vorgabewert|vgw0)[123]", column.header.gist):
            notes.assumed("standard values 1, 2 and 3 are read as setup, machine and labour time")
        if column.header.sap_field == "BEAZE":
            column.role = "minutes"
        is_its_own = column.header.gist in (*_ODOO, "duration", "dauer", "time", "operationtime")
        if system in ("Odoo", "ERPNext") and is_its_own:
            column.usual_seconds = 60
            if column.role in ("minutes", "run_minutes") and not column.header.per_lot:
                per_piece = "run_minutes" if columns.first("base_quantity") else "minutes_each"
                column.role = "minutes" if of_orders else per_piece
    if system == "Odoo":
        for column in () if columns.first("due") else columns.headed("deadline", "frist"):
            column.role = "due"
        for column in columns.headed("duration") if columns.first("total_minutes") else ():
            column.pass_over("it records past work")
    if system == "SAP":
        for column in columns.headed(*gists("min wait time, minimum wait time")):
            column.ask(_WHICH_SIDE, "wait_after_minutes", "min_wait_minutes")
        for column in columns.headed(*gists("max wait time, maximum wait time")):
            column.ask(_WHICH_SIDE, "max_wait_after_minutes", "max_wait_minutes")
    for column in columns.headed("wait", "waittime", "waitingtime"):
        column.ask(_WHICH_SIDE, "wait_after_minutes", "min_wait_minutes")


_WHICH_SIDE = "may be a wait after its operation, as SAP means it, or before it"


def _find_times_per_piece(columns: Columns, has_quantities: bool) -> None:
    """A time that is read for the wrong number of pieces spoils a plan more than anything else."""
    whole = [each for each in columns.having("minutes", "total_minutes") if not each.is_blank]
    is_scheduled = any(each.header.sap_field or each.role == "total_minutes" for each in whole)
    has_base, of_orders = columns.first("base_quantity"), columns.first("job")
    has_each = columns.first("minutes_each", "pieces_per_hour")
    for column in columns.having("run_minutes", "labour_minutes", "minutes"):
        is_certain = column.is_mapped or column.header.per_lot or column.header.sap_field == "BEAZE"
        is_certain |= column.name.lower() == "minutes" or column.header.gist.startswith("fixed")
        if column.role == "minutes":
            if is_certain or column.header.gist.startswith("total"):
                continue
            if re.search(r"[(\[]\w+ ?(/|per )", column.name):
                column.ask(
                    "is a time for some amount, which the quantity may count", "minutes_each"
                )
            elif has_base and not of_orders and not has_each and not columns.first("run_minutes"):
                column.role = "run_minutes"
            elif has_quantities and not has_each and _may_be_per_piece(column, columns):
                column.ask(_WHICH_TIME, "minutes_each", "minutes")
        elif is_scheduled:
            column.pass_over("another column has the time for the whole order")
        elif has_base or column.header.pieces:
            continue
        elif column.role == "labour_minutes" and (has_each or columns.first("run_minutes")):
            column.ask("may be how long a crew is needed, or a cost", "need_minutes")
        elif has_quantities and not column.is_mapped:
            column.ask(_WHICH_TIME, "minutes_each", "minutes")
        elif column.role == "run_minutes":
            column.role = "minutes"
    if has_base and not columns.first("run_minutes", "labour_minutes"):
        each = columns.first("minutes_each")
        if each and each.header.pieces and not each.is_mapped and not has_base.is_all_ones:
            has_base.ask(f"disagrees with {each.name!r}, which names its own pieces")
        elif not each:
            has_base.pass_over("no time is given for it")


def _may_be_per_piece(column: Column, columns: Columns) -> bool:
    """An order's duration is its whole length, but a bare `Time` beside a setup need not be."""
    if columns.first("base_quantity") or not columns.first("job"):
        return True
    is_bare = column.header.gist in ("time", "zeit") and column.usual_seconds is None
    return is_bare and columns.first("setup_minutes") is not None


_WHICH_TIME = "may be the time per piece or for the whole order"


def _weigh_doubtful_roles(columns: Columns, plant: PlantNames) -> None:
    """Roles that depend on what the cells hold, or on what the plant has."""
    for column in columns.having("priority"):
        if len({cell.strip() for cell in column.cells}) < 2:
            column.pass_over("it is the same for every order")
        elif any(take_apart(text).gist not in roles.PRIORITY_WEIGHTS for text in column.values):
            answers = ("rank", "weight") if column.is_numeric else ()
            column.ask("does not say which end is the more urgent", *answers)
    for column in columns.having("size"):
        if not column.is_numeric:
            column.pass_over("it holds no numbers")
    for column in columns.headed("batchsize"):
        if column.is_all_ones or (columns.first("job") and columns.first("minutes")):
            column.pass_over("the times already allow for it")
        else:
            column.ask("may be the pieces that a time is for", "base_quantity", "size")
    for column in columns.headed("weight", "gewicht", "mass", "netweight", "grossweight", "kg"):
        if column.role is None and plant.has_batches and not columns.first("size"):
            column.ask("may be what fills a batch machine", "size")
        elif column.role is None:
            column.pass_over("it is a mass")
    for column in columns.headed("program", "programme", "programm"):
        if plant.has_batches and not columns.first("recipe"):
            column.ask("may say which operations can share a load", "recipe")
    for column in columns.having("crew_size"):
        if column.is_blank or columns.first("needs", "setup_needs") or not plant.is_known:
            continue
        if len(plant.resources) == 1:
            column.role, column.resource = "needs", plant.resources[0]
        elif plant.resources:
            column.ask("does not say whom it counts", *(f"needs ({r})" for r in plant.resources))
        else:
            column.ask("counts people, but the scenario has no [[resources]] to take them from")


def _keep_one_in_each_role(columns: Columns, notes: Notes) -> None:
    for role in ROLES:
        rivals = [each for each in columns.having(role) if not each.resource]
        rivals.sort(key=lambda each: not each.values)
        for column in rivals[1:] if role not in ("needs", "setup_needs") else ():
            best = rivals[0]
            if column.is_mapped:
                raise InputError(f"{best.name!r} and {column.name!r} cannot both be {role}")
            is_same = list(column.cells) == list(best.cells) or column.is_blank
            if not is_same and column.name.casefold() == best.name.casefold():
                column.ask(f"is the second of two columns named {column.name!r}")
            elif is_same or best.is_mapped or role in _MAY_RANK or column.header.sap_field:
                if not is_same and role in ("quantity", "due", "release", "kw"):
                    notes.assumed(f"{best.name!r} is read as {role}, and not {column.name!r}")
                column.pass_over(f"{best.name!r} gives {ROLES[role].meaning}")
            else:
                column.ask(f"and {best.name!r} both seem to give {ROLES[role].meaning}")
