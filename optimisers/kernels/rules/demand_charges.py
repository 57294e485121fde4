"""Costs that depend on the fullest of some metering intervals."""

from __future__ import annotations

from optimisers.kernels.structs import Struct, inlined
from twin.model.arrays import Floats, Ints


class DemandCharges(Struct):
    """One row for each charge and billing period. Energies are in kW·steps.

    A row's peak is the highest `share` × energy of its intervals.
    """

    rows: int
    intervals: int
    cost: Floats  # per kW·step of the peak
    floor: Floats  # a lower peak is billed as this
    offset: Floats
    opens: Ints  # it is charged only in a plan that covers more steps
    share: Floats  # per row and interval
    since: Ints  # the intervals outside of which its share is 0
    until: Ints


@inlined
def charge_for(charges: DemandCharges, row: int, peak: float, steps: int) -> float:
    """What one row costs in a plan that covers so many steps."""
    if steps <= charges.opens[row]:
        return 0.0
    return charges.offset[row] + charges.cost[row] * max(peak, charges.floor[row])


@inlined
def peak_of(charges: DemandCharges, row: int, energy: Floats, intervals: int) -> float:
    """A row's peak over the first of the intervals."""
    peak, first = 0.0, row * charges.intervals
    for interval in range(charges.since[row], min(intervals, charges.until[row])):
        peak = max(peak, charges.share[first + interval] * energy[interval])
    return peak
