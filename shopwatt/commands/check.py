"""`shopwatt check`: whether the daemon would run with this scenario, and what to fix if not."""

from __future__ import annotations

import math
import os
import time
import uuid
from collections.abc import Iterator
from datetime import datetime
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal, NamedTuple

import typer

from shopwatt.console import FAILED, AsJson, out, print_json
from twin.errors import InputError

if TYPE_CHECKING:
    from connectors.meters.decoder import Decoder
    from shopwatt.settings import Configuration

_STYLES = {"ok": "green", "note": "yellow", "FAILED": "bold red"}
_MOST_NAMED = 10


class CheckLine(NamedTuple):
    """One line of the report."""

    subject: str
    verdict: Literal["ok", "note", "FAILED"]
    message: str


def command(
    scenario: Annotated[Path, typer.Argument(help="The scenario file, with its settings.")],
    seconds: Annotated[
        float, typer.Option(min=0, help="Also listen this long, and say which meters were heard.")
    ] = 0,
    round_trip: Annotated[
        bool,
        typer.Option(
            "--round-trip", help="Also send an empty message on each of the plant's own topics."
        ),
    ] = False,
    as_json: AsJson = False,
) -> None:
    """Validate a scenario, try its devices, broker and database, and say what to fix."""
    from shopwatt.settings import load_configuration

    configuration = load_configuration(scenario)
    try:
        decoder = _validate(configuration)
    except InputError as error:
        raise error.in_file(scenario) from None
    findings = []
    for part in (
        _scenario(configuration),
        _devices(configuration),
        _broker(configuration, decoder, seconds, round_trip),
        _storage(configuration),
    ):
        for finding in part:
            findings.append(finding)
            if not as_json:
                out.print(f"{finding.verdict:<7}", style=_STYLES[finding.verdict], end="")
                out.print(f"{finding.subject:<9} {finding.message}", soft_wrap=True)
    failed = any(finding.verdict == "FAILED" for finding in findings)
    if as_json:
        checks = [one._asdict() | {"verdict": one.verdict.lower()} for one in findings]
        print_json({"ok": not failed, "checks": checks})
    if failed:
        raise typer.Exit(FAILED)


def _validate(configuration: Configuration) -> Decoder:
    """Build what the daemon builds at its start, as each part refuses its own bad settings."""
    from connectors.meters.decoder import Decoder
    from connectors.mqtt.access import tls_context
    from connectors.notify import Notifier
    from optimisers.methods import parameters_of
    from twin.model.compile import compile_problem

    scenario, control = configuration.scenario, configuration.control
    start = scenario.start or datetime.now(scenario.zone).replace(second=0, microsecond=0)
    compile_problem(scenario.model_copy(update={"start": start}))
    if {"method", "parameters"} & control.model_fields_set:  # This is slow to import.
        parameters_of(control.method, control.parameters)
    Notifier(configuration.alerts, scenario.name, scenario.zone)
    tls_context(configuration.mqtt)
    configuration.web.require_token_beyond_loopback()
    configuration.devices.validate()
    return Decoder(scenario, configuration.meters)


def _scenario(configuration: Configuration) -> Iterator[CheckLine]:
    scenario, supply = configuration.scenario, configuration.scenario.supply
    counts = {
        "machine": len(scenario.machines),
        "job": len(scenario.jobs),
        "operation": sum(len(job.operations) for job in scenario.jobs),
        "[[meters]] table": len(configuration.meters),
    }
    parts = ", ".join(f"{n:,} {thing}{'' if n == 1 else 's'}" for thing, n in counts.items())
    yield CheckLine("scenario", "ok", f"{scenario.name}: {parts}")
    if supply.limit_kw is None and supply.demand_limit_kw is None:
        yield CheckLine("scenario", "note", "[supply] has no limit, so only curtailments are kept")
    if configuration.control.mode == "command" and not any(m.turn_off for m in scenario.machines):
        yield CheckLine("scenario", "note", "no machine has `turn_off`, so none will be switched")
    for note in configuration.control.notes:
        yield CheckLine("scenario", "note", note)


def _devices(configuration: Configuration) -> Iterator[CheckLine]:
    from shopwatt.device_check import check_devices

    for verdict, message in check_devices(configuration.devices):
        yield CheckLine("devices", verdict, message)


