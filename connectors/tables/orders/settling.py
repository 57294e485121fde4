"""Settles what columns mean beside each other. What stays open is asked, and never skipped."""

from __future__ import annotations

import difflib
import re
from collections.abc import Collection

from connectors.tables.cells.words import vocabulary
from connectors.tables.notes import Notes
from connectors.tables.orders import roles
from connectors.tables.orders.columns import Column, Columns
from connectors.tables.orders.headers import gists, take_apart
from connectors.tables.orders.plant_names import PlantNames, spelt_as, split_names
from connectors.tables.orders.roles import LENGTH_ROLES, ROLES, SYSTEMS, WORDS

REMARK = "it is not known, and holds only text"
UNUSED_FIGURES = "it seems to report or describe, and asks nothing of a plan"
WHICH_SIDE = "may be a wait after its operation, as SAP means it, or before it"

_WHICH_TIME = "may be the time per piece or for the whole order"
_WORK_ORDER = "work order, work orders, Arbeitsauftrag"
_PRODUCTION_ORDER = "manufacturing order, MO, Fertigungsauftrag, reference, Referenz"
_SAP_SCHEDULE = re.compile(
    r"(op)?(e\w?rl|l\w*tst|latest|sched)\w*(st\w?rt|fin|end)\w+|(fr|sp)term\w+"
)
_OF_THE_ORDER = {
    "status": "order_status",
    "started": "order_started",
    "finished": "order_finished",
    "planned_start": "start_date",
    "booked_end": "finish_date",
    "operation_quantity": "quantity",
    "operation_done": "quantity_done",
}
_OF_ROUTINGS = vocabulary("product description routing active default after order_status family")
_MAY_RANK = vocabulary(
    "job product description routing machine group quantity due release finish_date start_date "
    "planned_start operation_name operation_description kw family"
)
"""Of two columns in such a role the likelier is read. In any other, both would count."""


def settle(
    columns: Columns, of_routings: bool, has_quantities: bool, plant: PlantNames, notes: Notes
) -> None:
    """Leave at most one column in each role, and a reason or a question on every other one.

    `has_quantities` says that orders elsewhere, which take these routings, are for several pieces.
    """
    system = _system(columns)
    _find_machines_and_times(columns, of_routings, plant)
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
    for column in _unsettled(columns):
        _judge_unknown(column, columns, plant)


def _unsettled(columns: Columns) -> list[Column]:
    return [each for each in columns if not (each.role or each.unused_because or each.question)]


def _system(columns: Columns) -> str:
    """The ERP system, where a header is peculiar to it."""
    listed = [column.name for column in columns if column.header.of_steps]
    marked = [name for name, part in SYSTEMS.items() if columns.headed(part.get("marks", ""), True)]
    if any(column.header.sap_field for column in columns) or "SAP" in marked:
        return "SAP"
    if any(name.endswith(")") and "/" not in name for name in listed):
        return "ERPNext"
    return "Odoo" if listed else next(iter(marked), "plain")


def _find_machines_and_times(columns: Columns, of_routings: bool, plant: PlantNames) -> None:
    """Where a sheet of operations lacks either, the likeliest column stands in, as a question."""
    for column in () if columns.first(*LENGTH_ROLES) else columns.headed("group"):
        column.pass_over("it groups orders or routings, and not machines")
    for column in () if columns.first("machine") else columns.headed("resource, Ressource")[:1]:
        if not columns.first("group") or _names_all(column, plant.work_centres):
            column.role = "machine"
    has_steps = of_routings or columns.first("operation", "sequence", *LENGTH_ROLES)
    if has_steps and not columns.first("machine", "group"):
        for column in [c for c in _unsettled(columns) if _names_all(c, plant.work_centres)][:1]:
            column.ask("is not known, and names machines", "machine")
            column.role = "machine"
    if columns.first("machine", "group") and not columns.first(*LENGTH_ROLES):
        for column in [c for c in _unsettled(columns) if c.header.seconds and c.is_numeric][:1]:
            column.ask("is not known, and no other column has a time", "minutes", "minutes_each")
            column.role = "total_minutes"


