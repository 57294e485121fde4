"""The report of a calibration: how good the twin is, each machine's powers, and each profile."""

from __future__ import annotations

from collections.abc import Sequence

from shopwatt.reports.costing import JobEnergy
from shopwatt.reports.document import Finding, Report, ReportTable, Section, render
from shopwatt.reports.learnt import known_profile, profiles_by_machine, reasons, weakness
from shopwatt.wording import NOTHING, count, duration, number
from twin.learning import Learnt, LearntMachine, Profile
from twin.model.scenario import Scenario

DASH = "A dash marks what the data cannot show; a typed value then stays in use."

_MOST_JOBS = 500


def calibration_report(
    learnt: Learnt, scenario: Scenario | None = None, jobs: Sequence[JobEnergy] = ()
) -> str:
    """What `learnt` holds, as HTML."""
    charts = [
        Section(name, charts=[{"kind": "profile", **dict(known_profile(one))} for one in own])
        for name, own in sorted(profiles_by_machine(learnt).items())
    ]
    name = scenario.name if scenario else count(len(learnt.machines), "machine")
    parts = [*sections(learnt), *charts, jobs_section(jobs, _MOST_JOBS)]
    return render(Report("Calibration", name, "", finding(learnt), [], parts))


def sections(learnt: Learnt) -> list[Section]:
    """The tables and remarks, which a terminal can show too."""
    return [
        Section("Drawing more than it used to", lines=[drift.message for drift in learnt.drifts]),
        _profiles(learnt),
        _growth(learnt),
        _machines(learnt),
        _quality(learnt),
        Section("Remarks", lines=_remarks(learnt)),
    ]


def finding(learnt: Learnt) -> Finding:
    if not learnt.profiles:
        return Finding("quiet", "No profile could be learnt", "The readings show no complete run.")
    runs = sum(profile.runs for profile in learnt.profiles)
    aside = sum(sum(profile.set_aside.values()) for profile in learnt.profiles)
    aside += sum(sum(machine.set_aside.values()) for machine in learnt.machines.values())
    headline = f"{count(len(learnt.profiles), 'profile')} learnt from {count(runs, 'run')}"
    detail = f"Set aside: {count(aside, 'run')}." if aside else "No run had to be set aside."
    poor = [name for name, machine in learnt.machines.items() if machine.quality.is_poor]
    if poor:
        more = f" and {len(poor) - 5} more" if len(poor) > 5 else ""
        detail += f" The twin is poor for {', '.join(poor[:5])}{more}."
    return Finding("warning" if learnt.drifts or poor else "good", headline, detail)


def jobs_section(jobs: Sequence[JobEnergy], most: int) -> Section:
    """The latest jobs."""
    rows = [
        [
            job.job,
            job.product or NOTHING,
            number(job.quantity),
            str(job.runs),
            ("" if job.measured else "≈ ") + number(job.kwh),
            _fine(job.kwh_per_piece),
        ]
        for job in jobs[-most:]
    ]
    text = "Idling between runs is not included."
    if not all(job.measured for job in jobs[-most:]):
        text += " A job marked ≈ lacks some readings or bookings."
    if len(jobs) > most:
        text += f" These are the last {most} of {len(jobs):,} jobs; --json lists them all."
    header = ["Job", "Product", "Pieces", "Runs", "kWh", "kWh a piece"]
    return Section("Energy of each job", text, table=ReportTable(header, rows, 2))


def _profiles(learnt: Learnt) -> Section:
    rows = [
        [
            each.machine,
            each.label,
            str(each.runs),
            number(each.minutes),
            _percent(each.minutes_spread),
            number(each.kwh),
            number(each.peak_kw),
            _percent(each.kw_spread),
        ]
        for each in learnt.profiles
    ]
    header = ["Machine", "Work", "Runs", "Minutes", "±", "kWh", "Peak kW", "±"]
    text = (
        "Each is an average run. The ± columns show how much length and power differ between runs."
    )
    return Section("Profiles", text, table=ReportTable(header, rows, 2))


