"""`shopwatt listen`: what is on a broker or in a device, and the settings that would read it."""

from __future__ import annotations

import contextlib
import json
import os
import re
import time
import uuid
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from shopwatt.console import AsJson, err, out, print_json
from twin.errors import InputError

if TYPE_CHECKING:
    from connectors.meters.survey import Survey
    from shopwatt.settings import Configuration

UNNAMED = "?"
_MOST_ROWS = 200
_UNKNOWN_KEYS = {
    "unit": '"kW"  # Not stated: W, kW or MW; Wh or kWh for a counter.',
    "value": '"holding 0 float32"  # The table, the address from 0, and the type.',
    "events": '{ 1 = "started", 0 = "finished" }  # What each of its values means.',
}


def command(
    broker: Annotated[
        str,
        typer.Argument(
            metavar="[ADDRESS]",
            help="mqtt://HOST:PORT, or a scenario file with an [mqtt] table; a Modbus unit, "
            "as tcp://HOST:PORT/UNIT; or an OPC UA server, as opc.tcp://HOST:PORT.",
        ),
    ] = "",
    seconds: Annotated[float, typer.Option(min=0, help="How long. Ctrl-C ends it sooner.")] = 30,
    topic: Annotated[
        list[str] | None, typer.Option(help="Only this topic filter. May be repeated.")
    ] = None,
    rebirth: Annotated[
        bool, typer.Option("--rebirth", help="Ask Sparkplug nodes to name their metrics.")
    ] = False,
    as_json: AsJson = False,
    scenario: Annotated[
        Path | None, typer.Option(help="With a device: the file with the machines and [opcua].")
    ] = None,
) -> None:
    """Listen to a broker or look at one device, and suggest [[meters]] settings."""
    from connectors.mqtt.topics import check_topic, without_covered

    if re.match(r"(opc\.|rtu\+)?tcp://|modbus", broker, re.IGNORECASE) and "://" in broker:
        if topic or rebirth:
            raise InputError("is for a broker", place="--topic" if topic else "--rebirth")
        return _look_at_device(broker, scenario, seconds, as_json)
    if scenario:
        raise InputError("is for a device; for its broker, name the file alone", place="--scenario")
    try:
        filters = without_covered(check_topic(one, wildcards=True) for one in topic or ["#"])
    except ValueError as error:
        raise InputError(str(error), place="--topic") from None
    configuration = _configuration(broker)
    survey = _listen(configuration, filters, seconds, rebirth)
    machines = [machine.id for machine in configuration.scenario.machines]
    meters = [{"machine": _machine(entry, machines), **entry} for entry in survey.entries()]
    if as_json:
        topics = [
            {
                "topic": name,
                "messages": one.messages,
                "retained": one.retained,
                "example": one.example,
            }
            for name, one in sorted(survey.topics.items())
        ]
        print_json({"topics": topics, "meters": meters})
    else:
        _print(survey, meters)
    return None


def _look_at_device(address: str, scenario: Path | None, seconds: float, as_json: bool) -> None:
    from shopwatt.device_survey import survey_device
    from shopwatt.settings import load_configuration

    configuration = load_configuration(scenario) if scenario else _configuration("")
    survey = survey_device(address, configuration.opcua, seconds)
    machines = [machine.id for machine in configuration.scenario.machines]
    seen = [words for words, _ in survey.entries]
    meters = [
        {"machine": _machine({"path": words} if "opcua" in keys else {}, machines), **keys}
        for words, keys in survey.entries
    ]
    if as_json:
        print_json({"seen": seen, "meters": meters})
        return
    out.print(f"# {survey.remark}", soft_wrap=True)
    if meters:
        _print_tables(meters, seen)


def _configuration(broker: str) -> Configuration:
    from shopwatt.settings import configuration_from, load_configuration

    if not broker:
        return configuration_from({}, Path("the environment"))
    if Path(broker).is_file() or not re.search("[:@]", broker):
        return load_configuration(Path(broker))
    others = {k: v for k, v in os.environ.items() if not re.match("SHOPWATT_MQTT_+URL", k)}
    url = broker if "://" in broker else f"mqtt://{broker}"
    return configuration_from({"mqtt": {"url": url}}, Path("BROKER"), others)


