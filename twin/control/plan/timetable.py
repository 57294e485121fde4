"""The starts that are planned, and those that the line has been told. Nothing else writes them.

A published start is an earliest start: people wait for a part or a machine by themselves. So it
has to change at once only if it would hold work back, and otherwise not before it comes near.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Collection, Iterable, Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Annotated, Literal, NamedTuple

from pydantic import GetPydanticSchema
from pydantic_core import core_schema

from twin.control.orders import Key
from twin.control.parameters import (
    KEPT_START_SECONDS,
    LEAD_SECONDS,
    PULLED_SHARE,
    UNSETTLED_SECONDS,
)
from twin.control.plant_model import PlantModel
from twin.model.scenario import Job

if TYPE_CHECKING:
    from twin.control.estimate.plant_state import PlantState
    from twin.control.estimate.progress import OrderState


class Slot(NamedTuple):
    ts: float
    mode: int
    """From 0."""


class Offer(NamedTuple):
    """A start that was taken back so late that the line may still pick the work up."""

    mode: int
    from_ts: float
    until_ts: float


class Held(NamedTuple):
    since_ts: float
    cause: Literal["power", "rule"]
    reason: str


class Entry(NamedTuple):
    """One operation in the timetable."""

    planned: Slot
    """The plan's start, which is also its rank among those that want the same power."""
    earliest_ts: float
    """The soonest that the plan lets it go."""
    published: Slot
    published_ts: float
    entered_ts: float
    own: Slot | None = None
    """Where the plant's own schedule has it."""
    mates: tuple[Key, ...] = ()
    """All the members of its batch. They are always moved together."""
    offer: Offer | None = None
    admitted: bool = False
    """The guard has let it through, and keeps room for it until it is seen."""
    leave_ts: float | None = None
    """From when it first could go."""
    held: Held | None = None
    pin: str | None = None
    """The id of the pin that it follows."""
    before: Slot | None = None
    """Where it was planned before a curtailment, a breakdown or a pin that still lasts."""
    restoring: bool = False
    """That has ended early, so the next search starts from there."""

    @property
    def is_outdated(self) -> bool:
        """Whether the line has to hear of the plan's start before the published one comes."""
        later = self.earliest_ts > self.published.ts + KEPT_START_SECONDS
        return later or self.planned.mode != self.published.mode

    @property
    def permitted_ts(self) -> float:
        """From when it will be allowed to start, as things stand."""
        return max(self.earliest_ts, self.published.ts) if self.is_outdated else self.published.ts

    def as_its_own(self) -> Entry:
        """As a line would take it that ignores the plan."""
        slot = self.own or self.published._replace(ts=0.0)
        return self._replace(planned=slot, earliest_ts=slot.ts, published=slot)


class OffSpan(NamedTuple):
    """A turn-off that is planned, or that has been. With no `ready_ts` it has no end."""

    machine: str
    off_ts: float
    ready_ts: float | None


class Planned(NamedTuple):
    """What a plan says of one operation."""

    slot: Slot
    mates: tuple[Key, ...] = ()
    only_waits: bool = False
    """It starts as soon as its part and its machine are there."""


class Change(NamedTuple):
    """A published start as it was, and why it has changed."""

    before: Slot
    reason: str


def _as_pairs(
    _: object, handler: Callable[[object], core_schema.CoreSchema]
) -> core_schema.CoreSchema:
    pairs = handler.generate_schema(list[tuple[Key, Entry]])  # type: ignore[attr-defined]
    listed = core_schema.plain_serializer_function_ser_schema(
        lambda entries: list(entries.items()), return_schema=pairs
    )
    return core_schema.no_info_after_validator_function(dict, pairs, serialization=listed)


@dataclass(eq=False)
class TimetableRecord:
    entries: Annotated[dict[Key, Entry], GetPydanticSchema(_as_pairs)] = field(default_factory=dict)
    offs: list[OffSpan] = field(default_factory=list)
    held_ts: float = 0.0
    """When a start was last held."""


