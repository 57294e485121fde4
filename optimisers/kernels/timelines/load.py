"""The site's load step by step, and what it costs, changed a few spans at a time and undone."""

from __future__ import annotations

from optimisers.kernels.lanes import trailing_zeros
from optimisers.kernels.rules.demand_charges import charge_for, peak_of
from optimisers.kernels.shop import Shop
from optimisers.kernels.structs import Struct, inlined, kernel
from optimisers.kernels.timelines.usage import Usage, clear_usage, note_use, undo_uses
from twin.model.arrays import Floats, Ints


class Totals(Struct):
    """Sums over a schedule, from which its cost and harm follow."""

    makespan: int
    steps: int  # how many the figures cover
    linear_cost: float  # every term that is a plain sum over operations and gaps
    overdue: float  # the harm of deadlines and waits
    spilt_cost: float  # gives back what `linear_cost` credits for load below zero
    kw_sum: float
    kw_squares: float
    excess: float  # the harm of all limits, in kW·steps
    peak_kw: float
    peaks: Floats  # per row of the demand charges
    crest_cost: float  # no part of the objective: see Load.crest_kw


class Load(Struct):
    """The load of the schedule on trial. It is 0 past the steps that the figures cover."""

    shop: Shop
    totals: Totals
    usage: Usage
    work: int
    kw: Floats  # before it is clipped at zero
    energy: Floats  # per interval, in kW·steps

    # A peak falls only when all its equals do. Charging for what lies above a level just under
    # it rewards each step towards that.
    crest_kw: float
    crest_kw_cost: float
    crest_energy: Floats  # per row of the demand charges
    crest_energy_cost: Floats

    # Changes that are noted but not yet made: from each step on, so many kW more.
    edges: int
    edge_step: Ints
    edge_kw: Floats
    jump_kw: Floats  # the same by step, while they are being made
    jump_bits: Ints

    # Changes that were made, to undo them.
    runs: int
    run_since: Ints
    run_until: Ints
    run_kw: Floats
    old_energy: Floats  # per run, of its interval
    peak_is_stale: int
    is_stale: Ints  # the same per row of the demand charges


@inlined
def copy_totals(shop: Shop, source: Totals, target: Totals) -> None:
    """Make `target` the same as `source`."""
    target.makespan, target.steps = source.makespan, source.steps
    target.linear_cost, target.overdue = source.linear_cost, source.overdue
    target.spilt_cost, target.excess = source.spilt_cost, source.excess
    target.kw_sum, target.kw_squares = source.kw_sum, source.kw_squares
    target.peak_kw, target.crest_cost = source.peak_kw, source.crest_cost
    for row in range(shop.charges.rows):
        target.peaks[row] = source.peaks[row]


@inlined
def cost_of(shop: Shop, totals: Totals) -> float:
    """The objective."""
    mean_kw, charged = totals.kw_sum / max(1, totals.steps), 0.0
    for row in range(shop.charges.rows):
        charged += charge_for(shop.charges, row, totals.peaks[row], totals.steps)
    return (
        totals.linear_cost
        + totals.spilt_cost
        + shop.makespan_cost * totals.makespan
        + shop.variance_cost * (totals.kw_squares / max(1, totals.steps) - mean_kw * mean_kw)
        + shop.peak_cost * totals.peak_kw
        + charged
    )


@inlined
def harm_of(totals: Totals) -> float:
    """The checker's harm, in steps rather than minutes."""
    return totals.excess + totals.overdue


@inlined
def note_span(
    load: Load, machine: int, since: int, until: int, kw: float, cost_per_step: float
) -> None:
    """Note that a machine draws `kw` more over a span, and add the linear part of its cost."""
    shop = load.shop
    if shop.has_shared_limits and kw != 0:
        limits = shop.shared_limits
        for feeder in range(limits.first_feeder[machine], limits.first_feeder[machine + 1]):
            note_use(load.usage, limits.feeder_row[feeder], since, until, kw)
    rate = shop.rate_before[until] - shop.rate_before[since]
    load.totals.linear_cost += kw * (rate + cost_per_step * (until - since))
    if shop.shaped and kw != 0 and since != until:
        edge = load.edges
        load.edge_step[edge], load.edge_kw[edge] = since, kw
        load.edge_step[edge + 1], load.edge_kw[edge + 1] = until, -kw
        load.edges = edge + 2


@inlined
def _raise_interval(load: Load, interval: int, energy: float) -> None:
    shop, totals = load.shop, load.totals
    old, limit = load.energy[interval], shop.interval_limit[interval]
    new = old + energy
    load.energy[interval] = new
    totals.excess += max(0.0, new - limit) - max(0.0, old - limit)
    for row in range(shop.charges.rows):
        share, level = (
            shop.charges.share[row * shop.charges.intervals + interval],
            load.crest_energy[row],
        )
        crest = max(0.0, share * new - level) - max(0.0, share * old - level)
        totals.crest_cost += load.crest_energy_cost[row] * crest
        if share * new < share * old >= totals.peaks[row]:
            load.is_stale[row] = 1
        totals.peaks[row] = max(totals.peaks[row], share * new)


