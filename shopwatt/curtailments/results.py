"""What an account of past curtailments holds, as `--json` and the API give it."""

from __future__ import annotations

from pydantic import BaseModel, ConfigDict


class _Result(BaseModel):
    model_config = ConfigDict(frozen=True, use_attribute_docstrings=True)


class Lateness(_Result):
    """The jobs that met a curtailment, as they ran and as a replay with no control runs them."""

    jobs: int
    delayed_jobs: int
    longest_delay_minutes: float
    later_jobs: int
    """Those whose delay lies beyond their due time."""
    tardiness_minutes: float
    """The sum of the delays beyond the due times."""


class CurtailmentAccount(_Result):
    """One past curtailment. None stands for what is not known."""

    from_ts: float
    to_ts: float
    feeder: str | None
    limit_kw: float | None
    demand_limit_kw: float | None
    kept: bool | None
    excess_kw: float
    """The most by which a minute's or a metering interval's mean was over its limit."""
    kwh: float | None
    baseline_kwh: float | None
    cut_kwh: float | None
    baseline_days: int
    baseline_scale: float
    error_days: int
    """On how many ordinary days the baseline was tried."""
    error_kwh: float | None
    """Its mean error on those days, whatever the sign."""
    error_share: float | None
    bias_kwh: float | None
    """By how much it was too high, on average."""
    lateness: Lateness | None = None
    curves_from_ts: float
    load_kw: list[float | None]
    """One value for each minute."""
    baseline_kw: list[float | None]


class CurtailmentAccounts(_Result):
    """Past curtailments, the latest first."""

    name: str
    timezone: str
    rules: list[str] = []
    """How the baseline, its error and the lateness are made."""
    curtailments: list[CurtailmentAccount] = []
    notes: list[str] = []
