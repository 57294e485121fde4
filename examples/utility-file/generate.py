"""Writes meter.csv: four months of a made-up two-shift works, laid out as utilities often do."""

from datetime import date, timedelta
from pathlib import Path

import numpy as np


def main() -> None:
    random, hour = np.random.default_rng(4), np.arange(96) / 4
    rows = ["Date," + ",".join(f"{int(h):02}:{int(h % 1 * 60):02} (kW)" for h in hour)]
    for day in (date(2025, 5, 1) + timedelta(days=n) for n in range(123)):
        kw = random.normal(38, 2, 96)
        if day.weekday() < 5:
            working = (hour >= 6) & (hour < 22)
            kw += working * np.where(hour < 14, 150, 105) * random.normal(1, 0.09, 96)
            for _furnace in range(3):
                for first in random.integers(24, 80, 2):
                    kw[first : first + 3] += [60, 45, 20]
        rows.append(f"{day}," + ",".join(f"{each:.0f}" for each in kw))
    Path(__file__).with_name("meter.csv").write_text("\n".join(rows) + "\n", encoding="utf-8")


if __name__ == "__main__":
    main()
