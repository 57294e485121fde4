"""The mean load of each metering interval, worked out once so that a month draws at once."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping

import numpy as np

from connectors.storage import Store
from connectors.storage.state.folder import StateFolder
from connectors.storage.state.records import Records
from twin.learning.readings import Held, metering_of
from twin.model.arrays import Floats
from twin.model.scenario import Scenario
from twin.model.series import supply_series
from twin.model.timebase import interval_start
from twin.telemetry import SITE, History

_SLICE_SECONDS = 86_400
_CHARTED = "charted_in"


def demand(
    history: History,
    scenario: Scenario,
    since_ts: float,
    until_ts: float,
    reports_on_change: Callable[[str], bool],
    chart: Callable[[Mapping[str, Floats], Floats], None] | None = None,
) -> Iterator[list[tuple[float, float]]]:
    """The start and mean kW of each interval with readings that closed in the range, day by day.

    The load is the main meter's, else the machines' with the scenario's base and generation.
    `chart` is given that load and each machine's, with the intervals' edges.
    """
    series, minutes = supply_series(scenario), scenario.supply.demand_minutes
    metered = set(history.machines())

    def means(machine: str, edges: Floats) -> Floats:
        power = history.power(machine, edges[0], edges[-1]) if machine in metered else None
        if power is None or not len(power.ts):
            return np.full(len(edges) - 1, np.nan)
        metering = metering_of(power)._replace(on_change=reports_on_change(machine))
        return Held(power, metering, edges[-1]).means(edges)

    while len(edges := _edges(since_ts, until_ts, minutes, scenario)) > 1:
        kw = means(SITE, edges)
        wanted = scenario.machines if chart or np.isnan(kw).any() else ()
        if by_machine := {machine.id: means(machine.id, edges) for machine in wanted}:
            machines = np.array([*by_machine.values()])
            at_minutes = (edges - scenario.timebase.ts(0.0)) / 60
            other = series["base_kw"].mean(at_minutes) - series["generation_kw"].mean(at_minutes)
            summed = np.where(np.isnan(machines).all(0), np.nan, np.nansum(machines, 0) + other)
            kw = np.where(np.isnan(kw), summed, kw)
        kw, known = np.maximum(kw, 0), ~np.isnan(kw)
        if chart:
            chart({SITE: kw, **by_machine}, edges)
        yield list(zip(edges[:-1][known].tolist(), kw[known].tolist(), strict=True))
        since_ts = float(edges[-1])


def chart_earlier_demand(store: Store, folder: StateFolder, minutes: int) -> None:
    """Once: give the store the site's intervals from before it was charted, as after an upgrade."""
    if folder.get(_CHARTED) != store.place:
        ts, kw = Records(folder).demand(-np.inf, np.inf)
        edges = np.union1d(ts, ts + 60 * minutes)
        means = np.full(len(edges), np.nan)
        means[np.searchsorted(edges, ts)] = kw
        store.write_intervals({SITE: means[:-1]}, edges)
        folder.put(_CHARTED, store.place)


def _edges(since_ts: float, until_ts: float, minutes: int, scenario: Scenario) -> Floats:
    edges = [interval_start(since_ts, minutes, scenario.zone)]
    while edges[-1] - edges[0] < _SLICE_SECONDS:
        # Half an interval more, because a change of the clocks can make one longer or shorter.
        edge = interval_start(edges[-1] + minutes * 90, minutes, scenario.zone)
        edge = edge if edge > edges[-1] else edges[-1] + minutes * 60
        if edge > until_ts:
            break
        edges.append(edge)
    return np.array(edges, dtype=float)
