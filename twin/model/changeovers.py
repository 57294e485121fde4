"""Which changeover lies between two runs on a machine."""

from __future__ import annotations

import re
from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from pydantic import Field

from twin.model.arrays import Flags, Ints
from twin.model.base import Amount, Name, Strict
from twin.model.jobs import Job, Need, Operation


class Changeover(Strict):
    """Minutes at idle power directly before a run of `to` that follows a run of `from`.

    Each names a family or a product, and may hold `*`. Of several rules that match, the last
    holds. A rule with `*` never applies within one family, or to one product that has none.
    """

    from_: Name = Field(alias="from")
    to: Name
    minutes: Amount
    needs: list[Need] = Field(default_factory=list)
    """Who sets the machine up. They are held throughout, unless a need gives its `minutes`."""


class Setup(NamedTuple):
    """What a machine is set up for."""

    product: str | None
    family: str | None

    @classmethod
    def of(cls, job: Job, operation: Operation) -> Setup:
        """What a written-out job's operation needs."""
        return cls(job.product, operation.family or job.family)

    @property
    def name(self) -> str | None:
        return self.family or self.product

    def matches(self, pattern: str) -> bool:
        """Whether a rule's `from` or `to` names it."""
        if "*" not in pattern:
            return pattern in self
        return any(
            _wildcard(pattern).fullmatch(name) for name in (self.name or "", self.product or "")
        )


@lru_cache(maxsize=1024)
def _wildcard(pattern: str) -> re.Pattern[str]:
    *parts, last = map(re.escape, pattern.split("*"))
    # Atomic groups keep a pattern with many stars from backtracking.
    return re.compile(parts[0] + "".join(f"(?>.*?{part})" for part in parts[1:]) + f".*{last}")


def changeover_between(
    rules: Sequence[Changeover], before: Setup | None, after: Setup
) -> Changeover | None:
    """The rule that holds between two runs. There is none before a machine's first run."""
    if before is None:
        return None
    number = int(rule_table(rules, [before, after])[0, 1])
    return rules[number - 1] if number else None


def rule_table(rules: Sequence[Changeover], setups: Sequence[Setup]) -> Ints:
    """For each pair of `setups`, the number from 1 of the rule that holds, or 0."""
    kinds: dict[Setup, int] = {}
    kind = np.array([kinds.setdefault(_kind(each), len(kinds)) for each in setups], np.int64)
    differ = kind[:, None] != kind
    named: dict[str, Flags] = {
        pattern: np.array([each.matches(pattern) for each in setups], bool)
        for pattern in {pattern for rule in rules for pattern in (rule.from_, rule.to)}
    }
    table = np.zeros(differ.shape, np.int64)
    for number, rule in enumerate(rules, 1):
        pairs = np.ix_(named[rule.from_], named[rule.to])
        applies = differ[pairs] if "*" in rule.from_ + rule.to else True
        table[pairs] = np.where(applies, number, table[pairs])
    return table


def _kind(setup: Setup) -> Setup:
    """Set-ups of one kind need no changeover from a rule with `*`."""
    return Setup(None, setup.family) if setup.family else setup
