"""What one machine's meter has shown lately: bursts above its resting power, and the dips between.

A thermostat makes bursts too. Together with the dip after it, such a pulse averages to the
machine's idle power, and that is how it is told from work.
"""

from __future__ import annotations

from bisect import bisect_left
from collections import deque
from dataclasses import dataclass, field
from statistics import median

MARK_SECONDS = 10
MARKS_KEPT = 200
BURSTS_KEPT = 40
FLICKER_SECONDS = 20
"""A shorter dip is part of its burst, and a shorter burst is no work."""
LONGEST_PULSE_SECONDS = 600
LONGEST_CYCLE_SECONDS = 1500
PULSES_KEPT = 5


@dataclass(slots=True)
class Rhythm:
    """How a machine's power comes and goes when nothing begins or ends."""

    pulses: list[tuple[float, float]] = field(default_factory=list)
    """The kW and seconds of its latest pulses at rest."""
    pause_seconds: float = 0.0
    """The longest dip within its latest runs."""
    echo_seconds: float = 0.0
    """The longest stretch within its latest runs that looked like the opening of a run."""

    @property
    def pulse(self) -> tuple[float, float]:
        """The kW and seconds of a usual pulse at rest; zeros if it has none."""
        if not self.pulses:
            return 0.0, 0.0
        kw, seconds = zip(*self.pulses, strict=True)
        return median(kw), median(seconds)


@dataclass(slots=True)
class Burst:
    """A stretch above the resting power. Energies are running totals in kW·seconds."""

    since_ts: float
    since_energy: float
    until_ts: float | None = None
    until_energy: float = 0.0
    is_pulse: bool | None = None
    """None until the dip after it has shown."""