class Timetable:
    """An operation with no entry has not been planned yet."""

    def __init__(self, record: TimetableRecord, notice_seconds: float) -> None:
        self.record, self.entries, self._notice_seconds = record, record.entries, notice_seconds
        self.changes: dict[Key, Change] = {}
        """What has to be published."""
        self._pinned = {key for key, entry in self.entries.items() if entry.pin}
        self._admitted = {key for key, entry in self.entries.items() if entry.admitted}

    def is_unsettled(self, now_ts: float) -> bool:
        return 0 <= now_ts - self.record.held_ts < UNSETTLED_SECONDS

    def enter(
        self, model: PlantModel, jobs: Iterable[tuple[Job, Job | None]], now_ts: float
    ) -> None:
        """Take jobs, each with what it was before. One that brings its own starts keeps them."""
        batches: dict[tuple[str, str, float], list[list[tuple[Key, float]]]] = defaultdict(list)
        for job, old in jobs:
            release_ts = model.timebase.ts(job.release)
            for number, operation in enumerate(job.operations, 1):
                key, entry, own = (job.id, number), self.entries.get((job.id, number)), None
                was = old.operations[number - 1 : number] if old else []
                if operation.planned_start is not None:
                    start_ts = max(model.timebase.ts(operation.planned_start), release_ts)
                    own = Slot(start_ts, operation.planned_mode - 1)
                machines = [
                    [(m.machine, m.recipe) for m in each.modes] for each in (operation, *was)
                ]
                if entry and machines[0] == machines[-1] and was and entry.own == own:
                    continue
                self.entries.pop(key, None)
                if own:
                    self.entries[key] = Entry(own, own.ts, own, now_ts, now_ts, own)
                    mode = operation.modes[own.mode]
                    if mode.recipe and (room := model.machines[mode.machine].batch_capacity):
                        filling = batches[mode.machine, mode.recipe, own.ts]
                        if not filling or sum(s for _, s in filling[-1]) + job.batch_size > room:
                            filling.append([])
                        filling[-1].append((key, job.batch_size))
        for batch in (batch for filling in batches.values() for batch in filling):
            mates = tuple(sorted(key for key, _ in batch))
            self.entries.update((key, self.entries[key]._replace(mates=mates)) for key in mates)

    def keep_to(self, is_open: Callable[[Key], bool]) -> None:
        for key in [key for key in self.entries if not is_open(key)]:
            del self.entries[key]

    def rewind(self, now_ts: float) -> None:
        """The clock has stepped back, so a hold that was made after now would last far too long."""
        for key, entry in self.entries.items():
            if entry.published_ts > now_ts:
                slot = entry.published._replace(ts=min(entry.published.ts, entry.earliest_ts))
                self._publish(key, slot, "the clock has been put back", now_ts)
                self.entries[key] = self.entries[key]._replace(
                    published_ts=now_ts, offer=None, leave_ts=None
                )

    def drop_offs(self, machine: str, until_ts: float) -> None:
        offs = self.record.offs
        self.record.offs = [off for off in offs if off.machine != machine or off.off_ts >= until_ts]

    def adopt(
        self,
        plan: Mapping[Key, Planned],
        why: Callable[[Key, Entry, Planned], str],
        now_ts: float,
        *,
        in_full: bool,
        disturbed: bool,
    ) -> None:
        """Take a plan's starts. Unless `in_full`, only what cannot wait is published."""
        for key, (slot, mates, only_waits) in plan.items():
            entry = self.entries.get(key)
            earliest_ts = slot.ts - (LEAD_SECONDS if only_waits and not in_full else 0)
            if entry is None:
                self.entries[key] = Entry(slot, slot.ts, slot, now_ts, now_ts, mates=mates)
                continue
            if entry.pin:
                self.entries[key] = entry._replace(mates=mates)
                continue
            told, regrouped = entry.published, {*mates, key} != {*entry.mates, key}
            if entry.admitted and slot.ts <= now_ts + self._notice_seconds:
                earliest_ts = min(earliest_ts, told.ts)
            if entry.held and abs(slot.ts - told.ts) <= KEPT_START_SECONDS:
                earliest_ts = min(earliest_ts, entry.earliest_ts)  # The guard may yet find room.
            before = (entry.before or entry.planned) if disturbed else None
            self.entries[key] = entry._replace(
                planned=slot, earliest_ts=earliest_ts, mates=mates, before=before, restoring=False
            )
            if slot.ts > now_ts + self._notice_seconds and not only_waits:
                self.entries[key] = self.entries[key]._replace(leave_ts=None)
            holds_back = told.ts > slot.ts + KEPT_START_SECONDS and (
                not entry.held or entry.restoring
            )
            # A start that is due stays, if the plan has it as soon as the work before it allows.
            at_once = (only_waits or slot.ts <= now_ts) and slot.mode == told.mode
            differs = slot != told and not (at_once and told.ts <= now_ts)
            if regrouped or (in_full and differs and not (entry.held and slot.ts < told.ts)):
                self._publish(key, slot, why(key, entry, plan[key]), now_ts)
            elif holds_back:
                # With time in hand, so that the next plan need not bring it forward again.
                told_ts = earliest_ts - PULLED_SHARE * max(0.0, earliest_ts - now_ts) // 60 * 60
                self._publish(key, Slot(told_ts, slot.mode), why(key, entry, plan[key]), now_ts)
            elif in_full and not differs:
                self.entries[key] = self.entries[key]._replace(earliest_ts=min(told.ts, slot.ts))
        for key, (_, mates, _) in plan.items():  # Only now is each member's own start known.
            if key in mates[:1] and len({self.entries[each].published for each in mates}) > 1:
                for mate in mates:
                    self._publish(
                        mate, plan[key].slot, "it goes with the rest of its batch", now_ts
                    )

    def follow_pins(self, state: PlantState, was_undone: Callable[[str], bool]) -> list[Key]:
        """Returns the operations whose pin has come, or has been undone, since the last call."""
        changed = []
        for key in self._pinned - state.pins.keys():
            if (entry := self.entries.get(key)) and entry.pin:
                self.entries[key] = entry._replace(pin=None)
                if was_undone(entry.pin) and state.is_waiting(key):
                    changed.append(key)
                    self.restore(
                        state.with_work_ahead, {_machine(state.orders[key[0]], key, entry.planned)}
                    )
        self._pinned = set(state.pins)
        for key, pin in state.pins.items():
            entry = self.entries.get(key)
            modes = state.orders[key[0]].job.operations[key[1] - 1].modes
            if entry is None or entry.pin != pin.id:
                choices = (*([entry.planned.mode] if entry else []), *range(len(modes)))
                mode = next((n for n in choices if modes[n].machine == pin.machine), choices[0])
                slot = Slot(pin.start_ts or 0.0, mode)
                entry = entry or Entry(slot, slot.ts, slot, state.now_ts, state.now_ts)
                before = entry.before or entry.planned
                self.entries[key] = entry._replace(
                    planned=slot, earliest_ts=slot.ts, pin=pin.id, before=before, held=None
                )
                if slot != entry.published:
                    self._publish(
                        key, slot, f"it is pinned at {state.clock(slot.ts)}", state.now_ts
                    )
                    changed.append(key)
        self._join_pinned_batches(state)
        return changed

    def _join_pinned_batches(self, state: PlantState) -> None:
        """Members are pinned one by one, and a search in between may have parted them."""
        batches: dict[object, list[Key]] = defaultdict(list)
        for key, pin in sorted(state.pins.items()):
            operation = state.orders[key[0]].job.operations[key[1] - 1]
            if recipe := operation.modes[self.entries[key].planned.mode].recipe:
                batches[pin.machine, pin.start_ts, recipe].append(key)
        for keys in (each for each in batches.values() if len(each) > 1):
            room = state.model.machines[state.pins[keys[0]].machine].batch_capacity or 0
            fits = sum(state.orders[job].job.batch_size for job, _ in keys) <= room
            if fits and not all(set(keys) <= set(self.entries[key].mates) for key in keys):
                mates = tuple(keys)
                self.entries.update((key, self.entries[key]._replace(mates=mates)) for key in keys)

    def restore(
        self, orders: Iterable[OrderState], machines: Collection[str] | None = None
    ) -> bool:
        """Have the next search start from before a disturbance, which touched these machines."""
        found = False
        for order in orders:
            touched = machines is None
            for key in ((order.job.id, number) for number in order.ahead):
                if (
                    (entry := self.entries.get(key))
                    and (entry.before or entry.held)
                    and not entry.pin
                ):
                    on = {
                        _machine(order, key, slot) for slot in (entry.before, entry.planned) if slot
                    }
                    if touched := touched or not on.isdisjoint(machines or ()):
                        self.entries[key], found = entry._replace(restoring=True), True
        return found

    def bring_up_to_date(self, keys: Iterable[Key], now_ts: float) -> None:
        """Publish the plan's start of a run that has come near."""
        keys = list(keys)
        slot = Slot(
            max(self.entries[key].earliest_ts for key in keys), self.entries[keys[0]].planned.mode
        )
        for key in keys:
            own = slot._replace(mode=self.entries[key].planned.mode)
            self._publish(key, own, "the plan has changed since its start was published", now_ts)

    def let_stand(self, keys: Iterable[Key], with_machine: bool) -> None:
        """These keep their rank, but may go as soon as the line was told."""
        for key in keys:
            entry = self.entries[key]
            mode = entry.published.mode if with_machine else entry.planned.mode
            earliest_ts = min(entry.earliest_ts, entry.published.ts)
            planned = entry.planned._replace(mode=mode)
            self.entries[key] = entry._replace(planned=planned, earliest_ts=earliest_ts)

    def hold(
        self, keys: Iterable[Key], until_ts: float, held: Held, neglected: bool = False
    ) -> None:
        """One that the line has `neglected` gives up its turn too."""
        now_ts = held.since_ts
        for key in keys:
            entry = self.entries[key]
            self._publish(key, Slot(until_ts, entry.planned.mode), held.reason, now_ts)
            since_ts = min(held.since_ts, entry.held.since_ts if entry.held else now_ts)
            held, leave_ts = held._replace(since_ts=since_ts), entry.leave_ts if neglected else None
            self.entries[key] = entry = self.entries[key]._replace(held=held, leave_ts=leave_ts)
            if neglected:
                self.entries[key] = entry._replace(planned=entry.published, earliest_ts=until_ts)
        if held.cause == "power":
            self.record.held_ts = now_ts

    def release(self, keys: Iterable[Key], start_ts: float, reason: str, now_ts: float) -> None:
        for key in keys:
            self._publish(key, Slot(start_ts, self.entries[key].planned.mode), reason, now_ts)
            self.entries[key] = self.entries[key]._replace(earliest_ts=start_ts)

    def admit(self, keys: set[Key], now_ts: float) -> None:
        """These may go, and no others."""
        for key in self._admitted - keys:
            if key in self.entries:
                self.entries[key] = self.entries[key]._replace(admitted=False)
        for key in keys:
            if not (entry := self.entries[key]).admitted:
                leave_ts = entry.leave_ts or max(now_ts, entry.published.ts)
                self.entries[key] = entry._replace(admitted=True, leave_ts=leave_ts)
        self._admitted = keys

    def _publish(self, key: Key, slot: Slot, reason: str, now_ts: float) -> None:
        entry, until_ts = self.entries[key], now_ts + self._notice_seconds
        told, offer = entry.published, entry.offer
        if slot == told:
            return
        if told.ts <= until_ts and (slot.ts > told.ts or slot.mode != told.mode):
            offer = Offer(told.mode, max(told.ts, entry.published_ts), until_ts)
        before = self.changes[key].before if key in self.changes else told
        self.changes[key] = Change(before, reason)
        self.entries[key] = entry._replace(
            published=slot, published_ts=now_ts, offer=offer, admitted=False
        )


def _machine(order: OrderState, key: Key, slot: Slot) -> str:
    return order.job.operations[key[1] - 1].modes[slot.mode].machine
