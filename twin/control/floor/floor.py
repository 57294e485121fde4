"""The plant as the controller sees it: the scenario, what was learnt, and the live state."""

from __future__ import annotations

from datetime import datetime

from twin.control.floor.activity import Activity
from twin.control.floor.machines import MachineRecord
from twin.control.floor.orders import Key, Order, Task, Work
from twin.control.floor.rest import RestRecord
from twin.control.floor.shifts import cut_to, room_minutes
from twin.control.floor.site import SiteLevel
from twin.control.floor.supply import LiveSupply
from twin.control.settings import ControlSettings
from twin.control.state import State
from twin.control.view import MachineState
from twin.learning import Learnt
from twin.model.problem import MOST_STEPS
from twin.model.scenario import Machine, Mode, Scenario
from twin.tariff.account import Account
from twin.tariff.rates import Rates
from twin.tariff.usage import Demand
from twin.telemetry import TrackedRun

LONGEST_SILENCE_SECONDS = 4 * 86_400
"""Even a meter that reports on change is stale after this: a long weekend."""
MOST_MODES_KEPT = 50_000
FURTHEST_AHEAD_SECONDS = 2 * 366 * 86_400
DOUBTED_SHARE = 0.04


class Floor:
    """Answers questions about now. The other modules of this package change its state."""

    def __init__(
        self, scenario: Scenario, settings: ControlSettings, state: State, learnt: Learnt
    ) -> None:
        self.scenario, self.settings, self.state = scenario, settings, state
        self.timebase = scenario.timebase
        self.supply = LiveSupply(scenario, state.supply)
        self.account = Account(Rates.of(scenario), state.billing)
        self.planned_demand: Demand | None = None
        """That of the last search, which has weighed its peaks against lateness."""
        self.reach_seconds = min(FURTHEST_AHEAD_SECONDS, MOST_STEPS / 2 * scenario.step_seconds)
        """How far ahead work may be planned."""
        self.calendars = {each.id: scenario.calendar_of(each) for each in scenario.machines}
        state.machines = {
            name: state.machines.get(name) or MachineRecord() for name in self.calendars
        }
        self.activity = {name: Activity(each.rhythm) for name, each in state.machines.items()}
        self.rest = {name: RestRecord() for name in state.machines}
        self.site = SiteLevel(self)
        self.finished_runs: dict[tuple[str, float], TrackedRun] = {}
        """What the learner has not been given yet, by machine and start."""
        self._rooms: dict[tuple[str, str | None], float] = {}
        self.learn(learnt)

    def learn(self, learnt: Learnt) -> None:
        """Use the learnt values in place of the typed ones from now on."""
        self.learnt = learnt
        self.machines = {machine.id: learnt.machine(machine) for machine in self.scenario.machines}
        self._modes: dict[tuple[int, str, Key], tuple[Mode, Mode]] = {}
        for name in self.machines:
            self.tune(name)

    def tune(self, machine: str) -> None:
        """Set the powers that tell a machine's rest from its work, as they are known now."""
        activity, rest = self.activity[machine], self.rest[machine]
        idle_kw = max(self.idle_kw(machine), self.machines[machine].idle_kw)
        activity.tune(idle_kw, self.state.machines[machine].work_kw[0])
        rest.below_kw = activity.rest_below_kw
        rest.above_kw = self._off_below_kw(machine, 0.1) or -1.0

    def note_work(self, order: Order) -> None:
        """Remember how much more than idle each machine's work draws."""
        for mode in (mode for operation in order.job.operations for mode in operation.modes):
            record, idle_kw = self.state.machines[mode.machine], self.machines[mode.machine].idle_kw
            kw = sum(mode.profile_kw) / len(mode.profile_kw) if mode.profile_kw else mode.kw or 0.0
            lowest_kw, highest_kw = record.work_kw
            if kw > 1.15 * idle_kw + 0.05:
                lowest_kw = min(lowest_kw or kw, kw)
            if record.work_kw != (lowest_kw, max(highest_kw, kw, 1e-9)):
                record.work_kw = lowest_kw, max(highest_kw, kw, 1e-9)
                self.tune(mode.machine)

    def mode(self, order: Order, task: Task, index: int) -> Mode:
        """One of a task's modes, as learnt. What no shift could hold is left to overtime."""
        typed = order.operation(task).modes[index]
        learnt = self._learnt_mode(order, task, typed, typed.machine)
        return cut_to(learnt, self.room_minutes(typed.machine, order.job.product))

    def room_minutes(self, machine: str, product: str | None) -> float:
        """The longest run of a product that can be planned on a machine."""
        if (machine, product) not in self._rooms:
            if len(self._rooms) >= MOST_MODES_KEPT:
                self._rooms = {}
            room = room_minutes(self.scenario, self.machines[machine], product)
            self._rooms[machine, product] = room
        return self._rooms[machine, product]

    def _learnt_mode(self, order: Order, task: Task, typed: Mode, machine: str) -> Mode:
        """The typed mode is kept too, so that no other object can take its id."""
        key = id(typed), machine, task.key
        if key not in self._modes:
            if len(self._modes) >= MOST_MODES_KEPT:
                self._modes = {}
            here = (
                typed if typed.machine == machine else typed.model_copy(update={"machine": machine})
            )
            learnt = self.learnt.mode(
                here, order.job.product, task.number, order.job.quantity, order.operation(task).id
            )
            self._modes[key] = typed, learnt
        return self._modes[key][1]

    def mode_in_use(self, order: Order, task: Task) -> Mode:
        """The mode that a task is planned in, or runs in: on whichever machine it really is."""
        typed = order.operation(task).modes[task.slot.mode]
        return self._learnt_mode(order, task, typed, task.machine or typed.machine)

    def mode_on(self, order: Order, task: Task, machine: str) -> Mode:
        """The mode in which a task would run on this machine."""
        modes = order.operation(task).modes
        planned = modes[task.slot.mode]
        typed = next((mode for mode in (planned, *modes) if mode.machine == machine), planned)
        return self._learnt_mode(order, task, typed, machine)

    def work(self, key: Key | None) -> Work | None:
        """An open task with its order."""
        task = self.state.book.task(key) if key else None
        return (self.state.book.orders[task.job], task) if task else None

    def running(self, machine: str) -> Work | None:
        """The known task on a machine."""
        run = self.state.machines[machine].run
        return self.work(run.task) if run else None

    def load_of(self, order: Order, task: Task) -> tuple[str, str, float] | None:
        """What the operations that are planned as one load have in common."""
        mode = order.operation(task).modes[task.slot.mode]
        if mode.recipe and task.slot.ts and self.machines[mode.machine].batch_capacity:
            return mode.machine, mode.recipe, task.slot.ts
        return None

    def load_members(self, order: Order, task: Task) -> list[Work]:
        """The waiting operations that are planned as one load with a task, if it is in a load."""
        load = self.load_of(order, task)
        return (
            [work for work in self.state.book.waiting() if self.load_of(*work) == load]
            if load
            else []
        )

    def predecessors(self, order: Order, task: Task) -> list[Work]:
        """The open operations that a task waits for directly."""
        if task.number > 1:
            return [(order, order.tasks[task.number - 2])]
        others = (self.state.book.orders.get(name) for name in order.job.after)
        return [(other, other.tasks[-1]) for other in others if other and other.tasks]

    def finish_ts(self, job_id: str) -> float | None:
        """When a job was finished, or None while it is not. An unknown one is long done."""
        order = self.state.book.orders.get(job_id)
        if order is None or not order.tasks:
            return self.state.book.finished_ts.get(job_id, 0.0)
        return order.tasks[-1].finished_ts if order.is_finished else None

    def job_free_ts(self, order: Order, task: Task) -> float | None:
        """From when a task's part is there, or None while the work before it is not done."""
        before = [each for _, each in self.predecessors(order, task)]
        if any(each.state != "done" for each in before):
            return None
        ends = [each.finished_ts for each in before]
        release_ts = self.timebase.ts(order.job.release)
        if task.number == 1:
            finished_ts = self.state.book.finished_ts
            ends += [release_ts, *(finished_ts.get(name, 0.0) for name in order.job.after)]
        return max(ends) + order.operation(task).min_wait_minutes * 60

    def doubted(self) -> set[Key]:
        """The operations that we take to be waiting, though a recent run may have been theirs."""
        return {
            key
            for record in self.state.machines.values()
            for run in (record.run, *record.earlier[-2:])
            if run and len(run.guesses) > 1
            for key, weight in run.guesses
            if key and key != run.task and weight >= DOUBTED_SHARE * run.guesses[0][1]
        }

    def blur_seconds(self, machine: str) -> float:
        """How far off the start or end of a run may be, as the machine's meter shows it."""
        rhythm, meter = self.state.machines[machine].rhythm, self.state.ledger.meters.get(machine)
        gap_seconds = min(*meter.gaps_seconds, 600.0) if meter and not meter.on_change else 0.0
        return 20 + gap_seconds + rhythm.pause_seconds / 2

    @property
    def notice_seconds(self) -> float:
        """How long the line may take to read a change."""
        return max(self.settings.notice_seconds, self.state.punctuality.reading_seconds)

    @property
    def patience_minutes(self) -> float:
        return self.state.punctuality.patience_seconds / 60

    def is_working_time(self, machine: str, ts: float) -> bool:
        """Whether a run that is under way works at `ts`, or is paused for a break."""
        calendar = self.calendars[machine]
        return calendar.rule != "pause" or calendar.is_open(ts)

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

    def holds_its_reading(self, meter_name: str) -> bool:
        """Whether a meter's silence means that nothing has changed."""
        on_change = self.state.ledger.meter(meter_name).on_change
        return on_change or self.learnt.reports_on_change(meter_name)

    def sees(self, machine: str, now_ts: float) -> bool:
        """Whether the machine's meter is fresh, and can tell its work from its rest."""
        lowest_kw, highest_kw = self.state.machines[machine].work_kw
        distinct = bool(lowest_kw) or not highest_kw
        return distinct and self.reading_kw(machine, now_ts) is not None

    def idle_kw(self, machine: str) -> float:
        """What a machine should draw when it idles now."""
        after = self.state.machines[machine].idle_after_kw
        return self.machines[machine].idle_kw if after is None else after

    def _off_below_kw(self, machine: str, share: float) -> float | None:
        off_kw = self.machines[machine].off_kw
        saving_kw = self.idle_kw(machine) - off_kw
        return off_kw + share * saving_kw if saving_kw > 0.05 else None

    def looks_off(self, machine: str, kw: float) -> bool | None:
        """Whether `kw` is a machine that is off, or None if its off and idle power are alike.

        Unless it should be off, it takes a lower reading: a thermostat at rest draws little too.
        """
        should_be = self.state.machines[machine].switch.state != "on"
        below_kw = self._off_below_kw(machine, 0.25 if should_be else 0.1)
        return None if below_kw is None else kw < below_kw

    def machine_state(self, machine: str, now_ts: float) -> MachineState:
        """The best estimate of what a machine is doing. It never justifies a turn-off."""
        record, activity = self.state.machines[machine], self.activity[machine]
        if record.down_ts is not None:
            return "down"
        if record.run is not None:
            return "working"
        if record.switch.state == "off" and not record.switch.ignored:
            ready_ts, restart_seconds = record.switch.ready_ts, restart_of(self.machines[machine])
            return "warming" if ready_ts and now_ts >= ready_ts - restart_seconds else "off"
        kw = self.reading_kw(machine, now_ts)
        if kw is None:
            return "unknown"
        if kw > max(activity.busy_above_kw, 1.15 * record.rhythm.pulse[0]):
            return "warming" if now_ts < record.explained_ts else "working"
        return "off" if self.looks_off(machine, kw) else "idle"

    def clock(self, ts: float, now_ts: float) -> str:
        """A time for people: local, and with its day unless that is today."""
        zone = self.timebase.zone
        time, today = datetime.fromtimestamp(round(ts), zone), datetime.fromtimestamp(now_ts, zone)
        return f"{time:%H:%M}" if time.date() == today.date() else f"{time:%a %d %b %H:%M}"


def restart_of(machine: Machine) -> float:
    """The seconds that a machine takes to warm up."""
    return machine.turn_off.minutes * 60 if machine.turn_off else 0.0