def _find_operations_and_orders(columns: Columns, of_routings: bool) -> None:
    for column in (each for each in columns.having("job") if not each.is_mapped):
        if column.header.of_steps and column not in columns.headed(_WORK_ORDER):
            column.pass_over("it is the ERP system's own key")
        elif of_routings and column.header.gist in roles.WEAK_JOB_GISTS:
            column.role = "routing"
    has_steps = columns.first("machine", "group")
    # Odoo's work order is one operation of a manufacturing order.
    for column in columns.headed(f"{_WORK_ORDER}, operations") if has_steps else ():
        above = [each for each in columns.headed(_PRODUCTION_ORDER) if each.role == "job"]
        is_named = not any(re.search(r"\d", text) for text in column.values)
        is_step = any(each.header.gist != "reference" or is_named for each in above)
        if column.header.of_steps or is_step or column.header.gist == "operations":
            column.role = "operation"
        elif is_named and _system(columns) == "Odoo" and not columns.first("operation"):
            column.ask("names operations, and no column names their order", "job")
    for column in columns.headed("description, Bezeichnung, Beschreibung, Kurztext"):
        if has_steps and column.role:
            column.role = "operation_description"

    def is_numbered(column: Column) -> bool:
        return all(re.fullmatch(r"\D{0,4}\d+(?:[.,]\d+)?", text) for text in column.values)

    # A number says more about an operation than a name does.
    filled = [each for each in columns.having("operation") if each.values]
    best = min(filled, key=lambda c: (not c.is_mapped, not is_numbered(c)), default=None)
    stand_in = has_steps and (columns.first("operation_name") or columns.first("sequence"))
    for column in columns.having("operation"):
        if best and column is not best and not column.is_mapped:
            column.role = "sequence" if column.is_numeric else "operation_name"
        elif stand_in and not best:
            column.pass_over("it is empty or zero")
    if stand_in and not best:
        stand_in.role = "operation"


def _keep_to_orders(columns: Columns) -> None:
    """A list of orders alone, whose operations come from routings."""
    job = columns.first("job")
    repeats = job and len(job.values) < len(job.cells) and columns.first("sequence")
    step = columns.first("operation", *LENGTH_ROLES)
    if repeats or (step and step.role != "total_minutes"):
        return  # It lists operations, and lacks their machines.
    for column in columns.having(*roles.STEP_ROLES):
        if column.role in _OF_THE_ORDER:
            column.role = _OF_THE_ORDER[column.role]
        elif column.role in ("total_minutes", "operation_scrap", "percent_done"):
            column.pass_over(UNUSED_FIGURES)
        elif column.kind == "text":
            column.role = "description"
        else:
            column.ask("is about an operation, but this sheet lists only orders")


def _keep_to_routings(columns: Columns, system: str) -> None:
    """Routings by product, which no order's dates or progress belong in."""
    for column in columns.having(*roles.ORDER_ROLES, *roles.PROGRESS_ROLES):
        if column.role == "quantity" and system == "Odoo" and column.is_all_ones:
            column.pass_over("it is 1 throughout")
        elif column.role == "quantity" and system == "ERPNext":
            column.role = "base_quantity"
        elif column.role == "quantity":
            column.ask("may be the pieces that a time is for", "base_quantity")
        elif column.role == "status":
            column.role = "order_status"
        elif column.role not in _OF_ROUTINGS:
            column.ask("is about an order, but this sheet lists routings")


