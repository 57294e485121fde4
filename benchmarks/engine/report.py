"""The results as tables, and as a plot of quality against time."""

from __future__ import annotations

import math
from collections.abc import Sequence
from pathlib import Path
from statistics import geometric_mean
from typing import Any

import numpy as np

Result = dict[str, Any]
_ENGINE, _RIVAL = "#1b6ca8", "#d9730d"


def engine_objective(result: Result) -> float:
    """Infinity for no feasible plan."""
    objective = result["engine"][-1][1]
    return math.inf if objective is None else float(objective)


def _rival(result: Result) -> tuple[float, str, list[Any]]:
    """CP-SAT's best objective, with the worker count and the curve that gave it."""
    curves = result["cpsat"].items()
    runs = [(min(value for _, value in curve), str(n), curve) for n, curve in curves if curve]
    return min(runs, key=lambda run: run[0], default=(math.inf, "", []))


def row_of(result: Result) -> str:
    """One instance, as a row of a Markdown table."""
    rival, workers, _ = _rival(result)
    values = (result["record"] or math.inf, engine_objective(result), rival)
    cells = (f"{value:,.6g}" if value < math.inf else "" for value in values)
    return f"| {result['name']} | {' | '.join(cells)} | {workers} |"


def _groups(results: Sequence[Result]) -> dict[str, list[Result]]:
    names = dict.fromkeys(result["group"] for result in results)
    return {name: [result for result in results if result["group"] == name] for name in names}


def tables(results: Sequence[Result]) -> str:
    """A table for each set, and a line that sums it up."""
    lines = []
    for name, group in _groups(results).items():
        lines += ["", f"{name}, {group[0]['seconds']:g} s", ""]
        lines += ["| Instance | Record | Engine | CP-SAT | Its workers |", "|---|--:|--:|--:|--:|"]
        lines += [*map(row_of, group), ""]
        recorded = [result for result in group if result["record"]]
        for solver, objective in (("Engine", engine_objective), ("CP-SAT", lambda r: _rival(r)[0])):
            ratios = [objective(result) / result["record"] for result in recorded]
            if ratios := [ratio for ratio in ratios if 0 < ratio < math.inf]:
                lines.append(
                    f"{solver} against {len(ratios)} records: mean {np.mean(ratios) - 1:+.2%}, "
                    f"worst {max(ratios) - 1:+.2%}, geometric mean {geometric_mean(ratios):.3f}, "
                    f"{sum(ratio <= 1.00005 for ratio in ratios)} matched or beaten."
                )
        pairs = [(engine_objective(r), _rival(r)[0]) for r in group if r["cpsat"]]
        signs = [np.sign(round(ours - theirs, 4)) for ours, theirs in pairs]
        lines.append(
            f"Against CP-SAT: {signs.count(-1)} won, {signs.count(0)} tied, {signs.count(1)} lost."
        )
    return "\n".join(lines)


def plot(results: Sequence[Result], path: Path) -> None:
    """For each set, the mean gap to the best objective that anyone has reached."""
    import matplotlib

    matplotlib.use("Agg")
    from matplotlib import pyplot, ticker

    groups = _groups(results)
    rows = math.ceil(len(groups) / 3)
    figure, panels = pyplot.subplots(rows, 3, figsize=(10, 2.9 * rows), layout="constrained")
    for panel in panels.flat[len(groups) :]:
        panel.remove()
    for panel, (name, group) in zip(panels.flat, groups.items(), strict=False):
        seconds = np.geomspace(0.1, group[0]["seconds"] * 1.02, 120)
        raced = [result for result in group if _rival(result)[2]] or group
        for label, colour, curves in (
            ("engine", _ENGINE, [result["engine"] for result in raced]),
            ("CP-SAT", _RIVAL, [_rival(result)[2] for result in raced]),
        ):
            if all(curves):
                gaps = [_gaps(r, curve, seconds) for r, curve in zip(raced, curves, strict=True)]
                panel.plot(seconds, np.mean(gaps, axis=0), colour, label=label)
        panel.set(title=name, xscale="log", xlabel="seconds", ylabel="% above the best known")
        panel.set_yscale("symlog", linthresh=1)
        panel.set_ylim(bottom=0)
        for axis in (panel.xaxis, panel.yaxis):
            axis.set_major_formatter(ticker.FormatStrFormatter("%g"))
        panel.spines[["top", "right"]].set_visible(False)
        panel.grid(alpha=0.25)
    panels.flat[0].legend(frameon=False)
    figure.savefig(path, dpi=80)


def _gaps(result: Result, curve: list[Any], seconds: Any) -> Any:
    best = min(result["record"] or math.inf, engine_objective(result), _rival(result)[0])
    times, values = np.array([point for point in curve if point[1] is not None]).T
    return 100 * (values[np.maximum(0, np.searchsorted(times, seconds) - 1)] / max(best, 1e-9) - 1)
