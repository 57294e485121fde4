"""Three factory machines: "working" from power alone, against their "automatic" label."""

from __future__ import annotations

import csv
from collections.abc import Iterator
from datetime import datetime
from pathlib import Path

import numpy as np

from benchmarks.learning.report import line
from twin.history import MemoryHistory
from twin.learning import Learner
from twin.model.scenario import Scenario
from twin.telemetry import PowerSeries

_AUTOMATIC = 2


def report(folder: Path) -> Iterator[str]:
    with (folder / "three-machines-2022.csv").open(encoding="utf-8") as file:
        rows = list(csv.DictReader(file))
    for asset in sorted({row["asset"] for row in rows}):
        own = {datetime.fromisoformat(r["ts"]).timestamp(): r for r in rows if r["asset"] == asset}
        ts = np.array(sorted(own))
        kw, status = (
            np.array([float(own[each][key]) for each in ts]) for key in ("power_avg", "status")
        )
        learner = Learner(Scenario())
        learner.refresh(MemoryHistory({asset: PowerSeries(ts, kw)}), ts[-1] + 3600)
        edges = np.array([run[1:3] for run in learner.runs()]).ravel()
        labelled = status == _AUTOMATIC
        always = max(labelled.mean(), 1 - labelled.mean())
        said = edges.searchsorted(ts, "right") % 2 == 1
        hits = np.sum(said & labelled)
        yield line(
            f"machine {asset}",
            f"accuracy {np.mean(said == labelled):.1%} (commonest label {always:.1%}), "
            f"precision {hits / max(1, said.sum()):.1%}, recall {hits / labelled.sum():.1%}",
        )
