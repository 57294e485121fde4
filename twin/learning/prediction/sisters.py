"""Finds the machines that are of one kind, so that each learns from the runs of them all."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Mapping, Sequence
from itertools import combinations
from statistics import median

from twin.learning.prediction.pool import ModePredictor
from twin.learning.records import LearntMachine, Profile, Work, typed_kw
from twin.model.scenario import Scenario

_ALIKE_RATIO = 1.25
_MOST_ALTERNATIVES = 30


def typed_sisters(scenario: Scenario) -> dict[str, list[str]]:
    """Machines of one group, and alternatives for an operation whose typed values are alike."""
    found: dict[str, set[str]] = defaultdict(set)
    groups: dict[str | None, set[str]] = defaultdict(set)
    for machine in scenario.machines:
        groups[machine.group].add(machine.id)
    for group, members in groups.items():
        for name in members if group else ():
            found[name] |= members
    choices = {
        tuple((m.machine, m.run_minutes, typed_kw(m)) for m in operation.modes[:_MOST_ALTERNATIVES])
        for _, _, operation in scenario.operations()
        if len(operation.modes) > 1
    }
    for modes in choices:
        for one, other in combinations(modes, 2):
            if _alike(one[1], other[1]) and _alike(one[2], other[2]):
                found[one[0]].add(other[0])
                found[other[0]].add(one[0])
    return {name: sorted(others - {name}) for name, others in found.items()}


class Sisterhood:
    """The pools of a plant.

    Orders that come later are not in the scenario. So machines are also sisters when their work is
    typed at a like power, and they have done the same work or are typed with the same idle power.
    """

    def __init__(self, machines: Mapping[str, LearntMachine], profiles: Sequence[Profile]) -> None:
        self._machines = machines
        self._profiles: dict[str, list[Profile]] = defaultdict(list)
        for profile in profiles:
            self._profiles[profile.machine].append(profile)
        self._works = {
            name: {p.work for p in own if p.product} for name, own in self._profiles.items()
        }
        self._typed_kw = {name: _usual_typed_kw(own) for name, own in self._profiles.items()}
        self._members: dict[tuple[str, Work | None, float], tuple[str, ...]] = {}
        self._pools: dict[tuple[str, ...], ModePredictor] = {}

    def pool(self, machine: str, work: Work, kw: float) -> ModePredictor:
        """The runs that bear on this work, which is typed at `kw`, on this machine."""
        names = self.members(machine, work, kw)
        if names not in self._pools:
            self._pools[names] = ModePredictor(self._profiles_of(names))
        return self._pools[names]

    def members(self, machine: str, work: Work | None = None, kw: float = 0.0) -> tuple[str, ...]:
        """A machine with no typed run yet is known by the `work` and typed `kw` asked about."""
        key = (machine, None, 0.0) if self._typed_kw.get(machine) else (machine, work, kw)
        if key not in self._members:
            works = self._works.get(machine, set()) | ({key[1]} if key[1] else set())
            kw = self._typed_kw.get(machine) or kw
            members = (
                n for n in sorted(self._profiles) if self._are_sisters(machine, works, kw, n)
            )
            self._members[key] = tuple(members)
        return self._members[key]

    def inherit(self, earlier: Sisterhood) -> None:
        """Keep the pools in which no profile has changed. `earlier` may be in use meanwhile."""
        for names, pool in earlier._pools.copy().items():
            if pool.profiles == self._profiles_of(names):
                self._pools[names] = pool

    def _profiles_of(self, names: tuple[str, ...]) -> list[Profile]:
        return [profile for name in names for profile in self._profiles.get(name, [])]

    def _are_sisters(self, machine: str, works: set[Work], kw: float, other: str) -> bool:
        one, two = self._machines.get(machine), self._machines.get(other)
        if machine == other or (two and machine in two.sisters):
            return True
        same_idle = one and two and one.typed_idle_kw == two.typed_idle_kw > 0
        if same_idle and kw and kw == self._typed_kw[other]:
            return True
        return bool(kw) and _alike(kw, self._typed_kw[other]) and bool(works & self._works[other])


def _usual_typed_kw(profiles: Sequence[Profile]) -> float:
    typed = [kw for each in profiles if each.samples and (kw := each.samples[-1].typed_kw)]
    return median(typed) if typed else 0.0


def _alike(one: float, other: float) -> bool:
    return one <= other * _ALIKE_RATIO and other <= one * _ALIKE_RATIO
