"""Reads the `supply`, `jobs` and `prices` topics."""

from __future__ import annotations

import hashlib
from typing import Any

from connectors.mqtt import values
from connectors.mqtt.faults import Rejected, shown
from connectors.mqtt.prices import read_prices
from twin.control.inputs import Curtailment, Input, JobChange, Withdrawal
from twin.errors import InputError
from twin.model.base import validate
from twin.model.scenario import Scenario

NOTICES_PER_SECOND, NOTICES_AT_ONCE = 100, 10_000
MOST_CURTAILMENTS_PER_MESSAGE = 1000
MOST_JOB_OBJECTS, MOST_JOB_VALUES = 50_000, 250_000
"""Some 20,000 operations in one message. Checking them holds up the readings behind."""
FURTHEST_START_SECONDS = 366 * 86_400
MESSAGES_REMEMBERED = 2000
"""The broker repeats a retained message on every connection, when later ones may have undone it."""
_LIMITS = ("limit_kw", "demand_limit_kw")


class _Allowance:
    """A token bucket."""

    def __init__(self) -> None:
        self._left, self._ts = float(NOTICES_AT_ONCE), 0.0

    def spend(self, count: int, now_ts: float) -> None:
        earned = max(0.0, now_ts - self._ts) * NOTICES_PER_SECOND
        self._left, self._ts = min(NOTICES_AT_ONCE, self._left + earned), now_ts
        if self._left < count:
            raise Rejected("too_fast", f"more than {NOTICES_PER_SECOND} notices a second")
        self._left -= count


class NoticeReader:
    """Each topic has an allowance of its own, so a flood of jobs never hides a curtailment."""

    def __init__(self, scenario: Scenario) -> None:
        self.heard: tuple[str, ...] = ()
        """Digests of the messages that were taken, the latest last."""
        self._zone = scenario.zone
        self._supply_allowance, self._jobs_allowance = _Allowance(), _Allowance()
        self._prices_allowance = _Allowance()

    def supply(self, payload: bytes, retained: bool, now_ts: float) -> list[Input]:
        """One curtailment or withdrawal, or a list of them: all or none."""
        if retained and self._is_repeat(payload):
            return []
        document = values.parse_json(payload)
        items = document if isinstance(document, list) else [document]
        if len(items) > MOST_CURTAILMENTS_PER_MESSAGE:
            raise Rejected("too_large", f"more than {MOST_CURTAILMENTS_PER_MESSAGE} curtailments")
        notices = [self._curtailment(item, retained, now_ts) for item in items]
        self._supply_allowance.spend(len(notices), now_ts)
        self._remember(payload)
        return notices

    def jobs(self, payload: bytes, retained: bool, now_ts: float) -> list[Input]:
        """Jobs to add and to cancel. The controller checks them against the plant."""
        if retained and self._is_repeat(payload):
            return []
        if payload.count(b"{") > MOST_JOB_OBJECTS or payload.count(b",") > MOST_JOB_VALUES:
            cause = f"more than {MOST_JOB_OBJECTS:,} objects or {MOST_JOB_VALUES:,} values"
            raise Rejected("too_large", f"{cause}; send the jobs in several messages")
        document = values.parse_json(payload)
        if not isinstance(document, dict) or not ("add" in document or "cancel" in document):
            raise Rejected("malformed", "expected an object with `add` or `cancel`")
        cancel = [values.name(one, "an id to cancel") for one in _listed(document.get("cancel"))]
        try:
            # One by one, so that the first bad job ends the work.
            add = [
                validate(JobChange, {"add": [job]}).add[0] for job in _listed(document.get("add"))
            ]
            change = JobChange(add=add, cancel=[id_ for id_ in cancel if id_])
        except InputError as error:
            raise Rejected("bad_value", str(error)) from None
        except RecursionError:
            raise Rejected("bad_value", "a job is nested too deeply") from None
        self._jobs_allowance.spend(1, now_ts)
        self._remember(payload)
        return [change]

    def prices(self, payload: bytes, retained: bool, now_ts: float) -> list[Input]:
        """A day-ahead series: all of it or none."""
        if retained and self._is_repeat(payload):
            return []
        prices = read_prices(values.parse_json(payload), self._zone, now_ts)
        self._prices_allowance.spend(NOTICES_PER_SECOND, now_ts)
        self._remember(payload)
        return [prices]

    def _is_repeat(self, payload: bytes) -> bool:
        if known := _digest(payload) in self.heard:
            self._remember(payload)
        return known

    def _remember(self, payload: bytes) -> None:
        digest = _digest(payload)
        others = [each for each in self.heard if each != digest]
        self.heard = (*others[1 - MESSAGES_REMEMBERED :], digest)

    def _curtailment(self, keys: Any, retained: bool, now_ts: float) -> Input:
        if not isinstance(keys, dict):
            raise Rejected("malformed", f"expected an object, not {shown(keys)}")
        id_ = values.name(keys.get("id"), "`id`")
        from_ts, to_ts = (self._time(keys, key) for key in ("from", "to"))
        if keys.get("withdraw") is True:
            if id_ is None and (from_ts is None or to_ts is None):
                raise Rejected("bad_value", "a withdrawal needs `id`, or `from` and `to`")
            return Withdrawal(id=id_, from_ts=from_ts, to_ts=to_ts)
        if to_ts is None:
            raise Rejected("bad_time", "a curtailment needs `to`")
        if from_ts is None:
            if retained and to_ts <= now_ts:
                raise Rejected("retained", "this curtailment is over")
            from_ts = now_ts
        if to_ts <= from_ts:
            raise Rejected("bad_time", "`to` must be after `from`")
        if from_ts > now_ts + FURTHEST_START_SECONDS:
            raise Rejected("bad_time", "`from` is more than a year ahead")
        limits = {
            key: values.number(keys[key], f"`{key}`")
            for key in _LIMITS
            if keys.get(key) is not None
        }
        if not limits or not all(0 <= kw <= values.LARGEST_KW for kw in limits.values()):
            cause = f"expected `limit_kw` or `demand_limit_kw` from 0 to {values.LARGEST_KW:g}"
            raise Rejected("bad_value", cause)
        names = {"id": id_, "feeder": values.name(keys.get("feeder"), "`feeder`")}
        return validate(Curtailment, {"from_ts": from_ts, "to_ts": to_ts, **names, **limits})

    def _time(self, keys: dict[str, Any], key: str) -> float | None:
        if keys.get(key) is None:
            return None
        ts = values.edge(keys[key], key, self._zone)
        if not values.EARLIEST_TS <= ts <= values.LATEST_TS:
            cause = f"`{key}` must be ISO 8601 or epoch seconds, in the years 2000 to 2999"
            raise Rejected("bad_time", f"{cause}, not {shown(keys[key])}")
        return ts


def _digest(payload: bytes) -> str:
    return hashlib.sha256(payload).hexdigest()[:16]


def _listed(value: Any) -> list[Any]:
    if value is None:
        return []
    return value if isinstance(value, list) else [value]
