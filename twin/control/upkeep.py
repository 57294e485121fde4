"""Keeps the stored state in line with a scenario that may have changed, and with the clock."""

from __future__ import annotations

from collections.abc import Collection

from twin.control.estimate.estimator import Estimator
from twin.control.estimate.facts import Fact
from twin.control.estimate.settling import settle
from twin.control.parameters import CLOCK_STEP_SECONDS, LIVE_SECONDS, STEADY_CLOCK_SECONDS
from twin.control.plan.timetable import Timetable
from twin.control.state import State
from twin.control.supply import LiveSupply
from twin.control.switching.switches import Switches
from twin.control.words import some
from twin.model.changeovers import Setup

_EVERY_SECONDS = 600


class Upkeep:
    def __init__(self, stored: State, timetable: Timetable) -> None:
        self._stored, self._timetable = stored, timetable
        self._last_ts = self._tidied_ts = stored.ledger.counted_ts

    def fit_to(self, machines: Collection[str], now_ts: float) -> str | None:
        """Returns what to tell people, if jobs had to be dropped with a machine."""
        stored, before = self._stored, dict(self._stored.book.orders)
        if stored.machines.keys() <= set(machines):
            return None
        dropped, orders = stored.book.keep_to(machines), stored.book.orders

        def is_unchanged(key: tuple[str, int]) -> bool:
            pair = (book[key[0]].job.operations[key[1] - 1] for book in (before, orders))
            return key[0] in orders and next(pair) is next(pair)

        self._timetable.keep_to(is_unchanged)
        stored.agenda.edit("Machines were removed")
        if not dropped:
            return None
        return (
            f"Jobs were dropped because their machine is gone: {some(dropped, 20)}. Send them "
            "again with another."
        )

    def mind_the_clock(self, estimator: Estimator, supply: LiveSupply, now_ts: float) -> None:
        """Forget what is old, unless the clock has lately jumped: it may jump back."""
        stored, beliefs = self._stored, estimator.beliefs
        passed, self._last_ts = now_ts - self._last_ts, now_ts
        if passed < -CLOCK_STEP_SECONDS:
            estimator.rewind(now_ts)
            self._timetable.rewind(now_ts)
        if (
            not -CLOCK_STEP_SECONDS
            <= passed
            <= LIVE_SECONDS + 3 * beliefs.model.settings.every_seconds
        ):
            stored.jumped_ts = now_ts
        if (
            now_ts < stored.jumped_ts + STEADY_CLOCK_SECONDS
            or 0 <= now_ts - self._tidied_ts < _EVERY_SECONDS
        ):
            return
        self._tidied_ts = now_ts
        settle(beliefs, now_ts)
        orders = stored.book.orders

        def is_open(key: tuple[str, int]) -> bool:
            order = orders.get(key[0])
            settled = order.settled[key[1] - 1 : key[1]] if order else ()
            return bool(
                order and key[1] <= len(order.job.operations) and all(s.presumed for s in settled)
            )

        self._timetable.keep_to(is_open)
        beliefs.model.keep_to(orders)
        supply.record.forget_ended(now_ts - 86_400)


def seed_machines(estimator: Estimator, switches: Switches, now_ts: float) -> None:
    """On the very first run, take each machine's `now` from the scenario."""
    model = estimator.beliefs.model
    for name, machine in model.typed_machines.items():
        if (now := machine.now) is None:
            continue
        family = now.last_family or model.scenario.family_of(now.last_product)
        if now.last_product or family:
            estimator.stored.machines[name].setup = Setup(now.last_product, family)
        since_ts = 1.0 if now.since is None else min(max(1.0, model.timebase.ts(now.since)), now_ts)
        switches.of[name].turned_off_at = [model.timebase.ts(each) for each in now.turned_off_at]
        if now.state == "off":
            estimator.put(Fact("off", since_ts, name).with_id())
        else:
            switches.of[name].on_ts = since_ts