def _listen(
    configuration: Configuration, filters: list[str], seconds: float, rebirth: bool
) -> Survey:
    from connectors.meters.formats.sparkplug import ask_for_rebirth
    from connectors.meters.survey import Survey
    from connectors.mqtt.faults import unlogged
    from connectors.mqtt.link import Link

    survey, asked = Survey(), set[str]()

    def hear(topic: str, payload: bytes, retained: bool, _: int) -> None:
        is_new = topic not in survey.topics
        survey.hear(topic, payload, retained)
        for node in survey.unborn_nodes() - asked if rebirth and is_new else ():
            asked.add(node)
            link.publish(ask_for_rebirth(node, time.time()))

    settings, client_id = configuration.mqtt, f"shopwatt-listen-{uuid.uuid4().hex[:6]}"
    link = Link(settings, client_id, subscriptions=filters, on_message=hear)
    with unlogged(), link:  # Named before it starts, as `hear` may need it at once.
        if not link.wait_first_try() or link.problem:
            raise OSError(f"the broker at {link.problem}")
        with contextlib.suppress(KeyboardInterrupt):
            err.print(f"Listening to {settings.address} for {seconds:g} s. Ctrl-C ends it sooner.")
            time.sleep(seconds)
    return survey


def _machine(entry: dict[str, Any], machines: list[str]) -> str:
    """The machine whose id stands in the entry as a word, if exactly one does."""
    text = json.dumps(list(entry.values()), ensure_ascii=False)
    named = [
        machine
        for machine in machines
        if re.search(rf"(?<![^\W_]){re.escape(machine)}(?![^\W_])", text, re.IGNORECASE)
    ]
    return named[0] if len(named) == 1 else UNNAMED


def _print(survey: Survey, meters: list[dict[str, Any]]) -> None:
    from rich.table import Column, Table

    from connectors.mqtt.faults import printable

    if not survey.topics:
        out.print("Nothing was heard. Some meters speak every five minutes: try --seconds 330.")
        return
    table = Table(
        Column("Topic", overflow="fold"),
        Column("Messages", justify="right"),
        Column("Last payload", overflow="fold"),
        box=None,
        pad_edge=False,
    )
    for topic, heard in sorted(survey.topics.items())[:_MOST_ROWS]:
        count = f"{heard.messages}{' (retained)' if heard.retained else ''}"
        table.add_row(printable(topic[:200]), count, printable(heard.example[:80]))
    out.print(table)
    if len(survey.topics) > _MOST_ROWS or survey.left_out:
        out.print("There are more topics: choose some with --topic.")
    if nodes := sorted(survey.unborn_nodes()):
        names = printable(", ".join(nodes[:5]))
        out.print(f"\nNo Sparkplug birth was heard from {names}: --rebirth asks for one.")
    if not meters:
        out.print("\nNothing there needs a mapping and looks like power or energy.")
        return
    _print_tables(meters)


def _print_tables(meters: list[dict[str, Any]], comments: list[str] | None = None) -> None:
    from connectors.mqtt.faults import printable

    out.print(
        f'\n# For the scenario file. Put the id of a machine, or "@site", for each "{UNNAMED}".'
    )
    for number, meter in enumerate(meters):
        lines = [
            f"{key} = {_toml(value)}" if value is not None else f"# {key} = {_UNKNOWN_KEYS[key]}"
            for key, value in meter.items()
        ]
        comment = f"  # {printable(comments[number])}" if comments else ""
        out.print("\n".join(["", f"[[meters]]{comment}", *lines]), soft_wrap=True)


def _toml(value: Any) -> str:
    if isinstance(value, dict):
        return "{ " + ", ".join(f"{_toml(k)} = {_toml(v)}" for k, v in value.items()) + " }"
    text = json.dumps(value, ensure_ascii=False)
    return "".join(c if c.isprintable() else f"\\U{ord(c):08X}" for c in text)
