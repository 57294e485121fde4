"""A backend with a real controller, for a small works whose clock stands still at 06:12."""

import threading

from connectors.storage.state.action_log import Booking
from shopwatt.settings import Configuration
from shopwatt.views.move_preview import preview_move
from shopwatt.views.orders import order_views
from shopwatt.views.plant import plant_view
from shopwatt.web import Action
from shopwatt.web.backend import OpenWork
from tests.shopwatt.web.still_plant import StillPlant
from tests.support.browser import MARKUP
from tests.twin.control.line import Line, planned

ODD = f"<b>J3</b>{MARKUP}"


def works():
    """J1 seems to be running on A. J2 could also run on C, and the third job will be late."""
    first = planned("J1", "A", 5, minutes=40, due=200, product="shaft", quantity=40)
    first["operations"][0]["id"] = "0020"
    first["operations"].append(planned("", "B", 120)["operations"][0] | {"id": "0030"})
    second = planned("J2", "B", 10, kw=40, due=100, product="gear", quantity=12)
    second["operations"][0]["modes"].append({"machine": "C", "minutes": 30, "kw": 40})
    route = [{"modes": [{"machine": "C", "minutes": 10, "minutes_each": 2, "kw": 15}]}]
    line = Line(
        [first, second, planned(ODD, "A", 50, minutes=30, due=60)],
        name="works",
        supply={"limit_kw": 100, "price_per_kwh": [[0, 0.2], [60, 0.4]]},
        tariff={"currency": "EUR"},
        resources=[{"id": "setters", "capacity": 2}],
        feeders=[{"id": "hall", "machines": ["A", "B"], "limit_kw": 90}],
        routings=[{"product": "pin", "operations": route}],
    )
    line.run_to(4)
    line.kw["A"] = 30.0
    line.run_to(12)
    return line


class StillWorks(StillPlant):
    def __init__(self, line=None):
        super().__init__()
        self.line, self._lock = line or works(), threading.RLock()
        self.configuration = Configuration(self.line.scenario)
        self.plans = {plan.revision: plan for plan in self.line.revisions}

    def _asked(self, question):
        with self._lock:
            return question(self.line.controller.situation(self.line.now))

    def jump_to(self, minute):
        with self._lock:
            self.line.minute = minute - 2
            self.line.run_to(minute)

    def now(self):
        return self.line.now

    def view(self):
        return self._asked(plant_view)

    def orders(self):
        return self._asked(order_views)

    def preview(self, pin):
        return self._asked(lambda situation: preview_move(situation, pin))

    def open_work(self):
        return self._asked(OpenWork.of)

    def act(self, notice, actor):
        with self._lock:
            item = notice.event(self.now()) if isinstance(notice, Booking) else notice
            self.line.controller.observe(item, self.now(), by_hand=True)
            self.line.tick()
            self.plans = {plan.revision: plan for plan in self.line.revisions}
            self.done.insert(0, Action(ts=self.now(), actor=actor, notice=notice))