def _read_as_its_system_means(columns: Columns, system: str, notes: Notes) -> None:
    known, of_orders = SYSTEMS[system], columns.first("job")
    for role, headers in known.get("instead", {}).items():
        for column in () if columns.first(role) else columns.headed(headers):
            column.role = role
    is_nested = any(column.header.of_steps for column in columns)
    for column in (c for c in columns if is_nested and not (c.header.of_steps or c.is_mapped)):
        if column.role == "total_minutes":
            column.pass_over("it is the sum of the operations' times")
        column.role = _OF_THE_ORDER.get(column.role or "", column.role)
    for column in (each for each in columns if each.kind == "time" and not each.is_mapped):
        if re.fullmatch(r"(standardvalue|stdvalue|vorgabewert|vgw0)[123]", column.header.gist):
            notes.assumed("standard values 1, 2 and 3 are read as setup, machine and labour time")
        if column.header.sap_field == "BEAZE":
            column.role = "minutes"
        if column in columns.headed(known.get("in_minutes", "")):
            column.usual_seconds = 60
            if column.role in ("minutes", "run_minutes") and not column.header.per_lot:
                per_piece = "run_minutes" if columns.first("base_quantity") else "minutes_each"
                column.role = "minutes" if of_orders else per_piece
    is_counted = of_orders and columns.first("quantity", "operation_quantity")
    for column in columns.headed(known.get("in_doubt", "")):
        if is_counted and column.role == "run_minutes" and not column.header.sap_field:
            per_piece = "run_minutes" if columns.first("base_quantity") else "minutes_each"
            column.ask(f"is given by {system} both in total and per piece", "minutes", per_piece)
    for column in columns.headed("wait, wait time, waiting time"):
        column.ask(WHICH_SIDE, "wait_after_minutes", "min_wait_minutes")


def _find_times_per_piece(columns: Columns, has_quantities: bool) -> None:
    """A time that is read for the wrong number of pieces spoils a plan more than anything else."""
    whole = [each for each in columns.having("minutes", "total_minutes") if not each.is_blank]
    is_scheduled = any(each.header.sap_field or each.role == "total_minutes" for each in whole)
    has_base, of_orders = columns.first("base_quantity"), columns.first("job")
    has_each = columns.first("minutes_each", "pieces_per_hour")
    has_setup = columns.first("setup_minutes")
    for column in columns.having("run_minutes", "labour_minutes", "minutes"):
        header = column.header
        is_certain = column.is_mapped or header.per_lot or header.sap_field == "BEAZE"
        is_certain |= column.name.lower() == "minutes" or header.gist.startswith(("fixed", "total"))
        # An order's duration is its whole length, but a bare `Time` beside a setup need not be.
        is_bare = header.gist in ("time", "zeit") and has_setup and not column.usual_seconds
        if column.role == "minutes":
            if is_certain:
                continue
            if re.search(r"[(\[]\w+ ?(/|per )", column.name):
                column.ask("is a time for some amount, which may be a piece", "minutes_each")
            elif has_base and not (of_orders or has_each or columns.first("run_minutes")):
                column.role = "run_minutes"
            elif has_quantities and not has_each and (has_base or is_bare or not of_orders):
                column.ask(_WHICH_TIME, "minutes_each", "minutes")
        elif is_scheduled:
            column.pass_over("another column has the time for the whole order")
        elif has_base or header.pieces:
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


def _weigh_doubtful_roles(columns: Columns, plant: PlantNames) -> None:
    """Roles that depend on what the cells hold, or on what the plant has."""
    for column in columns.having("priority"):
        if len({cell.strip() for cell in column.cells}) < 2:
            column.pass_over("it is the same for every order")
        elif any(take_apart(text).gist not in roles.PRIORITY_WEIGHTS for text in column.values):
            answers = ("rank", "weight") if column.is_numeric else ()
            column.ask("does not say which end is the more urgent", *answers)
    for column in (each for each in columns.having("size") if not each.is_numeric):
        column.pass_over("it holds no numbers")
    for column in columns.headed("batch size"):
        if column.is_all_ones or (columns.first("job") and columns.first("minutes")):
            column.pass_over("the times already allow for it")
        else:
            column.ask("may be the pieces that a time is for", "base_quantity", "size")
    for column in columns.headed("weight, Gewicht, mass, net weight, gross weight, kg"):
        if column.role is None and plant.has_batches and not columns.first("size"):
            column.ask("may be what fills a batch machine", "size")
        elif column.role is None:
            column.pass_over("it is a mass")
    if plant.has_batches and not columns.first("recipe"):
        for column in columns.headed("program, programme, Programm"):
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
    for role, (kind, meaning) in ROLES.items():
        rivals = [each for each in columns.having(role) if not each.resource]
        rivals.sort(key=lambda each: not each.values)
        for column in rivals[1:] if role not in ("needs", "setup_needs") else ():
            best = rivals[0]
            is_same = list(column.cells) == list(best.cells) or column.is_blank
            if column.is_mapped:
                column.question = f"and {best.name!r} cannot both be {role}"
            elif role == "status" and column.header.gist in ("status", "state"):
                column.role = "order_status"
            elif role == "product" and "name" in column.header.words:
                column.role = "description"
            elif not is_same and kind != "text" and column.name.casefold() == best.name.casefold():
                column.ask(f"is the second of two columns named {column.name!r}")
            elif is_same or best.is_mapped or role in _MAY_RANK or column.header.sap_field:
                if not is_same and (kind not in ("name", "text") or role == "family"):
                    notes.assumed(f"{best.name!r} is read as {role}, and not {column.name!r}")
                column.pass_over(f"{best.name!r} gives {meaning}")
            else:
                column.ask(f"and {best.name!r} both seem to give {meaning}")