def _growth(learnt: Learnt) -> Section:
    rows = [_growth_row(each) for each in learnt.profiles if each.growth or each.kwh_per_piece]
    header = ["Machine", "Work", "Minutes", "kWh", "kWh a piece"]
    text = "A run is a fixed part plus a part for each piece or typed minute. "
    text += "The last column includes a share of the fixed part."
    return Section("Orders of other sizes", text, table=ReportTable(header, rows, 4))


def _growth_row(profile: Profile) -> list[str]:
    minutes = kwh = NOTHING
    if growth := profile.growth:
        minutes = f"{number(growth.fixed_minutes)} + {_fine(growth.minutes_each)} a {growth.per}"
        kwh = f"{number(growth.fixed_kwh)} + {_fine(growth.kwh_each)} a {growth.per}"
    return [profile.machine, profile.label, minutes, kwh, _fine(profile.kwh_per_piece)]


def _machines(learnt: Learnt) -> Section:
    rows = []
    for name, own in learnt.machines.items():
        restart = own.turn_off
        restarting = (
            (restart.kwh, restart.minutes, restart.restarts) if restart else (None, None, 0)
        )
        values = (own.idle_kw, own.off_kw, *restarting, own.break_even_minutes)
        rows.append([name, *map(number, values)])
    header = ["Machine", "Idle kW", "Off kW", "Restart kWh", "Restart min", "Restarts"]
    return Section("Machines", DASH, table=ReportTable([*header, "Break-even min"], rows))


def _quality(learnt: Learnt) -> Section:
    rows, lines = [], []
    for name, machine in learnt.machines.items():
        own = machine.quality
        shares = (own.minutes_error, own.minutes_coverage, own.kwh_error, own.kwh_coverage)
        rows.append(
            [name, _percent(own.explained_share), str(own.predicted_runs), *map(_percent, shares)]
        )
        if why := weakness(own):
            lines.append(f"The twin of {name} is poor. {why}")
    header = ["Machine", "Energy explained", "Runs predicted"]
    header += ["Length error", "In band", "Energy error", "In band"]
    text = "Each of the latest runs was predicted from earlier runs only. "
    text += "About 90 % of them should fall in their band."
    return Section("How good the twin is", text, lines, ReportTable(header, rows))


def _remarks(learnt: Learnt) -> list[str]:
    aside = [(f"{each.machine}, {each.label}", each.set_aside) for each in learnt.profiles]
    aside += [(name, own.set_aside) for name, own in learnt.machines.items()]
    lines = [f"Set aside for {name}: {reasons(counts)}." for name, counts in aside if counts]
    for each in learnt.profiles:
        if cycle := each.cycle:
            what = "makes a piece" if cycle.course else "repeats a cycle"
            lines.append(
                f"{each.machine}, {each.label} {what} every {_period(cycle.seconds)}, which takes "
                f"{_fine(cycle.kwh)} kWh and peaks at {number(cycle.peak_kw)} kW."
            )
    for name, machine in learnt.machines.items():
        lines += [f"{name} {habit}." for habit in _habits(machine)]
    if site := learnt.site:
        lowest, highest = number(min(site.week_kw)), number(max(site.week_kw))
        lines.append(
            f"The rest of the site draws {lowest} to {highest} kW ({site.days:g} days seen)."
        )
    return lines


def _habits(machine: LearntMachine) -> list[str]:
    habits = ["reports on change"] if machine.reports_on_change else []
    if machine.idle_cycle_seconds:
        every = _period(machine.idle_cycle_seconds)
        habits.append(f"pulses to {number(machine.idle_peak_kw)} kW every {every} at rest")
    if machine.levels and machine.levels.step_kw:
        step = number(machine.levels.step_kw)
        habits.append(f"is read in steps of {step} kW, so its short runs are unsure")
    if machine.levels and machine.levels.books_late:
        habits.append("is booked late, so the times of its runs were taken from the power")
    return habits


def _period(seconds: float) -> str:
    return f"{number(seconds)} s" if seconds < 120 else duration(seconds / 60)


def _percent(share: float | None) -> str:
    return NOTHING if share is None else f"{100 * share:.0f}%"


def _fine(value: float | None) -> str:
    """A piece may take a few watt-hours, and they are multiplied by thousands."""
    if value is None or not 0 < value < 1:
        return number(value)
    return f"{float(f'{value:.3g}'):.10f}".rstrip("0").rstrip(".")
