"""The pictures of an assessment, as SVG for the report and as characters for a terminal."""

from __future__ import annotations

import math
from collections.abc import Sequence
from html import escape

import numpy as np

from shopwatt.reports.document import Picture
from shopwatt.wording import number
from twin.model.arrays import Floats
from twin.model.calendar import DAYS
from twin.tariff.bill import Bill
from twin.tariff.local_time import LocalTimes, date_of

WIDTH, LEFT, RIGHT, TOP, BOTTOM = 900, 62, 14, 30, 26
SHADES = 8
_TEXT_SHADES = " ·░▒▓█"
_DURATION_PERCENTS = (0, 0.1, 1, 5, 10, 25, 50, 75, 100)


def bills_picture(bills: Bill) -> Picture:
    """Each period's charges as a stacked bar."""
    parts = {
        "energy": ("Energy", [max(0, each.energy_cost) for each in bills.periods]),
        "demand": ("Demand", [each.demand_cost for each in bills.periods]),
        "fixed": ("Fixed", [max(0, each.fixed_cost + each.minimum_cost) for each in bills.periods]),
    }
    parts = {style: part for style, part in parts.items() if any(part[1])}
    plot = _Plot(230, float(np.sum([costs for _, costs in parts.values()], axis=0).max()))
    marks, count = [plot.scale(bills.currency or "")], len(bills.periods)
    pitch = (WIDTH - LEFT - RIGHT) / count
    for place, period in enumerate(bills.periods):
        x, width, below = LEFT + (place + 0.5) * pitch, min(56, 0.66 * pitch), 0.0
        for style, (_, costs) in parts.items():
            top = plot.y(below + costs[place])
            marks.append(_box(x - width / 2, top, width, plot.y(below) - top, f"{style}-part"))
            below += costs[place]
        if place % math.ceil(count / 13) == 0:
            month, _, year = period.name.rpartition(" ")
            marks.append(_text(x, plot.floor + 17, f"{month[:3]} {year}".strip(), "middle"))
    for place, (style, (name, _)) in enumerate(reversed(parts.items()), 1):
        x = WIDTH - RIGHT - 85 * place
        marks += [_box(x, 5, 12, 12, f"{style}-part"), _text(x + 17, 15, name)]
    return Picture(_svg(plot.height, "Each period’s bill", marks))


def duration_picture(kw: Floats, hours: float, limit_kw: float | None) -> Picture:
    """The load-duration curve, beside its highest twentieth, where the peaks are."""
    ranked = np.sort(kw)[::-1]
    plot, marks = _Plot(250, float(ranked[0])), []
    panels = ((LEFT, 540, 100, "All the time"), (540 + LEFT, WIDTH - RIGHT, 5, "The highest 5 %"))
    for left, right, percent, title in panels:
        shares = np.linspace(0, 1, 300) ** 2
        at = np.minimum(len(kw) - 1, (shares * percent / 100 * len(kw)).astype(int))
        points = zip(left + shares * (right - left), ranked[at], strict=True)
        line = "L".join(f"{x:.1f} {plot.y(y):.1f}" for x, y in points)
        marks += [
            plot.scale("kW", left, right),
            _text(right, 15, title, "end", "strong"),
            f'<path class="under" d="M{left} {plot.floor}L{line}V{plot.floor}z"/>',
            f'<path class="curve" d="M{line}"/>',
        ]
        for step in range(6):
            x, anchor = left + step / 5 * (right - left), "end" if step == 5 else "middle"
            marks.append(_text(x, plot.floor + 17, f"{step * percent // 5} %", anchor))
        if limit_kw is not None:
            y = plot.y(limit_kw)
            marks.append(f'<path class="cap" d="M{left} {y:.1f}H{right}"/>')
            marks.append(_text(right, y - 6, f"Recommended limit, {number(limit_kw)} kW", "end"))
    lines = []
    for share in _DURATION_PERCENTS:
        value = ranked[min(len(kw) - 1, int(share / 100 * len(kw)))]
        bar = "█" * round(40 * value / (ranked[0] or 1))
        time = f"{number(share / 100 * len(kw) * hours)} h"
        lines.append(f" {share:>4g} % {time:>9} {number(value):>8} kW {bar}")
    return Picture(_svg(plot.height, "The load-duration curve", marks), "\n".join(lines))