@kernel
def _raise_steps(load: Load, since: int, until: int, kw: float) -> None:
    shop, totals = load.shop, load.totals
    while since < until:
        interval, last = shop.interval_of[since], until
        if shop.metered:
            last = min(until, (interval + 1) * shop.interval_steps - shop.interval_lead)
        more = squares = excess = highest = 0.0
        for step in range(since, last):
            old, new = max(0.0, load.kw[step]), max(0.0, load.kw[step] + kw)
            load.kw[step] += kw
            more += new - old
            squares += new * new - old * old
            excess += max(0.0, new - shop.limit_kw[step]) - max(0.0, old - shop.limit_kw[step])
        if shop.clipped or shop.peak_cost:
            for step in range(since, last):
                old, new = max(0.0, load.kw[step] - kw), max(0.0, load.kw[step])
                totals.spilt_cost += (shop.rate[step] - shop.export_rate[step]) * (new - old - kw)
                crest = max(0.0, new - load.crest_kw) - max(0.0, old - load.crest_kw)
                totals.crest_cost += load.crest_kw_cost * crest
                highest = max(highest, old, new)
            if highest >= totals.peak_kw:
                load.peak_is_stale = 1
        totals.kw_sum += more
        totals.kw_squares += squares
        totals.excess += excess
        run = load.runs
        load.run_since[run], load.run_until[run], load.run_kw[run] = since, last, kw
        load.old_energy[run], load.runs = load.energy[interval], run + 1
        if shop.metered:
            _raise_interval(load, interval, more)
        load.work += 20 + 2 * (last - since)
        since = last


@kernel
def make_changes(load: Load, old_steps: int) -> None:
    """Make the noted changes. Where they cancel, as most of a short shift does, nothing is done."""
    shop, totals = load.shop, load.totals
    first, last = shop.horizon, 0
    for edge in range(load.edges):
        step = load.edge_step[edge]
        load.jump_kw[step] += load.edge_kw[edge]
        load.jump_bits[step >> 6] |= 1 << (step & 63)
        first, last = min(first, step), max(last, step)
    load.work += 5 * load.edges + (max(0, last - first) >> 6)
    load.edges, since, kw = 0, 0, 0.0
    for word in range(first >> 6, (last >> 6) + 1):
        bits, load.jump_bits[word] = load.jump_bits[word], 0
        while bits:
            step = (word << 6) + trailing_zeros(bits)
            bits &= bits - 1
            if load.jump_kw[step] != 0:
                if kw != 0:
                    _raise_steps(load, since, step, kw)
                since, kw = step, kw + load.jump_kw[step]
                load.jump_kw[step] = 0.0
    sign = 1.0 if totals.steps > old_steps else -1.0
    for step in range(min(old_steps, totals.steps), max(old_steps, totals.steps)):
        if shop.other_kw[step] != 0:
            _raise_steps(load, step, step + 1, sign * shop.other_kw[step])
    if load.peak_is_stale and shop.peak_cost:
        peak = 0.0
        for step in range(totals.steps):
            peak = max(peak, load.kw[step])
        totals.peak_kw = peak
        load.work += totals.steps
    for row in range(shop.charges.rows):
        if load.is_stale[row]:
            intervals, load.is_stale[row] = shop.interval_of[totals.steps] + 1, 0
            totals.peaks[row] = peak_of(shop.charges, row, load.energy, intervals)
            load.work += intervals
    load.peak_is_stale = 0


@inlined
def undo_changes(load: Load) -> None:
    """Put the load back as it was before the trial. The caller restores the totals."""
    for run in range(load.runs - 1, -1, -1):
        kw = load.run_kw[run]
        for step in range(load.run_since[run], load.run_until[run]):
            load.kw[step] -= kw
        load.energy[load.shop.interval_of[load.run_since[run]]] = load.old_energy[run]
    if load.shop.has_shared_limits:
        undo_uses(load.usage)
    load.work += 8 * load.runs
    load.runs = load.edges = 0


@kernel
def clear_load(load: Load) -> None:
    """Back to no steps at all: only what the open interval has already drawn."""
    shop, totals = load.shop, load.totals
    for step in range(totals.steps):
        load.kw[step] = 0.0
    for interval in range(shop.interval_of[totals.steps] + 1):
        load.energy[interval] = 0.0
    for row in range(shop.charges.rows):
        totals.peaks[row] = 0.0
    if shop.has_shared_limits:
        clear_usage(load.usage, totals.steps)
    totals.makespan = totals.steps = load.runs = load.edges = 0
    totals.linear_cost = totals.spilt_cost = totals.kw_sum = totals.kw_squares = 0.0
    totals.excess = totals.peak_kw = totals.overdue = totals.crest_cost = 0.0
    _raise_interval(load, 0, shop.drawn)
