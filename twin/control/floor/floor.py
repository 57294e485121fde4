"""The plant as the controller sees it: the scenario, what was learnt, and the live state."""

from __future__ import annotations

from datetime import datetime

from twin.control.floor.orders import Order, Task
from twin.control.floor.shifts import cut_to, room_minutes
from twin.control.floor.supply import LiveSupply
from twin.control.settings import ControlSettings
from twin.control.state import State
from twin.control.view import MachineState
from twin.learning import Learnt
from twin.model.problem import MOST_STEPS
from twin.model.scenario import Machine, Mode, Scenario

LONGEST_SILENCE_SECONDS = 4 * 86_400
"""Even a meter that reports on change is stale after this: a long weekend."""
MOST_MODES_KEPT = 50_000
FURTHEST_AHEAD_SECONDS = 2 * 366 * 86_400


class Floor:
    """Answers questions about now. The other modules of this package change its state."""

    def __init__(
        self, scenario: Scenario, settings: ControlSettings, state: State, learnt: Learnt
    ) -> None:
        self.scenario, self.settings, self.state = scenario, settings, state
        self.timebase = scenario.timebase
        self.supply = LiveSupply(scenario, state.supply)
        self.reach_seconds = min(FURTHEST_AHEAD_SECONDS, MOST_STEPS / 20 * scenario.step_seconds)
        """How far ahead work may be planned."""
        self._rooms: dict[tuple[str, str | None], float] = {}
        self.learn(learnt)

    def learn(self, learnt: Learnt) -> None:
        """Use the learnt values in place of the typed ones from now on."""
        self.learnt = learnt
        self.machines = {machine.id: learnt.machine(machine) for machine in self.scenario.machines}
        self._modes: dict[tuple[object, ...], Mode] = {}

    def mode(self, order: Order, task: Task, index: int) -> Mode:
        """One of a task's modes, as learnt. What no shift could hold is left to overtime."""
        typed, product = order.operation(task).modes[index], order.job.product
        learnt = self._learnt_mode(typed, product, task.number)
        return cut_to(learnt, self.room_minutes(typed.machine, product))

    def room_minutes(self, machine: str, product: str | None) -> float:
        """The longest run of a product that can be planned on a machine."""
        if (machine, product) not in self._rooms:
            room = room_minutes(self.scenario, self.machines[machine], product)
            self._rooms[machine, product] = room
        return self._rooms[machine, product]

    def _learnt_mode(self, typed: Mode, product: str | None, number: int) -> Mode:
        """Jobs of one product mostly have equal modes, so each is blended once."""
        fields = typed.__dict__ | {
            "profile_kw": tuple(typed.profile_kw or ()),
            "needs": (*typed.needs,),
        }
        key = (product, number, *fields.values())
        if key not in self._modes:
            if len(self._modes) >= MOST_MODES_KEPT:
                self._modes, self._rooms = {}, {}
            self._modes[key] = self.learnt.mode(typed, product, number)
        return self._modes[key]

    def mode_in_use(self, order: Order, task: Task) -> Mode:
        """The mode that a task is planned in, or runs in: on whichever machine it really is."""
        typed = order.operation(task).modes[task.slot.mode]
        mode = self._learnt_mode(typed, order.job.product, task.number)
        if task.machine in (None, mode.machine):
            return mode
        moved = mode.model_copy(update={"machine": task.machine})
        return self._learnt_mode(moved, order.job.product, task.number)

    def running(self, machine: str) -> tuple[Order, Task] | None:
        """The known task on a machine."""
        run, book = self.state.machines[machine].run, self.state.book
        task = book.task(run.task) if run and run.task else None
        return (book.orders[task.job], task) if task else None

    def reading_kw(self, meter_name: str, now_ts: float) -> float | None:
        """What a meter says, or None when it is stale."""
        meter = self.state.ledger.meters.get(meter_name)
        if meter is None or meter.reading_ts is None or not meter.online:
            return None
        fresh = meter.is_fresh(now_ts, self.settings.stale_seconds) or (
            now_ts - meter.reading_ts < LONGEST_SILENCE_SECONDS
            and self.learnt.reports_on_change(meter_name)
        )
        return meter.kw if fresh else None

    def idle_kw(self, machine: str) -> float:
        """What a machine should draw when it idles now."""
        after = self.state.machines[machine].idle_after_kw
        return self.machines[machine].idle_kw if after is None else after

    def looks_busy(self, machine: str, kw: float) -> bool:
        idle_kw = max(self.idle_kw(machine), self.machines[machine].idle_kw)
        return kw > idle_kw + max(0.05, 0.3 * idle_kw)

    def looks_off(self, machine: str, kw: float) -> bool | None:
        """Whether `kw` is a machine that is off, or None if its off and idle power are alike."""
        off_kw = self.machines[machine].off_kw
        saving_kw = self.idle_kw(machine) - off_kw
        return kw < off_kw + 0.25 * saving_kw if saving_kw > 0.05 else None

    def machine_state(self, machine: str, now_ts: float) -> MachineState:
        """`idle` takes a fresh reading at idle power, and no word of work, fault or turn-off."""
        record = self.state.machines[machine]
        if record.down_ts is not None:
            return "down"
        if record.run is not None:
            return "working"
        if record.switch.state == "off":
            ready_ts, restart_seconds = record.switch.ready_ts, restart_of(self.machines[machine])
            return "warming" if ready_ts and now_ts >= ready_ts - restart_seconds else "off"
        kw = self.reading_kw(machine, now_ts)
        if kw is None:
            return "unknown"
        if self.looks_busy(machine, kw):
            return "working"
        return "off" if self.looks_off(machine, kw) else "idle"

    def clock(self, ts: float, now_ts: float) -> str:
        """A time for people: local, and with its day unless that is today."""
        zone = self.timebase.zone
        time, today = datetime.fromtimestamp(round(ts), zone), datetime.fromtimestamp(now_ts, zone)
        return f"{time:%H:%M}" if time.date() == today.date() else f"{time:%a %d %b %H:%M}"


def restart_of(machine: Machine) -> float:
    """The seconds that a machine takes to warm up."""
    return machine.turn_off.minutes * 60 if machine.turn_off else 0.0
