"""What a column of an order or routing sheet can mean. Its headers are in vendors/orders.toml."""

from __future__ import annotations

import re
from functools import lru_cache
from typing import NamedTuple

from connectors.tables.cells.words import vocabulary
from connectors.tables.orders.headers import gists, take_apart
from connectors.tables.vendors import known


class Role(NamedTuple):
    """One meaning of a column."""

    kind: str
    meaning: str


ORDER_ROLES = {
    "job": Role("name", "the order"),
    "product": Role("name", "the product"),
    "description": Role("text", "the order's description"),
    "routing": Role("name", "which of its product's routings"),
    "quantity": Role("count", "the order's quantity"),
    "quantity_done": Role("count", "the pieces that the order has finished"),
    "size": Role("number", "its share of a batch"),
    "release": Role("moment", "the earliest start"),
    "material_date": Role("moment", "when its material arrives"),
    "start_date": Role("moment", "the order's earliest start, or each operation's planned start"),
    "due": Role("moment", "the due date"),
    "finish_date": Role("moment", "the due date, where no other is given"),
    "deadline": Role("moment", "the hard deadline"),
    "weight": Role("number", "how much its lateness counts"),
    "priority": Role("name", "its urgency in words"),
    "rank": Role("number", "its urgency, with 1 the most urgent"),
    "after": Role("name", "the orders or operations that it waits for"),
    "before": Role("name", "the orders that wait for it"),
    "order_status": Role("name", "whether the order is still to do"),
    "order_started": Role("moment", "when the order was begun"),
    "order_finished": Role("moment", "when the order was finished"),
    "active": Role("flag", "whether it is in use"),
    "default": Role("flag", "whether it is the product's usual routing"),
    "family": Role("name", "the set-up family"),
}
"""What holds for a whole order or routing, and so need only stand in its first row."""

PROGRESS_ROLES = {
    "status": Role("name", "whether it is still to do"),
    "started": Role("moment", "when it really started"),
    "finished": Role("moment", "when it really finished"),
    "machine_used": Role("name", "the machine that it was begun on"),
    "operation_done": Role("count", "the pieces that this operation has finished"),
    "operation_scrap": Role("count", "the pieces that this operation has spoilt"),
    "percent_done": Role("number", "how much of it is done, in per cent"),
    "planned_start": Role("moment", "the current schedule"),
    "booked_end": Role("moment", "when it ended, once it is finished"),
    "pinned": Role("flag", "whether the planned start is kept"),
}
"""How far one operation of an order has come."""

STEP_ROLES = PROGRESS_ROLES | {
    "operation": Role("name", "the operation"),
    "operation_name": Role("name", "the operation's name"),
    "operation_description": Role("text", "the operation's description"),
    "sequence": Role("number", "the operation's place in the route"),
    "machine": Role("name", "the machine or group"),
    "group": Role("name", "the machine or group"),
    "other_machines": Role("name", "other machines that can do it"),
    "mode": Role("name", "the alternative"),
    "speed": Role("name", "the speed"),
    "recipe": Role("name", "the recipe"),
    "operation_quantity": Role("count", "the pieces in this operation"),
    "base_quantity": Role("count", "the pieces that the time is for"),
    "send_ahead_quantity": Role("count", "the pieces after which the next operation may start"),
    "transfer_quantity": Role("count", "the pieces that it needs from the operation before it"),
    "away_days": Role("time", "the working days of an outside step"),
    "minutes": Role("time", "the time for the whole order"),
    "total_minutes": Role("time", "the time for the whole order, with its setup"),
    "run_minutes": Role("time", "the time for the base quantity"),
    "labour_minutes": Role("time", "the time for the base quantity, if there is no machine time"),
    "minutes_each": Role("time", "the time per piece"),
    "pieces_per_hour": Role("number", "the pieces per hour"),
    "is_fixed_time": Role("flag", "whether the time is the same for any quantity"),
    "setup_minutes": Role("time", "the setup time"),
    "teardown_minutes": Role("time", "the teardown time"),
    "min_wait_minutes": Role("time", "the shortest wait before it"),
    "max_wait_minutes": Role("time", "the longest wait before it"),
    "queue_minutes": Role("time", "a wait before it"),
    "wait_after_minutes": Role("time", "the shortest wait after it"),
    "max_wait_after_minutes": Role("time", "the longest wait after it"),
    "move_minutes": Role("time", "the way to the next operation"),
    "needs": Role("name", "the people or tools that it needs"),
    "crew_size": Role("number", "how many people it needs"),
    "need_minutes": Role("time", "for how long from its start it needs them"),
    "setup_needs": Role("name", "the people that its setup needs"),
    "kw": Role("power", "the power"),
    "kwh": Role("energy", "the energy of the whole run"),
    "profile_kw": Role("profile", "the power of each minute"),
    "idle_after_kw": Role("power", "the idle power after it"),
}

ROLES = ORDER_ROLES | STEP_ROLES
RUN_ROLES = ("minutes", "total_minutes", "run_minutes", "labour_minutes", "minutes_each")
LENGTH_ROLES = (*RUN_ROLES, "setup_minutes", "pieces_per_hour", "profile_kw")
WEAK_JOB_GISTS = gists("reference, Referenz, batch, lot, id, name")
"""These name an order only for want of a better column. In a routing sheet they do not."""
PRIORITY_WEIGHTS = {
    **dict.fromkeys(gists("low, niedrig"), 0.5),
    **dict.fromkeys(gists("normal, medium, standard, not urgent, mittel"), 1.0),
    **dict.fromkeys(gists("high, hoch"), 2.0),
    **dict.fromkeys(gists("urgent, very urgent, very high, critical, rush, dringend, eilig"), 4.0),
}

SYSTEMS = {name: part for name, part in known("orders").items() if "source" in part}
RECORDS = frozenset(gist for part in SYSTEMS.values() for gist in gists(part["records"]))
WORDS = {kind: vocabulary(text) for kind, text in SYSTEMS["plain"].items() if kind.endswith("ing")}


def _gists_of(role: str) -> tuple[str, ...]:
    """A role's own name leads, unless it is listed or would pass for another's."""
    listed = gists(",".join(part["headers"].get(role, "") for part in SYSTEMS.values()))
    own, is_taken = take_apart(role).gist, role in ("operation_name", "pieces_per_hour")
    return listed if is_taken or not own or own in listed else (own, *listed)


GISTS = {role: _gists_of(role) for role in ROLES}
"""Each role's headers, the likeliest first."""
GISTS["job"] += WEAK_JOB_GISTS
ROLE_OF = {gist: role for role, own in GISTS.items() for gist in own}


@lru_cache(maxsize=1024)
def stage_of(status: str) -> str | None:
    """One of the stages in vendors/orders.toml, or None for a status that is not known."""
    for stage, listed in known("orders")["stages"].items():
        codes = re.findall(r"\b[A-ZÖÜ]{3,4}\b", listed)
        if not set(codes).isdisjoint(status.split()) or take_apart(status).gist in gists(listed):
            return str(stage)
    return None
