"""The steps of an order or routing as operations, with their waits and how far they have come."""

from __future__ import annotations

import math
from collections import Counter
from itertools import pairwise
from typing import Any

from connectors.tables.orders.headers import gists
from connectors.tables.orders.modes import Pieces, modes_of
from connectors.tables.orders.plant_names import loosely, spelt_as
from connectors.tables.orders.roles import RUN_ROLES, stage_of
from connectors.tables.orders.settling import WHICH_SIDE
from connectors.tables.orders.sheet import Row, RowGroup
from twin.errors import InputError
from twin.model.base import validate
from twin.model.scenario import Mode, Operation

Keys = dict[str, Any]


class Route:
    """The whole route, finished operations included. Raises InputError."""

    def __init__(self, steps: list[RowGroup], pieces: Pieces) -> None:
        self._pieces, self._steps = pieces, steps
        self._kept: list[tuple[RowGroup, Keys, Keys]] = []
        """Each operation's rows, keys and progress."""
        self._least, self._most, self._sent = 0.0, None, None
        names: Counter[str] = Counter()
        for at, step in enumerate(steps):
            names[key := loosely(step.name)] += 1  # A name that comes again is counted: Wash (2).
            self._add(step, step.name + f" ({names[key]})" * (names[key] > 1 and bool(key)), at)
        if self._kept and (self._least or self._sent):
            steps[-1][0].note("a wait or a send-ahead after the last operation is not planned")
        last = max((n for n, (*_, progress) in enumerate(self._kept) if progress), default=0)
        for (step, _, progress), (*_, next_) in pairwise(self._kept[: last + 1]):
            if "finished" not in progress and not (progress and next_ and "finished" not in next_):
                step[0].note("open operations before one that has come further count as finished")
        self.is_over = not self._kept or "finished" in self._kept[-1][2]
        self.is_running = any("started" in p and "modes" in k for _, k, p in self._kept[last:])
        self.ahead = [step for step, _, progress in self._kept[last:] if not progress]
        """The steps that have not begun."""

    def operations(self) -> list[Operation]:
        is_counted = all(keys["id"] == str(n) for n, (_, keys, _) in enumerate(self._kept, 1))
        found = []
        for step, keys, _ in self._kept:
            given = {key: value for key, value in keys.items() if value is not None}
            given["id"] = None if is_counted else keys["id"]
            try:
                found.append(validate(Operation, given))
            except InputError as error:
                raise step[0].fault(None, str(error)) from None
        return found

    def progress(self) -> list[Keys]:
        numbered = enumerate(self._kept, 1)
        return [own | {"operation": keys["id"] or str(n)} for n, (_, keys, own) in numbered if own]

    def _add(self, step: RowGroup, name: str, at: int) -> None:
        """The waits of a step that is left out pass to the next."""
        row, stage = step[0], stage_in(step, "status")
        if stage == "dropped":
            row.note("cancelled or stopped operations are left out")
            self._least, self._most = 0.0, None
            return
        progress = self._progress(step, stage, at)
        _require_something_before(step, at)
        limits = (step.one("max_wait_minutes"), self._most)
        self._least += max(step.one("min_wait_minutes") or 0, step.first("queue_minutes", 0))
        self._most = min((most for most in limits if most is not None), default=None)
        transfer = step.first("transfer_quantity") or self._sent
        receives = any(each.first("transfer_quantity") for each in self._steps[at + 1 : at + 2])
        feeds = receives or step.first("send_ahead_quantity")
        try:
            keys = self._keys(step, by_piece=bool(transfer or feeds or "done" in progress))
        except InputError:
            if "finished" not in progress:
                raise
            keys = {}  # What is done may have been done on a machine that is not planned.
        after = step.first("wait_after_minutes", 0) + step.first("move_minutes", 0)
        if "finished" in progress and after and (not keys or progress["finished"] is True):
            row.note("waits after finished steps with no run or finish are taken to be over")
            after = 0
        if keys or progress:  # A step with no run still tells since when the next has waited.
            named = {"id": name or None, "transfer_quantity": transfer}
            self._keep(step, (keys or {"away_days": 0}) | named, progress)
        else:
            row.note("steps that take no time are left out")
        self._least += after
        self._most = step.first("max_wait_after_minutes") or self._most
        self._sent = step.first("send_ahead_quantity") or (None if keys else self._sent)

    def _keep(self, step: RowGroup, keys: Keys, progress: Keys) -> None:
        is_away, before = "away_days" in keys, self._kept[-1][1] if self._kept else None
        if keys["transfer_quantity"] and (is_away or not before or "away_days" in before):
            step[0].note("operations do not overlap with an outside step")
            keys["transfer_quantity"] = None
        if is_away and self._most is not None:
            step[0].note("a longest wait before an outside step is not planned")
        keys["min_wait_minutes"] = self._least
        keys["max_wait_minutes"] = self._most if before and not is_away else None
        keys["description"] = step.first("operation_description") or step.first("operation_name")
        keys["family"] = step.first("family")
        if progress:
            keys["planned_start"] = keys["pinned"] = None
        if "finished" in progress and len(keys.get("modes", ())) == 1:
            progress.setdefault("machine", keys["modes"][0].machine)
        if progress.get("finished") is True:
            progress.pop("machine", None)  # It would pass for that machine's latest run.
        self._kept.append((step, keys, progress))
        self._least, self._most = 0.0, None

    def _keys(self, step: RowGroup, by_piece: bool) -> Keys:
        """Empty for a step that takes no time."""
        row, plant = step[0], step[0].sheet.plant
        if minutes := step.first("away_days"):
            names = filter(None, (row.get("machine"), row.get("group")))
            is_ours = any(spelt_as(name, plant.work_centres) for name in names)
            if not (is_ours and any(map(row.get, RUN_ROLES))):
                if row.sheet.by_role["away_days"].header.gist != "away":
                    row.note("days of delivery count as working days")
                return {"away_days": math.ceil(round(minutes / 1440, 6))}
            row.note("days of delivery are not used where the plant's own machine does the work")

        def rank(at: int) -> int:
            mode = step[at].get("mode", "")
            return int(mode[:9]) if mode.isdecimal() else at + 1

        modes: list[Mode] = []
        keys = {role: step.one(role) for role in ("planned_start", "pinned")}
        for row in (step[at] for at in sorted(range(len(step)), key=rank)):
            if "planned_start" in row:
                before = sum(len(plant.work_centres.get(mode.machine, "1")) for mode in modes)
                keys.setdefault("planned_mode", before + 1)
            modes += [m for m in modes_of(row, self._pieces, by_piece) if m not in modes]
        return keys | {"modes": modes} if modes else {}

    def _progress(self, step: RowGroup, stage: str | None, at: int) -> Keys:
        """From its status, its actual times and its pieces. Empty if it has not begun."""
        row, ts, (ordered, delivered) = step[0], step[0].sheet.plant.ts, self._pieces
        wanted, made = step.first("operation_quantity") or ordered or 0, _made(step)
        if made and not wanted:
            raise row.fault("operation_done", "needs a quantity to count from", "ignore")
        share = step.first("percent_done", 0) / 100
        if min(made, wanted) > delivered:
            share = (made - delivered) / (wanted - delivered)
        started, finished = step.first("started"), step.first("finished")
        if started and finished and True not in (started, finished) and ts(finished) < ts(started):
            row.note("operations finish before they start")
        # An order's own status or start may be repeated in the rows of all its operations.
        is_repeated = at and started == self._steps[at - 1].first("started")
        if is_repeated and stage != "started":
            started = started if finished or share else None
        if len(self._steps) > 1 and len({each.first("status") for each in self._steps}) == 1:
            stage = None if stage == "started" else stage
        is_booked = row.sheet.has("booked_end")  # Odoo moves its planned dates to the actual ones.
        is_done = (made and made >= wanted) or (stage != "started" and (finished or share >= 1))
        if stage == "finished" or is_done:
            progress = {"finished": finished or step.first("booked_end") or True}
        elif stage == "started" or started or share:
            progress = {"started": started or (is_booked and step.first("planned_start")) or True}
            if (share or made) and ordered:
                progress["done"] = round(min(share, 1) * (ordered - delivered), 9)
            elif share:
                row.note("a share that is done needs a quantity, and is not used")
        else:
            if "machine_used" in row:
                row.note("the machine used is not read for an operation that has not begun")
            return {}
        if row.sheet.plant.is_ahead(progress.get("finished", progress.get("started", True))):
            row.note("work is booked after the scenario's `start`, which may be out of date")
        return progress | _machine_used(step, "finished" in progress)


