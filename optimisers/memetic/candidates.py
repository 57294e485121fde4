"""Turns starts and modes into a candidate: its turn-offs, its harm and its cost."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from optimisers.kernels.shop import Shop
from optimisers.kernels.structs import ints
from optimisers.kernels.timelines.layout import Layout
from optimisers.kernels.timelines.load import Load, Totals, cost_of, harm_of
from optimisers.kernels.timelines.timeline import Timeline, lay_out, review_turn_offs
from optimisers.kernels.timelines.usage import Usage
from twin.model.arrays import NEVER, Ints
from twin.model.schedule import Off, Schedule

JUDGING_WORK = 400
"""About what `judge` takes for each operation."""


class Candidate(NamedTuple):
    """A schedule that breaks no rule, and what it comes to."""

    harm: float
    cost: float
    start: Ints
    mode: Ints
    policy: Ints
    """Per node, when the gap after it is used for a turn-off."""
    finish: int

    @property
    def rank(self) -> tuple[float, float]:
        """Lower is better. Differences that are only rounding do not count."""
        return round(self.harm, 6), float(f"{round(self.cost, 10):.11g}")


def new_timeline(shop: Shop) -> Timeline:
    """An empty timeline."""
    nodes, steps = shop.size + shop.machines, shop.horizon + 1 if shop.shaped else 1
    rows, limits, pauses = shop.charges.rows, shop.shared_limits, _most_pauses(shop)
    unpowered = len(shop.unpowered_since) and len(shop.unpowered_since) + 2 * (nodes + pauses)
    spans = 2 * (len(shop.segment_kw) + 3 * nodes + 2 * pauses + unpowered)
    edges = 2 * spans if shop.shaped else 0
    notes = spans * np.diff(limits.first_feeder).max(initial=0) + 2 * len(limits.need_row)
    notes += 2 * (pauses + nodes) * np.diff(limits.first_need).max(initial=0)
    usage = Usage(
        limits=limits,
        room=limits.room.copy(),
        amount=np.zeros(notes),
        **{name: ints(notes) for name in ("row", "since", "until")},
    )
    load = Load(
        shop=shop,
        totals=Totals(peaks=np.zeros(rows)),
        usage=usage,
        kw=np.zeros(shop.horizon + 1),
        energy=np.zeros(len(shop.interval_limit)),
        crest_energy=np.zeros(rows),
        crest_energy_cost=np.zeros(rows),
        is_stale=ints(rows),
        edge_step=ints(edges),
        edge_kw=np.zeros(edges),
        jump_kw=np.zeros(steps),
        jump_bits=ints(steps // 64 + 1),
        run_since=ints(2 * steps),
        run_until=ints(2 * steps),
        run_kw=np.zeros(2 * steps),
        old_energy=np.zeros(2 * steps),
    )
    return Timeline(
        shop=shop,
        load=load,
        trial=_new_layout(nodes),
        kept=_new_layout(nodes),
        kept_totals=Totals(peaks=np.zeros(rows)),
        touched=ints(nodes),
        is_touched=ints(nodes),
        recent_offs=ints(nodes + len(shop.earlier_offs)),
        is_reviewed=ints(shop.machines),
    )


def _most_pauses(shop: Shop) -> int:
    """Each closing of a machine pauses one run at most."""
    calendars = shop.calendars
    tables = calendars.closes_at.reshape(-1, shop.horizon + 1)
    closings = 1 + np.count_nonzero(np.diff(tables) > 1, axis=1)
    return int(closings.max(initial=0) * calendars.pauses.sum())


def _new_layout(nodes: int) -> Layout:
    names = "start end mode machine before after policy gap_until setters off ready forced joined"
    return Layout(gap_kw=np.zeros(nodes), **{name: ints(nodes) for name in names.split()})


def judge(line: Timeline, start: Ints, mode: Ints, policy: Ints | None = None) -> Candidate:
    """Lay a schedule out on `line`, and choose its turn-offs."""
    shop, trial = line.shop, line.trial
    start, mode = start[: shop.size].copy(), mode[: shop.size].copy()
    trial.start[: shop.size], trial.mode[: shop.size] = start, mode
    trial.policy[:] = 0 if policy is None else policy
    lay_out(line, np.argsort(start, kind="stable"))
    review_turn_offs(line)
    totals = line.kept_totals
    harm, cost = harm_of(totals), cost_of(shop, totals)
    return Candidate(harm, cost, start, mode, trial.policy.copy(), totals.makespan)


def to_schedule(line: Timeline, candidate: Candidate) -> Schedule:
    """A candidate with its turn-offs written out."""
    judge(line, candidate.start, candidate.mode, candidate.policy)
    return kept_schedule(line)


def kept_schedule(line: Timeline) -> Schedule:
    """The schedule that a timeline holds."""
    kept, size = line.kept, line.shop.size
    nodes = np.flatnonzero(kept.off >= 0)
    spans = zip(
        *(each[nodes].tolist() for each in (kept.machine, kept.off, kept.ready)), strict=True
    )
    offs = [Off(machine, off, None if ready == NEVER else ready) for machine, off, ready in spans]
    offs.sort(key=lambda off: off[:2])
    return Schedule(kept.start[:size].copy(), kept.mode[:size].copy(), tuple(offs))
