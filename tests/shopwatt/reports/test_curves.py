import numpy as np
import pytest

from shopwatt.reports import curves
from shopwatt.reports.curves import Capped
from shopwatt.wording import number


def test_a_curve_has_a_point_for_each_change_and_a_gap_where_no_limit_holds():
    capped = Capped.of(1000, 60, [5, 5, 9, 9, 4], [None, None, 8, 8, 8])
    assert capped.curve()["x"].tolist() == [1000, 1120, 1240, 1300]
    assert capped.curve()["y"].tolist() == [5, 9, 4, np.inf]
    assert capped.limit()["y"].tolist() == [np.inf, 8, np.inf]
    assert capped.breaches() == [[1120, 1240]]
    assert Capped.of(0, 60, [5], [None]).limit() is None


def test_thinning_a_long_curve_keeps_its_peak_and_its_lowest_limit(monkeypatch):
    monkeypatch.setattr(curves, "MOST_POINTS", 100)
    kw = np.random.default_rng(1).uniform(10, 90, 5003).round(1)
    capped = Capped(0, 60, kw, kw + 5)
    assert len(capped.curve()["x"]) <= 101
    assert capped.curve()["y"][:-1].max() == kw.max()
    assert capped.limit()["y"].min() == pytest.approx(kw.min() + 5)


def test_numbers_keep_their_zeros_and_lose_their_dust():
    values = [100, 1234.5, 12.04, 0.004, -0.0001, -2.5, None]
    assert list(map(number, values)) == ["100", "1,234", "12", "0.004", "0", "−2.5", "–"]
