"""Power that switches on and off by itself: thermostats, compressors and hand-loaded work."""

from __future__ import annotations

import math
import random

import numpy as np

from simulator.trace import Trace
from twin.model.arrays import Floats

_JITTER = 0.15
"""How far a cycle may begin from its place, as a share of its length."""
_LONGEST_PAUSE_SHARE = 0.4


def cycle_edges(draw: random.Random, since: float, until: float, seconds: float) -> Floats:
    """The edges of cycles of about `seconds` each, which fill the span exactly."""
    cycles = max(1, round((until - since) / seconds))
    inner = [n + draw.uniform(-_JITTER, _JITTER) for n in range(1, cycles)]
    return since + np.array([0, *inner, cycles]) * (until - since) / cycles


def pulsed(mean: Trace, edges: Floats, low_kw: float, high_kw: float) -> Trace:
    """`mean` as a thermostat draws it: full power, then nearly none, with the same energy."""
    kw = mean.means(edges)
    low, high = np.minimum(low_kw, kw), np.maximum(high_kw, kw)
    duty = np.divide(kw - low, high - low, out=np.ones_like(kw), where=high > low)
    return _two_levels(edges, duty, high, low)


def hand_loaded(mean: Trace, edges: Floats, rest_kw: float, pauses: Floats) -> Trace:
    """`mean` with a pause of so many seconds at rest after each piece, and the same energy."""
    kw = mean.means(edges)
    duty, low = 1 - np.minimum(_LONGEST_PAUSE_SHARE, pauses / np.diff(edges)), kw.clip(max=rest_kw)
    return _two_levels(edges, duty, low + (kw - low) / duty, low)


def log_uniform(draw: random.Random, low: float, high: float) -> float:
    """A number between the two, as likely to be near twice the one as near half the other."""
    return math.exp(draw.uniform(math.log(low), math.log(high)))


def _two_levels(edges: Floats, duty: Floats, first_kw: Floats, then_kw: Floats) -> Trace:
    ts = np.column_stack((edges[:-1], edges[:-1] + duty * np.diff(edges))).ravel()
    kw = np.column_stack((first_kw, then_kw)).ravel()
    lasts = np.diff(ts, append=edges[-1]) > 1e-6
    return Trace(ts[lasts], kw[lasts])
