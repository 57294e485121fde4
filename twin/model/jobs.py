"""Orders, their routes, and the ways to run each operation."""

from __future__ import annotations

from collections.abc import Container
from typing import Annotated, Self

from pydantic import Field, model_validator

from twin.model.base import Amount, EndOfDay, Moment, Name, Positive, Strict, When

LONGEST_RUN_MINUTES = 60 * 24 * 90
DEFAULT_MINUTES_SPREAD = 0.15
"""The relative standard deviation of a duration that nothing is known about."""
DEFAULT_KW_SPREAD = 0.25
"""The same for a run's power."""


class Need(Strict):
    """A share of a resource that a run holds while it works, and not in its pauses."""

    resource: Name
    amount: Amount = 1
    minutes: Amount | None = None
    """It is held in this many first minutes of work. Absent: in all of them."""


class Mode(Strict):
    """One way to run an operation: a length and a power, or a `profile_kw`."""

    machine: Name
    """A machine, or a group, which stands for one mode on each of its machines."""
    speed: Name | None = None
    minutes: Annotated[Amount, Field(le=LONGEST_RUN_MINUTES)] | None = None
    """With `profile_kw`, only to say that the profile's last minute is a part of one."""
    minutes_each: Annotated[Amount, Field(le=LONGEST_RUN_MINUTES)] | None = None
    """Added to `minutes` for each piece of the job's `quantity`."""
    kw: Amount | None = None
    """Absent, with no `profile_kw`: the machine's `kw`."""
    profile_kw: Annotated[list[Amount], Field(min_length=1)] | None = None
    """The mean power of each minute of the run."""
    idle_after_kw: Amount | None = None
    recipe: Name | None = None
    """On a batch machine, operations of one recipe may share a load."""
    needs: list[Need] = Field(default_factory=list)
    minutes_spread: Annotated[Amount, Field(le=2)] | None = None
    """Standard deviation of the duration between runs, as a share of it."""
    kw_spread: Annotated[Amount, Field(le=2)] | None = None
    """Standard deviation of the power between runs, as a share of it."""
    for_quantity: Amount | None = None
    """Set by shopwatt: `minutes` already includes `minutes_each` for this many pieces."""
    from_group: Name | None = None
    """Set by shopwatt: the group that was named in place of this machine."""
    is_rest: bool = False
    """Set by shopwatt: this is what is left of a run, so no learnt length applies to it."""

    @model_validator(mode="after")
    def _has_one_length(self) -> Self:
        if self.profile_kw is None:
            if self.minutes is None and self.minutes_each is None:
                raise ValueError("a mode needs `minutes`, `minutes_each` or `profile_kw`")
            if not self.minutes and not self.minutes_each:
                raise ValueError("`minutes` should be greater than 0")
        elif self.kw is not None:
            raise ValueError("give `kw` or `profile_kw`, not both")
        elif self.minutes is not None and not 0 <= len(self.profile_kw) - self.minutes < 1:
            raise ValueError(
                f"`minutes` is {self.minutes:g}, but `profile_kw` has {len(self.profile_kw)} values"
            )
        return self

    @property
    def run_minutes(self) -> float:
        """A written-out mode's whole length in minutes of work, however it was given."""
        return self.minutes or float(len(self.profile_kw or ()))

    @property
    def fixed_minutes(self) -> float:
        """The part of the length that does not grow with the quantity."""
        per_piece = (self.for_quantity or 0) * (self.minutes_each or 0)
        return max(0.0, round(self.run_minutes - per_piece, 9))

    def minutes_of(self, pieces: float) -> float:
        """How long so many of a written-out mode's pieces take, without its set-up."""
        return min(pieces, self.for_quantity or 0) * (self.minutes_each or 0)

    def handover_minutes(self, pieces: float, quantity: float | None) -> float:
        """The working time until the first `pieces` of the job's `quantity` are made."""
        if not self.minutes_each:
            return self.run_minutes
        made = (quantity or 0) - (self.for_quantity or 0)
        return self.fixed_minutes + self.minutes_of(pieces - made) if pieces > made else 0.0

    def needs_after(self, worked_minutes: float) -> list[Need]:
        """The needs of what is left of a run that has worked for `worked_minutes`."""
        return [
            need
            if need.minutes is None
            else need.model_copy(update={"minutes": need.minutes - worked_minutes})
            for need in self.needs
            if need.minutes is None or need.minutes > worked_minutes
        ]