def _broker(
    configuration: Configuration, decoder: Decoder, seconds: float, round_trip: bool
) -> Iterator[CheckLine]:
    from connectors.mqtt.faults import unlogged
    from connectors.mqtt.inbound import own_topics
    from connectors.mqtt.link import Link
    from shopwatt.daemon import broker_check
    from shopwatt.web.settings import is_loopback
    from twin.telemetry import Reading

    settings, heard = configuration.mqtt, dict[str, float]()

    def hear(topic: str, payload: bytes, retained: bool, _: int) -> None:
        items = decoder.decode(topic, payload, retained, time.time())
        for reading in (item for item in items if isinstance(item, Reading)):
            age_seconds = 0 if retained else time.time() - reading.ts
            heard[reading.machine] = min(age_seconds, heard.get(reading.machine, math.inf))

    # An id of its own, so that a daemon that is running keeps its session.
    client_id = f"shopwatt-check-{uuid.uuid4().hex[:6]}"
    filters, expected = decoder.subscriptions, own_topics(configuration.scenario)
    link = Link(settings, client_id, subscriptions=filters, expected=expected, on_message=hear)
    with unlogged(), link:
        reached = link.wait_first_try()
        if settings.url is None:
            taken = "; a broker is there now: unless it is the daemon's, set `url` in [mqtt]"
            message = f"the daemon will embed one at {settings.address}{taken * reached}"
            yield CheckLine("broker", "note" if reached else "ok", message)
        elif link.problem:
            yield CheckLine("broker", "FAILED", link.problem)
        else:
            yield CheckLine("broker", "ok", f"{settings.address}, MQTT {link.protocol}")
            endpoint = settings.endpoint
            if settings.credentials()[1] and not (endpoint.tls or is_loopback(endpoint.host)):
                yield CheckLine("broker", "note", "the password travels in the clear: use mqtts://")
            for verdict in broker_check.announced_limits(configuration, link):
                yield CheckLine("broker", *verdict)
        if round_trip and reached:
            for verdict in broker_check.round_trip(configuration, filters):
                yield CheckLine("topics", *verdict)
        elif round_trip:
            yield CheckLine("topics", "note", "no round trip was made, since no broker answers")
        if not (reached and seconds):
            return
        time.sleep(seconds)
    yield from _meters(configuration, decoder, heard, seconds)


def _meters(
    configuration: Configuration, decoder: Decoder, heard: dict[str, float], seconds: float
) -> Iterator[CheckLine]:
    """`heard` has the age on arrival of each meter's freshest reading, in seconds."""
    from connectors.meters.clock_offset import SMALLEST_SECONDS

    if heard:
        yield CheckLine("meters", "ok", f"readings from {_some(sorted(heard))}")
    known = {*heard, *(one.machine for one in configuration.devices.entries if one.gives_power)}
    if silent := [one.id for one in configuration.scenario.machines if one.id not in known]:
        message = f"none in {seconds:g} s from {_some(silent)}; see `shopwatt listen`"
        yield CheckLine("meters", "note", message)
    for reason, example in decoder.rejections.examples.items():
        count = decoder.rejections.counts[reason]
        yield CheckLine("meters", "note", f"{count} dropped ({reason}), such as {example}")
    for flag in decoder.poll(time.time()).flags:
        if flag.raised and flag.kind not in decoder.rejections.counts:
            yield CheckLine("meters", "note", flag.message)
            heard.pop(flag.machine, None)
    # This session is new and has no backlog, so even one old reading is worth a word.
    for meter, age_seconds in sorted(heard.items()):
        if age_seconds > SMALLEST_SECONDS:
            message = f"the readings of {meter} arrive {age_seconds / 60:,.0f} minutes old"
            yield CheckLine("meters", "note", f"{message}: check its clock and time zone")


def _some(names: list[str]) -> str:
    more = len(names) - _MOST_NAMED
    return ", ".join(names[:_MOST_NAMED]) + (f" and {more} more" if more > 0 else "")


def _storage(configuration: Configuration) -> Iterator[CheckLine]:
    from connectors.storage import open_store

    folder = configuration.storage.folder(configuration.scenario.name)
    nearest = next(path for path in (folder, *folder.parents) if os.path.exists(path))
    if nearest.is_dir() and os.access(nearest, os.W_OK | os.X_OK):
        yield _state(folder)
    else:
        message = f"cannot write in {nearest}: allow it, or set `directory` in [storage]"
        yield CheckLine("state", "FAILED", message)
    try:
        with open_store(configuration.storage, configuration.scenario.name) as store:
            yield CheckLine("database", "ok", f"{store.check()}, {store.place}")
    except OSError as error:
        yield CheckLine("database", "FAILED", str(error))


def _state(folder: Path) -> CheckLine:
    from connectors.storage.state.backup import require_sound
    from connectors.storage.state.folder import STATE_FILE, StateFolder

    try:
        if StateFolder(folder).is_lost():
            advice = "restore a backup, or the daemon begins anew and only advises"
            return CheckLine("state", "FAILED", f"{folder / STATE_FILE} is empty or gone: {advice}")
        require_sound(StateFolder(folder))
    except (OSError, InputError) as error:
        return CheckLine("state", "FAILED", str(error))
    return CheckLine("state", "ok", str(folder))