def stage_in(rows: RowGroup, role: str) -> str | None:
    """What a status says: see `stage_of`."""
    status = rows.one(role) if role == "order_status" else rows.first(role)
    if status and not stage_of(status):
        text = f"the status {status[:40]!r} is not known, and is read as still to do"
        rows[0].sheet.notes.assumed(text)
    return stage_of(status or "")


def delivered_in(steps: list[RowGroup]) -> float:
    """Pieces that all of several operations have made alike are the order's."""
    made = {_made(step) for step in steps}
    return made.pop() if len(made) == 1 and len(steps) > 1 else 0


def _made(step: RowGroup) -> float:
    return float(step.first("operation_done", 0) + step.first("operation_scrap", 0))


def _machine_used(step: RowGroup, is_finished: bool) -> Keys:
    row: Row | None = next((row for row in step if "machine_used" in row), None)
    try:
        return {"machine": row.sheet.plant.machines_in(row["machine_used"])[0]} if row else {}
    except InputError as error:
        if row and not is_finished:
            raise row.fault("machine_used", error.cause) from None
        return {}


def _require_something_before(step: RowGroup, at: int) -> None:
    """A first operation follows no other, so the column is likely about the one after it."""
    row, columns = step[0], step[0].sheet.by_role
    for role, instead, cause in (
        ("min_wait_minutes", "wait_after_minutes", WHICH_SIDE),
        ("max_wait_minutes", "max_wait_after_minutes", WHICH_SIDE),
        ("transfer_quantity", "send_ahead_quantity", "may be what it sends ahead to the next"),
    ):
        if at == 0 and row.get(role) and not columns[role].is_mapped:
            is_vague = columns[role].header.gist in gists("minimum wait time, maximum wait time")
            if is_vague or role == "transfer_quantity":
                say = f'Say "{instead}" if so, or "{role}"'
                raise row.fault(role, f"stands at a first operation, and {cause}. {say}", instead)