class Operation(Strict):
    """One step of a job's route."""

    id: Name | None = None
    """Its number or name in the ERP system, such as 0020."""
    description: Name | None = None
    """What people call it, such as Turn the flange."""
    modes: list[Mode] = Field(default_factory=list)
    away_days: Annotated[int, Field(ge=0, le=1000)] | None = None
    """In place of `modes`: it is done outside, and the part is back so many working days later."""
    family: Name | None = None
    """Its set-up family, if not the job's."""
    transfer_quantity: Positive | None = None
    """It may start once the operation before it has made so many pieces."""
    min_wait_minutes: Amount = 0
    """Shortest time from the previous operation's end, or else from when the job could start."""
    max_wait_minutes: Amount | None = None
    """Longest time from the previous operation's end. A first operation has none to wait for."""
    planned_start: Moment | None = None
    """The current schedule."""
    planned_mode: Annotated[int, Field(ge=1)] = 1
    """The mode that the current schedule uses. A group counts once for each of its machines."""
    pinned: bool = False
    """Keep `planned_start` and `planned_mode`, here and earlier in the route, at any cost."""

    @model_validator(mode="after")
    def _is_possible(self) -> Self:
        if self.is_away == bool(self.modes):
            raise ValueError("an operation needs either `modes` or `away_days`")
        if self.is_away and (
            self.pinned or self.transfer_quantity or self.max_wait_minutes is not None
        ):
            raise ValueError(
                "an outside step takes no `pinned`, `transfer_quantity` or `max_wait_minutes`"
            )
        if self.pinned and self.planned_start is None:
            raise ValueError("a pinned operation needs a `planned_start`")
        if self.max_wait_minutes is not None and self.max_wait_minutes < self.min_wait_minutes:
            raise ValueError("`max_wait_minutes` is less than `min_wait_minutes`")
        return self

    @property
    def is_away(self) -> bool:
        """Whether it is an outside step, which has no machine."""
        return self.away_days is not None

    def transfer_from(self, before: Operation, batching: Container[str]) -> float | None:
        """Its transfer batch. Outside steps and `batching` machines take and give whole lots."""
        if not self.transfer_quantity or before.is_away:
            return None
        whole = any(mode.machine in batching for mode in (*before.modes, *self.modes))
        return None if whole else self.transfer_quantity


class Progress(Strict):
    """How far one operation has come. Those before it are finished, unless they say otherwise."""

    operation: Name
    """Its id, or else its position."""
    started: When | None = None
    finished: When | None = None
    machine: Name | None = None
    """Where it runs, or ran."""
    done: Amount | None = None
    """How many pieces are made."""
    interrupted: When | None = None
    """It stands still since then, and its rest may be planned on any of its machines."""

    @model_validator(mode="after")
    def _says_something(self) -> Self:
        if self.started is None and self.finished is None and self.done is None:
            raise ValueError("progress needs `started`, `finished` or `done`")
        return self


class Routing(Strict):
    """The operations of every job of one product that lists none of its own."""

    product: Name
    family: Name | None = None
    """The set-up family of the product's jobs."""
    operations: Annotated[list[Operation], Field(min_length=1)]


class Job(Strict):
    """An order: operations in route order."""

    id: Name
    product: Name | None = None
    description: Name | None = None
    """What people call the order or its product."""
    family: Name | None = None
    """Its set-up family, which changeovers may name. Absent: that of its product's routing."""
    quantity: Positive | None = None
    """How many pieces, for `minutes_each`."""
    size: Amount | None = None
    """Its share of a batch. Absent: its quantity, or else 1."""
    release: Moment = 0.0
    start_by: Moment | None = None
    """Hard: its first operation starts by then, as when a part is already waiting hot."""
    due: EndOfDay | None = None
    """Soft: lateness counts as tardiness. A date with no time is the end of that day."""
    deadline: EndOfDay | None = None
    """Hard: lateness is a violation."""
    weight: Amount = 1
    after: list[Name] = Field(default_factory=list)
    """Its first operation waits for these jobs to finish."""
    operations: list[Operation] = Field(default_factory=list)
    """Absent: those of its product's routing."""
    progress: list[Progress] = Field(default_factory=list)
    """What has started or finished by minute 0."""

    @property
    def batch_size(self) -> float:
        """How much of a batch machine's capacity it takes."""
        return (self.quantity or 1.0) if self.size is None else self.size

    def label(self, position: int) -> str:
        """An operation as people know it: its job, and its id or else its position."""
        return f"{self.id}/{self.operations[position - 1].id or position}"

    def progress_by_position(self) -> dict[int, Progress]:
        """A written-out job's progress, by the position of each operation."""
        placed = ((self.position_of(None, each.operation), each) for each in self.progress)
        return {position: each for position, each in placed if position}

    def finished_operations(self) -> int:
        """How many of its first operations are finished."""
        progress = self.progress_by_position()
        done = max((n for n, each in progress.items() if each.finished is not None), default=0)
        begun = sorted(position for position in progress if position > done)
        first = begun.pop() if begun else done + 1
        # Runs overlap only while each feeds the next directly.
        while first - 1 in begun and not any(
            each.is_away for each in self.operations[first - 2 : first]
        ):
            first -= 1
        return first - 1

    def position_of(self, operation: int | None, operation_id: str | None = None) -> int | None:
        """The position, from 1, of the operation that an event names by its number or its name.

        An id is matched first, with 20 and "0020" the same. Otherwise a number is a position.
        """
        named = [operation_key(str(each)) for each in (operation_id, operation) if each is not None]
        ids = [each.id and operation_key(each.id) for each in self.operations]
        for key in named:
            if key in ids:
                return ids.index(key) + 1
        positions = [str(number) for number in range(1, len(ids) + 1)]
        return next((int(key) for key in named if key in positions), None)


def operation_key(operation_id: str) -> str:
    """What two spellings of one operation's id share: no leading zeros, capitals or padding."""
    key = operation_id.strip().casefold()
    return key.lstrip("0") or "0" if key.isdecimal() else key
