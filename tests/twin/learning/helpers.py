"""Short ways to learn from a drawn plant."""

import numpy as np

from benchmarks.learning.shifts import FLANGE, MACHINE, SHAFT, START_TS
from twin.history import MemoryHistory
from twin.learning import Learner
from twin.learning.readings import minute_edges
from twin.model.base import validate
from twin.model.scenario import Scenario
from twin.telemetry import PowerSeries

JOB_EVENTS = ("started", "finished")
ALL_EVENTS = (*JOB_EVENTS, "off", "on")
TWO = {"shaft": SHAFT, "flange": FLANGE}


def learner_of(power, events=(), scenario=None):
    learner = Learner(validate(Scenario, scenario or {}))
    learner.refresh(MemoryHistory({MACHINE: power}, events), power.ts[-1] + 3600)
    return learner


def learn(shifts, *kinds, scenario=None):
    events = [event for event in shifts.events if event.type in kinds]
    return learner_of(shifts.power, events, scenario).learnt()


def without(power, since_ts, until_ts):
    keep = (power.ts < since_ts) | (power.ts >= until_ts)
    return PowerSeries(power.ts[keep], power.kw[keep])


def sampled(phases, period_seconds=5, noise=0.02, seed=0):
    """Readings of (seconds, kW) phases, rounded to watts, and the edges of the phases."""
    seconds, kw = np.array(phases, dtype=float).T
    edges = START_TS + np.append(0, np.cumsum(seconds))
    ts = np.arange(edges[0], edges[-1], period_seconds)
    gain = np.random.default_rng(seed).normal(1, noise, len(ts))
    return PowerSeries(ts, (kw[np.searchsorted(edges, ts, "right") - 1] * gain).round(3)), edges


def learner_of_orders(orders, events=None, scenario=None, tracked=()):
    """`orders` are those of one machine. By default its bookings are punctual."""
    history = MemoryHistory(
        {orders.runs[0].machine: orders.power}, orders.events() if events is None else events
    )
    learner = Learner(validate(Scenario, scenario or {}))
    learner.refresh(history, orders.power.ts[-1] + 1, tracked=tracked)
    return learner


def mean_kw(mode):
    return np.average(mode.profile_kw, weights=np.diff(minute_edges(mode.minutes)))
