"""A plant on a virtual clock: telemetry and notices come out, schedules and commands go in."""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Callable, Iterable
from functools import partial

from simulator.plant.bookings import Bookings
from simulator.plant.dispatcher import FloorDispatcher, load_of
from simulator.plant.levers import SimulatedLevers
from simulator.plant.logbook import Logbook, Ran
from simulator.plant.meters import MeterFault, PlantMeters
from simulator.plant.queues import Queues
from simulator.plant.safety import Unsafe, danger
from simulator.plant.script import Breakdown, Happening, UnplannedRun, drawn_script
from simulator.plant.station import Station, Task
from simulator.plant.switching import obey
from simulator.plant.truth import DrawnTruth, Truth, shuffled
from simulator.results import Downtime
from simulator.settings import SimulationSettings
from simulator.trace import Trace
from twin.control.inputs import Capacity, Input, JobChange, Noticed
from twin.control.messages import Command, MachineSchedule, Message, Revision, Setpoint, Shed
from twin.model.scenario import Scenario
from twin.telemetry import SITE, Ack, Event, EventType, feeder_meter

Gate = Callable[[Station, Task, float], bool]
"""An interlock: may this machine begin this work, or warm up for it, at this time?"""

_REMEMBERED_COMMANDS = 1000


class SimulatedPlant:
    """A seeded plant. Time jumps from one change to the next, so a quiet hour costs nothing."""

    def __init__(
        self,
        scenario: Scenario,
        settings: SimulationSettings,
        *,
        now_ts: float | None = None,
        truth: Truth | None = None,
        script: Iterable[Happening] | None = None,
    ) -> None:
        """`scenario.start` must be set."""
        self.scenario, self.settings = scenario, settings
        self.now_ts = scenario.timebase.ts(0) if now_ts is None else now_ts
        self.truth = truth or DrawnTruth(scenario, settings)
        self.log = Logbook()
        self.gate: Gate | None = None
        self.reading_seconds: float | None = settings.reading_seconds
        """None: the meters say nothing, for a run that needs no readings."""
        slow = settings.chosen("slow_meters", shuffled(scenario.machines, settings.seed, "slow"))
        self._feeders = {
            feeder_meter(feeder.id): (feeder.machines, self.truth.feeder_base(feeder))
            for feeder in (scenario.feeders if settings.feeder_meters else ())
        }
        names = [*(machine.id for machine in scenario.machines), SITE, *self._feeders]
        self._meters = PlantMeters(names, slow, settings)
        self.stations = {
            machine.id: Station(
                machine,
                partial(self.truth.resting, machine),
                self.truth.restart_kwh(machine),
                self._meters.by_name[machine.id],
                scenario.calendar_of(machine),
                scenario.powered_hours(machine),
            )
            for machine in scenario.machines
        }
        self.levers = SimulatedLevers(scenario, self.now_ts)
        self.queues = Queues(scenario, self.stations, self.truth)
        self._dispatcher = FloorDispatcher(scenario, self.stations)
        self._script = iter(
            drawn_script(scenario, settings, self.now_ts) if script is None else script
        )
        self._happening = next(self._script, None)
        self._told: list[Input] = []
        self._starts: dict[Station, tuple[float, Task | None]] = {}
        self._held: set[Station] = set()
        self._changed = list(self.stations.values())
        self._read_ts = -math.inf
        self._answers: dict[str, bool] = {}
        self._bookings = Bookings(settings)
        self._unread: deque[tuple[float, MachineSchedule]] = deque()
        self._other, self._other_until_ts = Trace.flat(0, 0), -math.inf
        self.queues.open(self.now_ts, self.log)
        for station in self.stations.values():
            self._set_up(station)

    @property
    def done(self) -> bool:
        """Whether every job is finished and booked, and the script has ended."""
        busy = self._happening or self.queues.jobs or self.working
        return not busy and self._bookings.next_ts == math.inf

    @property
    def working(self) -> bool:
        return any(station.task for station in self.stations.values())

    def next_change_ts(self) -> float:
        """When something next happens, unless a policy steps in."""
        if self._held:
            return self.now_ts
        return min(self._next_ending_ts(), self._next_start_ts())

    def advance(self, until_ts: float) -> list[Input]:
        """Run to `until_ts`, or to the next notice or breakdown if that is sooner.

        Work that would start at the very instant it stops waits for the next call, so that a
        policy can answer first.
        """
        for station in self._held:
            self._starts.pop(station, None)
        self._held.clear()
        while True:
            urgent = self._end_what_is_due()
            if urgent or self.now_ts >= until_ts:
                break
            self._start_what_is_due()
            ts = max(self.now_ts, min(until_ts, self._next_ending_ts(), self._next_start_ts()))
            self._read_meters(ts)
            self.now_ts = ts
        told, self._told = self._told, []
        return told

    def receive(self, messages: Iterable[Message]) -> None:
        """Take schedules, then commands. The answers come with the next `advance`."""
        messages = list(messages)
        for message in messages:
            if isinstance(message, Revision):
                self.queues.check_off(message, self.log)
            elif isinstance(message, MachineSchedule) and self.settings.follow_schedules:
                self.queues.publish(message, self.log)
                read_ts = self.now_ts + self.settings.schedule_delay_minutes * 60
                self._unread.append((read_ts, message))
        self._read_schedules()
        for message in messages:
            if isinstance(message, Command) and message.machine in self.stations:
                self._answer(message, self.stations[message.machine])
            elif isinstance(message, Setpoint | Shed):
                self.levers.obey(message, self.now_ts)

    def change_jobs(self, change: JobChange) -> None:
        """Take new and cancelled orders. A weighty one with no schedule jumps the queues."""
        self.queues.change(change, self.now_ts, self.log)
        self._wake_starved()
        self._starts.clear()

    def change_capacity(self, notice: Capacity) -> None:
        """Take word that a resource has more or fewer, as when someone is off sick."""
        self._dispatcher.crews.change(notice, self.now_ts)
        self._starts.clear()

    def forget(self) -> Logbook:
        """Hand over the logbook and drop the past, so that the plant can run for ever."""
        for station in self.stations.values():
            station.forget(self.now_ts)
        self.levers.forget()
        log, self.log = self.log, Logbook()
        return log

    def _set_up(self, station: Station) -> None:
        now, ts = station.machine.now, self.scenario.timebase.ts
        if now is not None:
            station.idle_after_kw = now.idle_kw
            station.off_times = sorted(map(ts, now.turned_off_at))
        station.rest(self.now_ts)
        if now is not None and now.state == "off":
            station.turn_off(self.now_ts, None)
            station.off_times[-1] = -math.inf if now.since is None else ts(now.since)
            self._tell(station, "off")
        elif now is not None and now.since is not None:
            station.on_ts = ts(now.since)

    def _read_schedules(self) -> None:
        while self._unread and self._unread[0][0] <= self.now_ts:
            self.queues.follow(self._unread.popleft()[1], self.now_ts, self.log)
            self._starts.clear()

    def _tell(self, station: Station, kind: EventType, task: Task | None = None) -> None:
        if task is None:
            self._bookings.happen(Event(station.machine.id, self.now_ts, kind))
        elif task.booked:
            self._bookings.happen(task.event(kind, self.now_ts))
        self._told += self._bookings.entered(self.now_ts)
        self._note_change(station)

    def _foresee(self, task: Task, kind: EventType, ts: float) -> None:
        if task.booked:
            self._bookings.foresee(task.event(kind, ts), self.now_ts)

    def _note_change(self, station: Station) -> None:
        self._starts.pop(station, None)
        if station.task and (following := station.task.following) and following.feeder:
            self.queues.hand_over(station)
            self._reconsider([self.stations[following.mode.machine]])
        if self.scenario.resources:
            self._dispatcher.crews.recount()
            self._reconsider(self.stations.values())
        if station not in self._changed:
            self._changed.append(station)

    def _reconsider(self, stations: Iterable[Station]) -> None:
        for station in stations:
            if station not in self._held:
                self._starts.pop(station, None)

    def _next_ending_ts(self) -> float:
        ts = min(self._bookings.next_ts, self._happening.ts if self._happening else math.inf)
        if self._unread:
            ts = min(ts, self._unread[0][0])
        for station in self.stations.values():
            ts = min(ts, station.until_ts, station.down_until_ts or ts)
        return ts

    def _next_start_ts(self) -> float:
        return min((self._start_of(each)[0] for each in self.stations.values()), default=math.inf)

    def _start_of(self, station: Station) -> tuple[float, Task | None]:
        if station not in self._starts:
            self._starts[station], ts = (math.inf, None), self.now_ts
            if station.down_until_ts is None and station.state in ("idle", "off"):
                ts = max(ts, station.earliest_restart_ts) if station.state == "off" else ts
                self._starts[station] = self._dispatcher.next_start(station, ts)
        return self._starts[station]

    def _end_what_is_due(self) -> bool:
        """Returns whether something happened that a policy should hear of at once."""
        ts, urgent = self.now_ts, False
        self._told += self._bookings.entered(ts)
        self._read_schedules()
        for station in self.stations.values():
            if station.down_until_ts is not None and station.down_until_ts <= ts:
                station.repair(ts)
                self._tell(station, "up")
                urgent = True
            if station.until_ts <= ts:
                self._move_on(station)
        while self._happening and self._happening.ts <= ts:
            self._happen(self._happening)
            self._happening, urgent = next(self._script, None), True
        return urgent

    def _move_on(self, station: Station) -> None:
        ts, name = self.now_ts, station.machine.id
        if station.state == "working" and (until_ts := _last_pieces_ts(station)) > ts + 1e-3:
            station.starve(ts, until_ts)
            self._note_change(station)
        elif station.state == "working":
            for place, task in enumerate(station.finish(ts)):
                assert task.run is not None
                self.queues.finished(task)
                span = task.start_ts, ts, task.run, place > 0, task.changeover_seconds
                self.log.ran.append(Ran(task.job, task.number, name, *span))
                self._tell(station, "finished", task)
                if task.following:
                    self._reconsider([self.stations[task.following.mode.machine]])
                else:
                    self._reconsider(self.stations.values())
            self._wake_starved()
        elif station.state == "off":
            station.warm(ts)
            self._note_change(station)
        else:
            station.on_ts = ts
            station.rest(ts)
            self.log.turn_offs.append(
                Downtime(machine=name, from_ts=station.off_times[-1], to_ts=ts)
            )
            self._tell(station, "on")

    def _wake_starved(self) -> None:
        for station in self.stations.values():
            if station.task and station.until_ts == math.inf and station.down_until_ts is None:
                station.until_ts = max(self.now_ts, _last_pieces_ts(station))

    def _happen(self, happening: Happening) -> None:
        ts, what = self.now_ts, happening.what
        if isinstance(what, MeterFault):
            self._meters.by_name[what.meter].fail(what, ts)
        elif isinstance(what, UnplannedRun):
            self.change_jobs(JobChange(add=[what.job]))
            task = self.queues.jobs[what.job.id][0]
            task.booked, task.expedited = False, True
        elif isinstance(what, Breakdown):
            station = self.stations[what.machine]
            if station.down_until_ts is None:
                self._tell(station, "down")
            station.break_down(ts, what.until_ts)
            self._note_change(station)
            self.log.breakdowns.append(
                Downtime(machine=what.machine, from_ts=ts, to_ts=what.until_ts)
            )
        else:
            if isinstance(what, JobChange):
                self.change_jobs(what)
            elif isinstance(what, Capacity):
                self.change_capacity(what)
            self.log.notices.append(Noticed(ts, what))
            self._told.append(what)

    def _start_what_is_due(self) -> None:
        ts, due = self.now_ts, []
        for station in self.stations.values():
            start_ts, task = self._start_of(station)
            if task and start_ts <= ts:
                due.append((station, task))
        due.sort(
            key=lambda each: (not each[1].cannot_wait, -each[1].job.weight, each[1].planned_ts)
        )
        for station, task in due:
            start_ts, still = self._start_of(station)
            if still is not task or start_ts > ts:
                continue  # Another start has just taken its crew.
            if station.state == "idle" and (rule := station.setters_for(task)):
                station.change_over(task, rule, ts)
                self._note_change(station)
            elif task.delays.fetch_seconds and task.fetched_ts is None and station.state == "idle":
                station.fetched, task.fetched_ts = task, ts + task.delays.fetch_seconds
                self._foresee(task, "started", task.fetched_ts)
                del self._starts[station]
            elif self.gate and not task.resumes and not self.gate(station, task, ts):
                self._held.add(station)
                self._starts[station] = math.inf, None
                self.log.moved.add(task.key)
            elif station.state == "off":
                station.warm(ts)
                self._note_change(station)
            else:
                run = self.truth.run(task.job, task.number, task.mode)
                station.start(load_of(station, task, ts), run, ts)
                for member in station.load:
                    if not member.resumes:
                        self._tell(station, "started", member)
                    self._foresee(member, "finished", station.until_ts)
                self._note_change(station)

    def _read_meters(self, until_ts: float) -> None:
        """The readings from now until just before `until_ts`, in which no state changes."""
        period, ts = self.reading_seconds, self.now_ts
        if period is None or until_ts <= ts:
            return
        tick = math.ceil(ts / period)
        if self._changed and tick * period > ts + 1e-3 and ts > self._read_ts + 1e-3:
            self._read(ts, self._changed)
        self._changed = []
        while tick * period < until_ts:
            self._read(tick * period, self.stations.values())
            tick += 1

    def _read(self, ts: float, stations: Iterable[Station]) -> None:
        true_kw = {name: station.kw(ts) for name, station in self.stations.items()}
        asked = {station.machine.id: true_kw[station.machine.id] for station in stations}
        if self.settings.main_meter:
            if ts >= self._other_until_ts:
                self._other_until_ts = ts + 86_400
                self._other = self.truth.other(ts, self._other_until_ts)
            asked[SITE] = sum(true_kw.values()) + self._other.now(ts) - self.levers.taken_off_kw(ts)
        for name, (machines, base) in self._feeders.items():
            asked[name] = sum(true_kw[machine] for machine in machines) + base.now(ts)
        self._read_ts = ts
        self._told += self._meters.read(ts, asked) + self.levers.read(ts)

    def _answer(self, command: Command, station: Station) -> None:
        """Obey a command once, however often it is delivered."""
        if command.id not in self._answers:
            self._answers[command.id] = self._obey(command, station)
            if len(self._answers) > _REMEMBERED_COMMANDS:
                del self._answers[next(iter(self._answers))]
        if self.settings.acknowledgements:
            self._told.append(Ack(command.machine, command.id, self._answers[command.id]))

    def _obey(self, command: Command, station: Station) -> bool:
        ts, before = self.now_ts, station.state
        if ts > command.expires_ts:
            return False
        starts = self.queues.published_starts(command.machine)
        if cause := danger(command, station, ts, starts if self.settings.follow_schedules else ()):
            self.log.unsafe.append(Unsafe(ts, command, cause))
            return False
        accepted = obey(command, station, ts, self.settings)
        if station.state != before:
            self._tell(station, "off")
        return accepted


def _last_pieces_ts(station: Station) -> float:
    """When a run that takes transfer batches can be done with the last of them."""
    task = station.task
    if task is None or task.feeder is None:
        return -math.inf
    if task.feeder.end_ts == math.inf:
        return math.inf
    if task.run and not task.run.pauses:
        return task.supplied_ts + task.tail_seconds
    return station.calendar.working_spans(task.supplied_ts, task.tail_seconds)[-1][1]
