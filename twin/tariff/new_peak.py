"""Whether to warn that the open metering interval is about to raise the demand charge.

It needs only the main meter, so its words ask for a lower load and do not say how.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime

from twin.tariff.account import Threshold
from twin.tariff.rates import Rates
from twin.tariff.wording import money, period_name

RECENT_SECONDS = 180
"""Over how long the power that is expected to go on is best averaged."""
EARLY_MARGIN = 0.25
"""How far over the level a projection must be as an interval opens. It shrinks to 0 by the end."""
FIRST_DAYS_MARGIN = 0.25
"""While nothing says what peak is usual, only a jump of this share is worth a warning."""
LAST_SECONDS = 30


@dataclass(frozen=True)
class PeakWarning:
    until_ts: float
    """When the interval closes."""
    level_kw: float
    projected_kw: float
    drop_kw: float | None
    """By how much the load must fall from now on. None when the level is already passed."""
    minutes_left: float
    cost: float
    """What the period's bill rises by if the load goes on."""
    message: str


def peak_warning(
    rates: Rates,
    thresholds: Sequence[Threshold],
    opened_ts: float,
    now_ts: float,
    drawn_kwh: float,
    recent_kw: float,
    warned: bool = False,
    present_kw: float | None = None,
) -> PeakWarning | None:
    """The warning that is due now, if any.

    `recent_kw` is the mean power expected for the rest of the interval. With `present_kw`, the two
    count alike in whether to warn, so that a step shows early and one burst does not, and the
    figures are for the higher. Once `warned`, any projection over the level keeps the warning.
    """
    length = rates.interval_minutes * 60
    left = min(length, opened_ts + length - now_ts)
    if left <= (0 if warned else LAST_SECONDS):
        return None
    present_kw = recent_kw if present_kw is None else present_kw
    so_far_kw = drawn_kwh * 3600 / length
    likely_kw = so_far_kw + max(0.0, (recent_kw + present_kw) / 2) * left / length
    projected_kw = max(likely_kw, so_far_kw + present_kw * left / length)
    margin = 0.0 if warned else EARLY_MARGIN * (left / length) ** 2
    passed = [each for each in thresholds if likely_kw > _alarm_kw(each) * (1 + margin) + 1e-6]
    if not passed:
        return None
    savable = [each for each in passed if each.level_kw > so_far_kw]
    subject = min(savable or passed, key=lambda each: each.level_kw)
    cost = sum(each.cost_of(projected_kw) for each in thresholds)
    drop_kw = (projected_kw - subject.level_kw) * length / left if savable else None
    closes = f"{datetime.fromtimestamp(opened_ts + length, rates.zone):%H:%M}"
    minutes = math.ceil(left / 60 - 1e-6)
    rest = "the last minute" if minutes == 1 else f"the remaining {minutes} minutes"
    amount = money(cost, rates.currency)
    message = f"The interval that ends at {closes} is heading for {_kw(projected_kw)}, above "
    message += f"{_level_in_words(subject)}. "
    if drop_kw is None:
        still = cost - sum(each.cost_of(so_far_kw) for each in thresholds)
        message += (
            f"It is too late to stay below that. At this load the demand charge rises by {amount}, "
            f"of which {money(still, rates.currency)} depends on {rest}."
        )
    else:
        message += (
            f"Lower the load by {_kw(drop_kw, up=True)} for {rest}, "
            f"or the demand charge rises by {amount}."
        )
    if months := max(each.ratchet_months for each in passed):
        message += f" The ratchet may also raise the next {months} months' bills."
    until_ts = opened_ts + length
    return PeakWarning(until_ts, subject.level_kw, projected_kw, drop_kw, left / 60, cost, message)


def _alarm_kw(threshold: Threshold) -> float:
    if threshold.usual_kw is None:
        return threshold.level_kw * (1 + FIRST_DAYS_MARGIN) or math.inf
    return max(threshold.level_kw, threshold.usual_kw) or math.inf


def _level_in_words(threshold: Threshold) -> str:
    level, period = _kw(threshold.level_kw), period_name(threshold.period)
    words = {
        "peak": f"the peak of {level} so far in {period}",
        "ratchet": f"the {level} that the ratchet bills in {period}",
        "target": f"the target of {level} for {period}",
    }[threshold.basis]
    return words if threshold.name == "Demand at any time" else f"{words} ({threshold.name})"


def _kw(kw: float, up: bool = False) -> str:
    scale = 1 if kw >= 20 else 10
    rounded = (math.ceil(kw * scale - 1e-9) if up else round(kw * scale)) / scale
    return f"{rounded:,.{scale // 10}f} kW"
