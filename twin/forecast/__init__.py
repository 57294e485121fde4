"""The load that a schedule may draw, given how much its runs vary. Only `forecast` loads numba."""

from twin.forecast.bands import Forecast
from twin.forecast.sampling import DEFAULT_KW_SPREAD, DEFAULT_MINUTES_SPREAD, forecast

__all__ = ["DEFAULT_KW_SPREAD", "DEFAULT_MINUTES_SPREAD", "Forecast", "forecast"]
