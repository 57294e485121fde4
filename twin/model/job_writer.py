"""Writes jobs out: routings, groups, quantities and machines' powers become concrete modes."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from graphlib import CycleError, TopologicalSorter
from typing import Any

from twin.errors import InputError
from twin.model.base import refuse_duplicates, unknown
from twin.model.jobs import LONGEST_RUN_MINUTES, Job, Mode, Need, Operation, Routing, operation_key
from twin.model.machines import Machine, Resource
from twin.model.supply import Feeder

MOST_OPERATIONS = 200_000
MOST_MODES = 2_000_000


class JobWriter:
    """Writes out jobs for one plant. A job that is written out already comes back as it is."""

    def __init__(
        self,
        machines: Sequence[Machine],
        resources: Sequence[Resource],
        routings: Sequence[Routing],
    ) -> None:
        self._machines = {machine.id: machine for machine in machines}
        self._resources = dict.fromkeys(resource.id for resource in resources)
        self._routings = {routing.product: routing for routing in routings}
        groups = {machine.group for machine in machines if machine.group}
        self._groups = {
            group: [machine for machine in machines if group in (machine.id, machine.group)]
            for group in sorted(groups)
        }
        self._batching = any(machine.batch_capacity for machine in machines)
        self._operations_written = self._modes_written = 0

    def write_out(self, job: Job) -> Job:
        """`job` with its operations, each mode on one machine and with its whole length."""
        place = f"jobs[{job.id!r}]"
        route = job.operations or self._route_of(job, place)
        operations = self._route(route, job.quantity, place)
        if self._batching:
            self._require_room(job, operations, place)
        if job.after and all(operation.is_away for operation in operations):
            raise InputError("waits for other jobs, so it needs a run on a machine", place=place)
        routing = self._routings.get(job.product or "")
        if routing and routing.family and job.family is None:
            job = job.model_copy(update={"family": routing.family})
        if job.progress:
            operations = self._with_progress(job, operations, place)
        if route is job.operations and all(a is b for a, b in zip(route, operations, strict=True)):
            return job
        self._operations_written += len(operations)
        self._modes_written += sum(len(operation.modes) for operation in operations)
        if self._operations_written > MOST_OPERATIONS or self._modes_written > MOST_MODES:
            most = f"{MOST_OPERATIONS:,} operations or {MOST_MODES:,} modes"
            raise InputError(f"come to more than {most}, which is the most", place="jobs")
        return job.model_copy(update={"operations": operations})

    def _with_progress(self, job: Job, operations: list[Operation], place: str) -> list[Operation]:
        """Checks the progress. A run that was begun on another machine gains a mode there."""
        routed, operations = job.model_copy(update={"operations": operations}), list(operations)
        seen: set[int] = set()
        for number, entry in enumerate(job.progress, 1):
            within = f"{place}.progress[{number}]"
            position = routed.position_of(None, entry.operation)
            if position is None:
                known = [each.id or str(n) for n, each in enumerate(operations, 1)]
                raise InputError(unknown("operation", entry.operation, known), place=within)
            if position in seen:
                raise InputError(f"operation {entry.operation} is listed twice", place=within)
            seen.add(position)
            if entry.done and job.quantity is None and entry.finished is None:
                raise InputError("has `done`, so the job needs a `quantity`", place=within)
            operation = operations[position - 1]
            if entry.machine is None or operation.is_away:
                continue
            try:
                names = [machine.id for machine in self._named(entry.machine)]
            except InputError as error:
                raise InputError(error.cause, place=f"{within}.machine") from None
            if entry.finished is None and all(m.machine not in names for m in operation.modes):
                moved = {"machine": names[0], "from_group": entry.machine}
                modes = [*operation.modes, operation.modes[0].model_copy(update=moved)]
                operations[position - 1] = operation.model_copy(update={"modes": modes})
        return operations

    def feeder(self, feeder: Feeder) -> Feeder:
        """`feeder` with each of its machines named once, and no groups."""
        place = f"feeders[{feeder.id!r}]"
        try:
            names = [machine.id for name in feeder.machines for machine in self._named(name)]
        except InputError as error:
            raise InputError(error.cause, place=f"{place}.machines") from None
        return feeder.model_copy(update={"machines": list(dict.fromkeys(names))})

    def check_routings(self) -> None:
        """Refuse a faulty routing now, and not when the first order for it arrives."""
        for product, routing in self._routings.items():
            self._route(routing.operations, 1.0, f"routings[{product!r}]")

    def check_changeovers(self) -> None:
        """Refuse a changeover that needs a resource which the plant lacks."""
        for name, machine in self._machines.items():
            for number, rule in enumerate(machine.changeovers, 1):
                self._require_resources(
                    rule.needs, f"machines[{name!r}].changeovers[{number}].needs"
                )

    def check_recipes(self, jobs: Sequence[Job]) -> None:
        """A recipe has one length and one power on a machine. A pinned run may be partly done."""
        first: dict[tuple[str, str], tuple[Mode, str]] = {}
        for job in jobs if self._batching else ():
            for number, operation in enumerate(job.operations, 1):
                for mode in () if operation.pinned else operation.modes:
                    if mode.recipe and self._machines[mode.machine].batch_capacity:
                        name = f"{job.id}/{number}"
                        other, owner = first.setdefault((mode.machine, mode.recipe), (mode, name))
                        if difference := _difference(mode, other):
                            raise InputError(
                                f"recipe {mode.recipe!r} on {mode.machine} {difference} in "
                                f"{owner}; a recipe has one length and one power on a machine",
                                place=f"jobs[{job.id!r}].operations[{number}]",
                            )

    def _route_of(self, job: Job, place: str) -> list[Operation]:
        if job.product is None or not self._routings:
            raise InputError("needs `operations`, or a `product` that has a routing", place=place)
        if job.product not in self._routings:
            cause = unknown("routing", job.product, list(self._routings))
            raise InputError(f"has no `operations`, and an {cause}", place=place)
        return self._routings[job.product].operations

    def _route(self, route: list[Operation], quantity: float | None, place: str) -> list[Operation]:
        if ids := [operation_key(each.id) for each in route if each.id]:
            refuse_duplicates(f"{place}.operations", ids)
        written = []
        for number, operation in enumerate(route, 1):
            try:
                written.append(self._operation(operation, quantity))
            except InputError as error:
                within = f"{place}.operations[{number}]{error.place or ''}"
                raise InputError(error.cause, place=within) from None
        return written

    def _operation(self, operation: Operation, quantity: float | None) -> Operation:
        modes: list[Mode] = []
        changed = False
        for choice, mode in enumerate(operation.modes, 1):
            try:
                for written in self._modes(mode, quantity):
                    modes.append(written)
                    changed = changed or written is not mode
            except InputError as error:
                within = f".modes[{choice}]{error.place or ''}"
                raise InputError(error.cause, place=within) from None
        if modes and operation.planned_mode > len(modes):
            raise InputError(f"`planned_mode` is {operation.planned_mode} of {len(modes)} modes")
        return operation.model_copy(update={"modes": modes}) if changed else operation

    def _modes(self, mode: Mode, quantity: float | None) -> Iterator[Mode]:
        self._require_resources(mode.needs, ".needs")
        sized = _sized(mode, quantity) if mode.minutes_each else {}
        # A group may bear the name of one of its machines, so what came from one is marked.
        on_group = mode.machine in self._groups and not (
            mode.from_group and mode.machine in self._machines
        )
        for machine in self._groups[mode.machine] if on_group else [self._machine(mode.machine)]:
            keys = (
                sized | {"machine": machine.id, "from_group": mode.machine} if on_group else sized
            )
            if mode.kw is None and mode.profile_kw is None:
                if machine.kw is None:
                    raise InputError(f"needs `kw` or `profile_kw`, as {machine.id} has no `kw`")
                keys = keys | {"kw": machine.kw}
            yield mode.model_copy(update=keys) if keys else mode

    def _require_resources(self, needs: Sequence[Need], place: str) -> None:
        for need in needs:
            if need.resource not in self._resources:
                cause = unknown("resource", need.resource, list(self._resources))
                raise InputError(cause, place=place)

    def _named(self, name: str) -> list[Machine]:
        return self._groups.get(name) or [self._machine(name)]

    def _machine(self, name: str) -> Machine:
        if name not in self._machines:
            cause = unknown("machine", name, [*self._machines, *self._groups])
            raise InputError(cause, place=".machine")
        return self._machines[name]

    def _require_room(self, job: Job, operations: list[Operation], place: str) -> None:
        for number, operation in enumerate(operations, 1):
            room = [self._machines[mode.machine].batch_capacity for mode in operation.modes]
            if operation.pinned or operation.is_away or None in room:
                continue
            if job.batch_size > (most := max(filter(None, room))) + 1e-6:
                raise InputError(
                    f"the job's size is {job.batch_size:g} and the largest `batch_capacity` for "
                    f"this operation is {most:g}; split the order, or give its `size`",
                    place=f"{place}.operations[{number}]",
                )


def _sized(mode: Mode, quantity: float | None) -> dict[str, Any]:
    """The keys that give a mode with `minutes_each` its whole length."""
    if mode.for_quantity is not None and quantity in (None, mode.for_quantity):
        return {}
    if mode.profile_kw is not None:
        raise InputError("a `profile_kw` has its own length, so it takes no `minutes_each`")
    if quantity is None:
        raise InputError("has `minutes_each`, so the job needs a `quantity`")
    minutes = round(mode.fixed_minutes + quantity * (mode.minutes_each or 0), 9)
    if not 0 < minutes <= LONGEST_RUN_MINUTES:
        most = f"a run lasts more than 0 and at most {LONGEST_RUN_MINUTES:,}"
        raise InputError(f"{quantity:g} pieces take {minutes:,.0f} minutes, and {most}")
    return {"minutes": minutes, "for_quantity": quantity}


def _difference(mode: Mode, other: Mode) -> str | None:
    if mode.run_minutes != other.run_minutes:
        return f"takes {mode.run_minutes:g} minutes here and {other.run_minutes:g}"
    if (mode.kw, mode.profile_kw) != (other.kw, other.profile_kw):
        powers = [set(each.profile_kw or [each.kw or 0.0]) for each in (mode, other)]
        if powers[0] != powers[1] or len(powers[0]) > 1:
            return "draws another power here than"
    return None


def check_jobs(jobs: Sequence[Job], machine_ids: Sequence[str]) -> None:
    """Refuse duplicate jobs, jobs that are not written out, and more than can be planned."""
    refuse_duplicates("jobs", (job.id for job in jobs))
    count = sum(len(job.operations) for job in jobs)
    if count > MOST_OPERATIONS:
        raise InputError(f"{count:,} operations; the most is {MOST_OPERATIONS:,}", place="jobs")
    known = set(machine_ids)
    for job in jobs:
        if not job.operations:
            raise InputError("needs `operations`", place=f"jobs[{job.id!r}]")
        for number, operation in enumerate(job.operations, 1):
            for choice, mode in enumerate(operation.modes, 1):
                if mode.machine not in known:
                    key, cause = ".machine", unknown("machine", mode.machine, machine_ids)
                elif mode.profile_kw is None and (mode.kw is None or not mode.minutes):
                    key, cause = "", "a mode needs `minutes` and `kw`, or `profile_kw`"
                else:
                    continue
                place = f"jobs[{job.id!r}].operations[{number}].modes[{choice}]{key}"
                raise InputError(cause, place=place)
            if operation.planned_mode > (modes := len(operation.modes)) > 0:
                cause = f"`planned_mode` is {operation.planned_mode} of {modes} modes"
                raise InputError(cause, place=f"jobs[{job.id!r}].operations[{number}]")


def check_predecessors(jobs: Sequence[Job]) -> None:
    """Refuse an `after` that names no job, and jobs that wait for each other."""
    waiting = {job.id: job.after for job in jobs if job.after}
    known = dict.fromkeys(job.id for job in jobs) if waiting else {}
    for name, others in waiting.items():
        for other in others:
            if other not in known:
                raise InputError(unknown("job", other, list(known)), place=f"jobs[{name!r}].after")
    try:
        TopologicalSorter(waiting).prepare()
    except CycleError as error:
        circle = error.args[1][::-1]
        cause = f"these jobs wait for each other: {' after '.join(circle[:20])}"
        raise InputError(cause, place=f"jobs[{circle[0]!r}].after") from None