def heat_picture(opens: LocalTimes, kw: Floats) -> Picture:
    """A column for each day and a row for each hour, shaded by the hour's highest interval."""
    first_day, hour = int(opens.day.min()), opens.minute // 60
    days = int(opens.day.max()) - first_day + 1
    cells = np.full((24, days), -1.0)
    np.maximum.at(cells, (hour, opens.day - first_day), kw)
    step_kw = (float(kw.max()) or 1) / SHADES
    shades = np.where(cells < 0, -1, np.minimum(SHADES - 1, cells // step_kw))
    pitch, row_height = (WIDTH - LEFT - RIGHT) / days, 9
    floor = TOP + 24 * row_height
    marks = [f'<g transform="translate({LEFT} {TOP}) scale({pitch:.5f} {row_height})">']
    for shade in range(SHADES):
        rows, edges = np.nonzero(np.diff(shades == shade, prepend=False, append=False))
        runs = zip(rows[::2], edges[::2], edges[1::2], strict=True)
        path = "".join(f"M{since} {row}H{until}v1H{since}z" for row, since, until in runs)
        marks.append(f'<path class="heat heat-{shade}" d="{path}"/>')
    marks.append("</g>")
    marks += [
        _text(LEFT - 8, TOP + h * row_height + 4, f"{h:02}:00", "end") for h in range(0, 25, 6)
    ]
    dates = [(day, date_of(first_day + day)) for day in range(days)]
    dates = [(day, date) for day, date in dates if date.day == 1] if days > 70 else dates
    for day, date in dates[:: math.ceil(len(dates) / 13)]:
        label = f"{date:%b %Y}" if days > 70 else f"{date:%a} {date.day} {date:%b}"
        if (x := LEFT + day * pitch) < WIDTH - 62:
            marks.append(f'<path class="axis" d="M{x:.1f} {floor}v5"/>')
            marks.append(_text(x, floor + 18, label))
    left = WIDTH - RIGHT - 60 - 22 * SHADES
    marks += [_box(left + 22 * n, 6, 22, 12, f"heat heat-{n}") for n in range(SHADES)]
    marks.append(_text(left - 6, 16, "0", "end"))
    marks.append(_text(left + 22 * SHADES + 6, 16, f"{number(float(kw.max()))} kW"))
    svg = _svg(floor + BOTTOM, "Demand by day and hour", marks)
    return Picture(svg, _week_as_text(opens, kw))


def _week_as_text(opens: LocalTimes, kw: Floats) -> str:
    cell = opens.weekday * 24 + opens.minute // 60
    means = np.bincount(cell, kw, 7 * 24) / np.maximum(1, np.bincount(cell, minlength=7 * 24))
    shades = np.ceil(means / (means.max() or 1) * (len(_TEXT_SHADES) - 1) - 1e-9).astype(int)
    lines = ["     " + "".join(f"{hour:02}:00    " for hour in range(0, 24, 3)).rstrip()]
    for day, row in zip(DAYS, shades.reshape(7, 24), strict=True):
        lines.append(f" {day.title()} " + "".join(_TEXT_SHADES[shade] * 3 for shade in row))
    key = f" The mean week is shown here, from · for the least to █ for {number(means.max())} kW."
    return "\n".join([*lines, key])


class _Plot:
    """A vertical scale from 0 to a round figure above `highest`."""

    def __init__(self, height: int, highest: float) -> None:
        rough = max(highest, 1e-3) / 5
        unit = 10.0 ** math.floor(math.log10(rough))
        self.step = next(unit * each for each in (1, 2, 2.5, 5, 10) if unit * each >= rough)
        self.steps = max(1, math.ceil(highest / self.step))
        self.height, self.floor = height, height - BOTTOM

    def y(self, value: float) -> float:
        return self.floor - value / (self.step * self.steps) * (self.floor - TOP)

    def scale(self, unit: str, left: float = LEFT, right: float = WIDTH - RIGHT) -> str:
        marks = [_text(left - 8, 15, unit, "end")]
        for value in np.arange(self.steps + 1) * self.step:
            y, style = self.y(value), "grid" if value else "axis"
            marks.append(f'<path class="{style}" d="M{left} {y:.1f}H{right}"/>')
            marks.append(_text(left - 8, y + 4, number(value), "end"))
        return "".join(marks)


def _svg(height: int, title: str, marks: Sequence[str]) -> str:
    opening = f'<svg viewBox="0 0 {WIDTH} {height}" role="img" aria-label="{escape(title)}">'
    return f"{opening}{''.join(marks)}</svg>"


def _text(x: float, y: float, words: str, anchor: str = "start", style: str = "") -> str:
    place = f'x="{x:.1f}" y="{y:.1f}" text-anchor="{anchor}"'
    return f'<text {place} class="{style}">{escape(words)}</text>'


def _box(x: float, y: float, width: float, height: float, style: str) -> str:
    size = f'width="{width:.1f}" height="{max(0, height):.1f}"'
    return f'<rect class="{style}" x="{x:.1f}" y="{y:.1f}" {size}/>'