class Activity:
    """Is fed readings in order of time. It lives in memory, and begins anew after a restart."""

    def __init__(self, rhythm: Rhythm) -> None:
        self.rhythm = rhythm
        self.idle_kw = self.rest_below_kw = self.busy_above_kw = 0.0
        self.bursts: deque[Burst] = deque(maxlen=BURSTS_KEPT)
        self.marks: deque[tuple[float, float]] = deque(maxlen=MARKS_KEPT)
        """Times some ten seconds apart, each with the energy so far."""
        self.first_ts: float | None = None
        self.ts = self.kw = self._energy = 0.0
        self._burst: Burst | None = None
        self._pulse_kw = self._pulse_seconds = 0.0

    def tune(self, idle_kw: float, work_kw: float) -> None:
        """Set the level that counts as busy. Small pulses stay below it, and large ones do not."""
        above_idle_kw = max(0.0, work_kw - idle_kw)
        band_kw = max(0.05, min(0.3 * idle_kw, 0.5 * above_idle_kw or idle_kw))
        self.idle_kw, self.rest_below_kw = idle_kw, idle_kw + band_kw
        self._pulse_kw, self._pulse_seconds = self.rhythm.pulse
        if 1.1 * self._pulse_kw < idle_kw + 0.4 * above_idle_kw:
            self.rest_below_kw = max(self.rest_below_kw, 1.1 * self._pulse_kw)
            self._pulse_kw = self._pulse_seconds = 0.0
        self.busy_above_kw = max(self.rest_below_kw, idle_kw + 0.08 * above_idle_kw)

    def feed(self, ts: float, kw: float) -> None:
        if self.first_ts is None or ts < self.ts:
            self.first_ts, self.ts, self._burst = ts, ts, None
            self.bursts.clear()
            self.marks.clear()
        self._energy += self.kw * (ts - self.ts)
        self.ts, self.kw = ts, kw
        if not self.marks or ts - self.marks[-1][0] >= MARK_SECONDS - 1:
            self.marks.append((ts, self._energy))
        if kw > self.busy_above_kw:
            if self._burst is None:
                self._rise(ts)
        elif self._burst is not None:
            self._burst.until_ts, self._burst.until_energy, self._burst = ts, self._energy, None

    def _rise(self, ts: float) -> None:
        last = self.bursts[-1] if self.bursts else None
        if last and not last.is_pulse and ts - (last.until_ts or ts) < FLICKER_SECONDS:
            last.until_ts = last.is_pulse = None
        else:
            last = Burst(ts, self._energy)
            self.bursts.append(last)
        self._burst = last

    @property
    def rising_ts(self) -> float | None:
        """When the burst that is under way began."""
        return self._burst.since_ts if self._burst else None

    def find_pulses(self) -> None:
        """Judge the bursts whose dip has lasted long enough to tell."""
        until = self.ts, self._energy
        for burst in reversed(self.bursts):
            if burst.is_pulse is not None:
                break
            if burst.until_ts is not None:
                self._judge(burst, *until, final=burst is not self.bursts[-1])
            until = burst.since_ts, burst.since_energy

    def _judge(self, burst: Burst, dip_end_ts: float, dip_end_energy: float, final: bool) -> None:
        assert burst.until_ts is not None
        seconds, cycle_seconds = burst.until_ts - burst.since_ts, dip_end_ts - burst.since_ts
        dip_energy = dip_end_energy - burst.until_energy
        if seconds > LONGEST_PULSE_SECONDS or cycle_seconds > LONGEST_CYCLE_SECONDS:
            burst.is_pulse = False
        elif (
            seconds > 0
            and 0 < dip_energy < 0.85 * self.idle_kw * (dip_end_ts - burst.until_ts)
            and dip_end_energy - burst.since_energy <= 1.25 * self.idle_kw * cycle_seconds
        ):
            burst.is_pulse = True
            if burst.since_ts != self.first_ts:
                pulse = round((burst.until_energy - burst.since_energy) / seconds, 3), seconds
                self.rhythm.pulses = [*self.rhythm.pulses[1 - PULSES_KEPT :], pulse]
        elif final:
            burst.is_pulse = False

    def work_since(self, ts: float) -> list[Burst]:
        """The bursts that reach past `ts`, and are longer or higher than a pulse."""
        found = []
        for burst in reversed(self.bursts):
            ended = burst.until_ts is not None
            until_ts = burst.until_ts if burst.until_ts is not None else self.ts
            if ended and until_ts <= ts:
                break
            seconds = until_ts - burst.since_ts
            energy = (burst.until_energy if ended else self._energy) - burst.since_energy
            longer = seconds > 1.3 * self._pulse_seconds + MARK_SECONDS
            if (
                not burst.is_pulse
                and seconds >= FLICKER_SECONDS
                and (longer or energy > 1.25 * self._pulse_kw * seconds)
            ):
                found.append(burst)
        return found[::-1]

    def mean_kw(self, since_ts: float, until_ts: float) -> float:
        """The mean power between two times, as far back as the marks reach."""
        since_ts = max(since_ts, self.marks[0][0]) if self.marks else until_ts
        if until_ts - since_ts < 1:
            return self.kw
        return (self._energy_at(until_ts) - self._energy_at(since_ts)) / (until_ts - since_ts)

    def _energy_at(self, ts: float) -> float:
        if ts >= self.ts:
            return self._energy + self.kw * (ts - self.ts)
        marks, place = self.marks, bisect_left(self.marks, (ts,))
        after = marks[place] if place < len(marks) else (self.ts, self._energy)
        before = marks[max(0, place - 1)]
        share = (ts - before[0]) / (after[0] - before[0]) if after[0] > before[0] else 0.0
        return before[1] + share * (after[1] - before[1])

    def stretches(self, since_ts: float) -> list[tuple[float, float, float]]:
        """The start, end and mean kW of each stretch between marks that ends after `since_ts`."""
        found, after = [], None
        for mark in reversed(self.marks):
            if after is not None:
                found.append((mark[0], after[0], (after[1] - mark[1]) / (after[0] - mark[0])))
            if mark[0] <= since_ts:
                break
            after = mark
        return found[::-1]
