"""Where a machine's energy went, so that none of it is dropped in silence."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from twin.learning.readings import Held
from twin.learning.states import spans
from twin.learning.states.rests import SPELL_SECONDS
from twin.model.arrays import Flags, Floats

_DAY_SECONDS = 86_400
_KEPT_DAYS = 90
_DETAILED_DAYS = 2


class Tally(NamedTuple):
    """The energy of the stretch that ends at `end_ts`. What is not named here was drawn at rest."""

    end_ts: float
    kwh: float
    run_kwh: float
    unknown_kwh: float
    """Drawn in no run, and not at rest or in a restart."""


def tallies(held: Held, runs: Floats, unknown: Flags, until_ts: float) -> list[Tally]:
    """Cut wherever a scan may resume: at each hour, and at the start of each of `runs`."""
    first = int(held.index(held.edges[-1:] - _KEPT_DAYS * _DAY_SECONDS)[0])
    held, unknown = held.since_step(first), unknown[first:]
    first_ts, until_ts = float(held.edges[0]), min(until_ts, float(held.edges[-1]))
    hours = np.arange(first_ts // SPELL_SECONDS + 1, until_ts / SPELL_SECONDS) * SPELL_SECONDS
    cuts = np.unique(np.concatenate(([first_ts, until_ts], hours, runs[:, 0])))
    cuts = cuts[(cuts >= first_ts) & (cuts <= until_ts)]
    old = cuts < until_ts - (_DETAILED_DAYS + 1) * _DAY_SECONDS
    cuts = cuts[~old | (cuts % _DAY_SECONDS == 0) | (cuts == first_ts)]
    in_run = spans.steps_in(held, spans.union(runs))
    kwh = held.seconds * held.kw.clip(0) / 3600
    parts = [held.total(kwh * own, cuts).round(5) for own in (True, in_run, unknown & ~in_run)]
    return [Tally(*row) for row in np.column_stack((cuts[1:], *parts)).tolist() if row[1] > 0]


def compacted(rows: list[Tally]) -> list[Tally]:
    """The last days as they are, and before them one row a day."""
    today = rows[-1].end_ts // _DAY_SECONDS if rows else 0
    kept: list[Tally] = []
    for row in rows:
        day = row.end_ts // _DAY_SECONDS
        if day < today - _KEPT_DAYS:
            continue
        if kept and day <= today - _DETAILED_DAYS and kept[-1].end_ts // _DAY_SECONDS == day:
            sums = (round(a + b, 5) for a, b in zip(row[1:], kept[-1][1:], strict=True))
            kept[-1] = Tally(row.end_ts, *sums)
        else:
            kept.append(row)
    return kept
