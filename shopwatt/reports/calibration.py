"""The report of a calibration: each machine's powers, and each profile over its runs."""

from __future__ import annotations

from shopwatt.reports.document import Finding, Report, Section, Table, render
from shopwatt.reports.learnt import known_profile, profiles_by_machine, reasons
from shopwatt.wording import NOTHING, count, number
from twin.learning import Learnt, LearntMachine, Profile
from twin.model.scenario import Scenario

MACHINE_HEADER = [
    "Machine",
    "Idle, kW",
    "Off, kW",
    "Restart, kWh",
    "Restart, min",
    "Restarts seen",
    "Break-even gap, min",
]
PROFILE_HEADER = [
    "Machine",
    "Profile",
    "Runs",
    "Set aside",
    "Minutes",
    "kWh",
    "Highest minute, kW",
    "Spread in time",
    "Spread in power",
]


def calibration_report(learnt: Learnt, scenario: Scenario | None = None) -> str:
    """What `learnt` holds, as HTML."""
    machines = [_machine_row(name, machine) for name, machine in learnt.machines.items()]
    by_machine = sorted(profiles_by_machine(learnt).items())
    profiles = [_profile_row(profile) for _, own in by_machine for profile in own]
    unexplained = [
        f"{name}: {reasons(machine.set_aside)}"
        for name, machine in learnt.machines.items()
        if machine.set_aside
    ]
    dash = "A dash marks what the data cannot show; a typed value then stays in use."
    sections = [
        Section("Drawing more than it used to", lines=[drift.message for drift in learnt.drifts]),
        Section("Machines", dash, table=Table(MACHINE_HEADER, machines)),
        Section("Profiles", table=Table(PROFILE_HEADER, profiles, 2)),
        Section("Runs that fit no profile", lines=unexplained),
        *(
            Section(name, charts=[{"kind": "profile", **dict(known_profile(one))} for one in own])
            for name, own in by_machine
        ),
    ]
    name = scenario.name if scenario else count(len(machines), "machine")
    return render(Report("Calibration", name, "", _finding(learnt), [], sections))


def _finding(learnt: Learnt) -> Finding:
    if not learnt.profiles:
        return Finding("quiet", "No profile could be learnt", "The readings show no complete run.")
    runs = sum(profile.runs for profile in learnt.profiles)
    aside = sum(sum(profile.set_aside.values()) for profile in learnt.profiles)
    aside += sum(sum(machine.set_aside.values()) for machine in learnt.machines.values())
    headline = f"{count(len(learnt.profiles), 'profile')} learnt from {count(runs, 'run')}"
    detail = f"Set aside: {count(aside, 'run')}." if aside else "No run had to be set aside."
    return Finding("warning" if learnt.drifts else "good", headline, detail)


def _machine_row(name: str, machine: LearntMachine) -> list[str]:
    restart = machine.turn_off
    restarting = (restart.kwh, restart.minutes, restart.restarts) if restart else (None, None, 0)
    values = (machine.idle_kw, machine.off_kw, *restarting, machine.break_even_minutes)
    return [name, *map(number, values)]


def _profile_row(profile: Profile) -> list[str]:
    aside = sum(profile.set_aside.values())
    values = (profile.runs, aside, profile.minutes, profile.kwh, profile.peak_kw)
    spreads = [
        NOTHING if spread is None else f"± {100 * spread:.1f} %"
        for spread in (profile.minutes_spread, profile.kw_spread)
    ]
    return [profile.machine, profile.label, *map(number, values), *spreads]
