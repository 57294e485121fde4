"""Turns the machines' changeover rules into tables between numbered families."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from twin.model.changeovers import Changeover, Setup, rule_table
from twin.model.compile_rules import compile_needs
from twin.model.grid import Grid, ints
from twin.model.rule_arrays import Changeovers
from twin.model.scenario import Scenario


class ChangeoverTables:
    """Set-ups that no rule tells apart share a number, and machines with equal rules a table."""

    def __init__(self, scenario: Scenario, setups: Sequence[Setup | None], grid: Grid) -> None:
        lists: list[list[Changeover]] = [[]]
        for machine in scenario.machines:
            if machine.changeovers not in lists:
                lists.append(machine.changeovers)
        rules = [rule for own in lists for rule in own]
        patterns = sorted({pattern for rule in rules for pattern in (rule.from_, rule.to)})

        self._numbers: dict[Setup | None, int] = {}
        families: dict[tuple[object, ...], tuple[int, Setup]] = {}
        for setup in filter(None, dict.fromkeys(setups)) if rules else ():
            if any(matched := tuple(map(setup.matches, patterns))):
                key = (setup.family is None, setup.name, matched)
                self._numbers[setup] = families.setdefault(key, (len(families) + 1, setup))[0]

        rule = np.zeros((len(lists), len(families) + 1, len(families) + 1), np.int64)
        earlier = 0
        for row, own in enumerate(lists[1:], 1):
            table = rule_table(own, [setup for _, setup in families.values()])
            rule[row, 1:, 1:] = np.where(table, table + earlier, 0)
            earlier += len(own)
        steps = ints([0, *(grid.up(each.minutes) for each in rules)])[rule]
        in_use = [0, *np.flatnonzero(steps.any(axis=(1, 2))).tolist()]
        rows = (lists.index(machine.changeovers) for machine in scenario.machines)
        self.table_of_machine = ints(in_use.index(row) if row in in_use else 0 for row in rows)
        self.steps = steps[in_use]
        held = [([], 0.0), *((each.needs, each.minutes) for each in rules)]
        self.arrays = Changeovers(rule[in_use], compile_needs(scenario, held, grid))

    def family(self, setup: Setup | None) -> int:
        """The number of a set-up; 0 if no rule names it."""
        return self._numbers.get(setup, 0)
