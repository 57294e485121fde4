"""What shopwatt saved in the demo, against a second plant that nobody controls."""

from __future__ import annotations

from rich import box
from rich.table import Column, Table

from shopwatt.console import out
from shopwatt.simulation.on_broker import take_notice
from simulator.plant import SimulatedPlant
from simulator.scoreboard import Scoreboard
from twin.tariff.wording import money


class Comparison:
    """`uncontrolled` has the same orders, durations and faults as the plant that is steered."""

    def __init__(self, uncontrolled: SimulatedPlant, steered: Scoreboard) -> None:
        self._plant, self._steered = uncontrolled, steered
        self._alone = Scoreboard(uncontrolled.scenario)

    def keep_up(self, now_ts: float, entered: list[object]) -> None:
        plant = self._plant
        for notice in entered:
            take_notice(plant, notice)
        while plant.now_ts < now_ts:
            told = plant.advance(now_ts)
            self._alone.add(told, plant.forget(), plant.now_ts)

    def tell(self) -> str | None:
        """Print the figures, and return what they come to. A loss is told as plainly."""
        boards = self._alone, self._steered
        if not all(board.intervals for board in boards):
            return None
        bills = [board.bill() for board in boards]
        currency = bills[0].currency
        demand = [sum(period.demand_cost for period in each.periods) for each in bills]
        energy = [sum(period.energy_cost for period in each.periods) for each in bills]
        rows = {
            "Quarter hours over the limit": [str(board.breaches) for board in boards],
            "Peak demand": [f"{board.peak_kw:.0f} kW" for board in boards],
            "A month's charge for that peak": [money(cost, currency, 0) for cost in demand],
            "Energy so far": [money(cost, currency, 0) for cost in energy],
            "Operations finished": [str(board.operations) for board in boards],
            "Orders finished late": [str(board.late_jobs) for board in boards],
        }
        columns = (Column(name, justify="right") for name in ("No control", "shopwatt"))
        table = Table("The same orders, under", *columns, box=box.SIMPLE_HEAD)
        for label, cells in rows.items():
            table.add_row(label, *cells)
        out.print(table)
        lower_kw = round(self._alone.peak_kw) - round(self._steered.peak_kw)
        side, verb = ("lower", "saves") if lower_kw >= 0 else ("higher", "costs")
        amount = money(abs(round(demand[0]) - round(demand[1])), currency, 0)
        words = f"The peak is {abs(lower_kw)} kW {side} than with no control"
        words += f", which {verb} {amount} a month."
        out.print(f"{words}\n")
        return words