def _judge_unknown(column: Column, columns: Columns, plant: PlantNames) -> None:
    """Pass it over or ask about it, by its header's words and then by what it holds."""
    header, job, has_steps = column.header, columns.first("job"), columns.first("machine", "group")
    says = {kind for kind, own in WORDS.items() if not header.words.isdisjoint(own)}
    if any(word.endswith(("zeit", "menge", "dauer", "termin", "time")) for word in header.words):
        says.add("planning")
    absent = {roles.GISTS[r][0]: r for r in ROLES if roles.GISTS[r] and not columns.first(r)}
    near = difflib.get_close_matches(header.gist, absent, n=1, cutoff=0.82)
    has_figures = column.has_dates or column.is_numeric
    hinted = [
        role
        for role, hints in SYSTEMS["plain"]["hints"].items()
        if has_figures
        and (ROLES[role].kind == "moment") == column.has_dates
        and not columns.first(role)
        if not header.words.isdisjoint(hints.split()) and (role in roles.ORDER_ROLES or has_steps)
    ]
    is_record = header.gist in roles.RECORDS or re.search("(text|bezeichnung|kosten)$", header.gist)
    if column.is_blank:
        column.pass_over("it is empty or zero")
    elif is_record or "describing" in says or _SAP_SCHEDULE.fullmatch(header.gist):
        column.pass_over("it describes, or is the ERP system's own record or schedule")
    elif "material_date" in hinted:
        column.ask("is not known, and may say when material arrives", "material_date")
    elif "reporting" in says or header.gist in gists(SYSTEMS["plain"]["noted"]):
        column.pass_over(UNUSED_FIGURES if has_figures else REMARK)
    elif near and near[0] != header.gist and says <= {"planning"}:
        misspelt = absent[near[0]]
        column.ask(f"is not known, and may be a misspelling of {misspelt!r}", misspelt)
    elif header.seconds or header.pieces or "planning" in says:
        column.ask("is not known, and looks as if it would change the plan", *hinted)
    elif job and not (says and column.is_numeric) and _names_all(column, job.values, job):
        column.ask("is not known, and names orders", "after", "before")
    elif says:
        is_label = not has_figures or (column.is_numeric and "identifying" in says)
        column.pass_over("it is a label" if is_label else UNUSED_FIGURES)
    elif _names_all(column, plant.resources):
        column.ask("is not known, and names resources", "needs")
    elif _names_all(column, plant.work_centres, *columns.having("machine", "group")):
        answers = ("other_machines", "machine_used") if columns.first("machine", "group") else ()
        column.ask("is not known, and names machines", *answers or ["machine"])
    elif not header.gist and _counts_the_rows(column):
        column.pass_over("it only counts the rows")
    elif has_figures:
        column.ask("is not known, and its numbers or dates may be meant for the plan")
    else:
        column.pass_over(REMARK)


def _counts_the_rows(column: Column) -> bool:
    return all(cell.strip() in (str(n), str(n + 1)) for n, cell in enumerate(column.cells))


def _names_all(column: Column, known: Collection[str], *others: Column) -> bool:
    """Whether its cells name only what is `known`, and it is no copy of one of the `others`."""
    names = {name for text in sorted(column.values)[:200] for name in split_names(text)}
    cells = [cell.casefold() for cell in column.cells]
    is_copy = any(cells == [cell.casefold() for cell in other.cells] for other in others)
    return bool(names) and all(spelt_as(name, known) for name in names) and not is_copy
