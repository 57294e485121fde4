"""Small works in motion, and their optimum by CP-SAT.

The model reads the scenario's document and shares nothing with the product. Times are whole hours.
"""

import itertools
import random
from datetime import date, timedelta

from ortools.sat.python import cp_model

RULES = ("progress", "holidays", "setter", "transfer", "away")
THURSDAY, OPENS, CLOSES, HOURS = date(2026, 3, 5), 6, 22, 24 * 14


def small_works(seed, rules):
    """Three orders of two or three operations on three machines."""
    draw = random.Random(f"{seed} {rules}")
    changeovers = [
        {"from": "*", "to": "*", "minutes": 60, "needs": [{"resource": "setter"}]},
        {"from": "a", "to": "b", "minutes": 180, "needs": [{"resource": "setter"}]},
    ]

    def order(number):
        route = [
            {
                "modes": [
                    {"machine": machine, "minutes": 60 * draw.randint(0, 2), "minutes_each": 60}
                ]
            }
            for machine in draw.sample("XYZ", draw.randint(2, 3))
        ]
        job = {"id": f"J{number}", "quantity": draw.randint(2, 5), "family": "abc"[number]}
        if "transfer" in rules:
            for operation in route[1:]:
                operation["transfer_quantity"] = draw.randint(1, 2)
        if "away" in rules and number:
            place = draw.randint(1, len(route))
            route.insert(place, {"away_days": draw.randint(1, 2)})
            for following in route[place + 1 : place + 2]:
                following.pop("transfer_quantity", None)
        if "progress" in rules and not number:
            route[1].pop("transfer_quantity", None)
            machine = route[0]["modes"][0]["machine"]
            job["progress"] = [{"operation": 1, "started": -60, "machine": machine, "done": 1}]
        return job | {"due": 60 * draw.randint(0, 12), "weight": number + 1, "operations": route}

    days = ["mon", "tue", "wed", "thu", "fri"]
    return {
        "start": f"{THURSDAY}T00:00",
        "step_seconds": 3600,
        "shifts": [{"days": days, "from": f"{OPENS:02}:00", "to": f"{CLOSES}:00"}],
        "holidays": [str(THURSDAY + timedelta(draw.choice([1, 4])))] * ("holidays" in rules),
        "machines": [
            {"id": name, "kw": 1, "changeovers": changeovers * ("setter" in rules)}
            for name in "XYZ"
        ],
        "resources": [{"id": "setter", "capacity": 1}],
        "jobs": [order(number) for number in range(3)],
        "objective": {"weighted_tardiness_minutes": 1},
    }


class ExactModel:
    def __init__(self, document):
        self.document, self.model = document, cp_model.CpModel()
        self.runs, tardiness = {name: [] for name in "XYZ"}, []
        for job in document["jobs"]:
            late = self.model.new_int_var(0, 2 * HOURS, "")
            self.model.add(late >= self.add_route(job) - job["due"] // 60)
            tardiness.append(60 * job["weight"] * late)
        self.model.add_no_overlap([each for name in "XYZ" for each in self.add_machine(name)])
        self.model.minimize(sum(tardiness))

    def works_on(self, day):
        when = THURSDAY + timedelta(day)
        return when.weekday() < 5 and str(when) not in self.document["holidays"]

    def starts(self, hours, setup=0):
        days = filter(self.works_on, range(HOURS // 24))
        spans = [[24 * day + OPENS + setup, 24 * day + CLOSES - hours] for day in days]
        return cp_model.Domain.from_intervals(spans)

    def back(self, hour, days):
        later = filter(self.works_on, itertools.count(hour // 24 + 1))
        return 24 * next(itertools.islice(later, days - 1, None)) + hour % 24

    def add_route(self, job):
        """Returns when the job is finished."""
        model, end, start, setting = self.model, 0, 0, 0
        for number, operation in enumerate(job["operations"]):
            if days := operation.get("away_days"):
                leaves, back = (model.new_int_var(0, most, "") for most in (HOURS, 2 * HOURS))
                model.add(leaves == end)
                model.add_element(leaves, [self.back(n, days) for n in range(HOURS + 1)], back)
                end = back
                continue
            (mode,), is_started = operation["modes"], not number and "progress" in job
            hours = job["quantity"] + (-1 if is_started else mode["minutes"] // 60)
            own = model.new_int_var_from_domain(self.starts(hours), "")
            if is_started:
                model.add(own == OPENS)
            if pieces := operation.get("transfer_quantity"):
                model.add(own >= start + setting + pieces)
                model.add(own + hours >= end + pieces)
            else:
                model.add(own >= end)
            start, end, setting = own, own + hours, mode["minutes"] // 60
            self.runs[mode["machine"]].append((own, hours, job["family"]))
        return end

    def add_machine(self, name):
        """Returns the changeovers, in each of which the setter is there."""
        model, runs, changeovers, arcs = self.model, self.runs[name], [], []
        has_rules = self.document["machines"][0]["changeovers"]
        for one, other in itertools.permutations(range(len(runs) + 1), 2):
            follows = model.new_bool_var("")
            arcs.append((one, other, follows))
            if one and other:
                (start, hours, old), (next_start, next_hours, new) = runs[one - 1], runs[other - 1]
                setup = 0 if old == new or not has_rules else 3 if old + new == "ab" else 1
                model.add(next_start - setup >= start + hours).only_enforce_if(follows)
                in_shift = self.starts(next_hours, setup)
                model.add_linear_expression_in_domain(next_start, in_shift).only_enforce_if(follows)
                if setup:
                    span = next_start - setup, setup, follows, ""
                    changeovers.append(model.new_optional_fixed_size_interval_var(*span))
        if arcs:
            model.add_circuit(arcs)
        return changeovers

    def optimum(self):
        solver = cp_model.CpSolver()
        solver.parameters.num_workers = 1
        assert solver.solve(self.model) == cp_model.OPTIMAL
        return solver.objective_value
