"""A scenario file's settings tables, with the environment's variables laid over them."""

from __future__ import annotations

import json
import os
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, get_args, get_origin

from connectors.field.inventory import FieldSettings
from connectors.field.settings import OpcuaSettings, OpenAdrSettings, SignalSettings
from connectors.meters.settings import MeterSettings
from connectors.mqtt.settings import MqttSettings
from connectors.notify import AlertSettings
from connectors.scenario_file import SETTINGS_TABLES, read_document, scenario_from
from connectors.storage.settings import StorageSettings
from connectors.text_file import read_text
from shopwatt.web.settings import WebSettings
from simulator.settings import SimulationSettings
from twin.control.settings import ControlSettings
from twin.errors import InputError
from twin.model.base import Strict, unknown, validate
from twin.model.scenario import Scenario

PREFIX = "SHOPWATT_"


class Settings(Strict):
    """The tables of a scenario file that set up the programs around the scenario."""

    mqtt: MqttSettings = MqttSettings()
    meters: list[MeterSettings] = []
    storage: StorageSettings = StorageSettings()
    control: ControlSettings = ControlSettings()
    web: WebSettings = WebSettings()
    alerts: AlertSettings = AlertSettings()
    simulation: SimulationSettings = SimulationSettings()
    signals: list[SignalSettings] = []
    opcua: OpcuaSettings = OpcuaSettings()
    openadr: OpenAdrSettings = OpenAdrSettings()


@dataclass(frozen=True)
class Configuration:
    """A scenario and its settings. `dataclasses.replace` makes a changed copy."""

    scenario: Scenario
    mqtt: MqttSettings = field(default_factory=MqttSettings)
    meters: list[MeterSettings] = field(default_factory=list)
    storage: StorageSettings = field(default_factory=StorageSettings)
    control: ControlSettings = field(default_factory=ControlSettings)
    web: WebSettings = field(default_factory=WebSettings)
    alerts: AlertSettings = field(default_factory=AlertSettings)
    simulation: SimulationSettings = field(default_factory=SimulationSettings)
    path: Path | None = None
    """The scenario file, if there is one."""
    signals: list[SignalSettings] = field(default_factory=list)
    opcua: OpcuaSettings = field(default_factory=OpcuaSettings)
    openadr: OpenAdrSettings = field(default_factory=OpenAdrSettings)

    @property
    def devices(self) -> FieldSettings:
        """The tables that name Modbus, OPC UA and OpenADR devices."""
        return FieldSettings(self.scenario, self.meters, self.signals, self.opcua, self.openadr)


def load_configuration(path: Path, environment: Mapping[str, str] = os.environ) -> Configuration:
    """Read a scenario file and the environment. Raises InputError."""
    return configuration_from(read_document(path), path, environment)


def configuration_from(
    document: dict[str, Any], path: Path, environment: Mapping[str, str] = os.environ
) -> Configuration:
    """`load_configuration` for a file that was read already, and perhaps changed."""
    tables = {name: document[name] for name in SETTINGS_TABLES if name in document}
    variables = _lay_over(tables, environment)
    try:
        settings = validate(Settings, tables)
    except InputError as error:
        place = error.place or ""
        variable = variables.get(place) or variables.get(place.partition("[")[0])
        raise error.in_file(variable or path) from None
    folder = path.absolute().parent
    anchored = {name: _relative_to(folder, table) for name, table in settings}
    return Configuration(scenario_from(document, path), path=path.absolute(), **anchored)


def _relative_to(folder: Path, table: Any) -> Any:
    if not isinstance(table, Strict):
        return table
    paths = {key: folder / value.expanduser() for key, value in table if isinstance(value, Path)}
    return table.model_copy(update=paths)


def _lay_over(tables: dict[str, Any], environment: Mapping[str, str]) -> dict[str, str]:
    """Put the variables' values into `tables`. Returns the variable that set each place."""
    variables = {}
    for table in ("meters", "signals"):
        if text := environment.get(variable := PREFIX + table.upper()):
            tables[table], variables[table] = _parsed(variable, text), variable
    for table, about in Settings.model_fields.items():
        if not isinstance(about.default, Strict):
            continue
        keys, prefix = type(about.default).model_fields, f"{PREFIX}{table.upper()}_"
        # Two underscores sort after one, so that form wins.
        for variable in sorted(name for name in environment if name.startswith(prefix)):
            key, text = variable.removeprefix(prefix).lstrip("_").lower(), environment[variable]
            if not text:  # Compose passes a variable that is not set as an empty one.
                continue
            if key not in keys and key.removesuffix("_file") in keys:
                key, text = key.removesuffix("_file"), _secret_in(variable, Path(text))
            if key not in keys:
                # Kubernetes makes up names such as SHOPWATT_WEB_PORT, but none with two.
                if variable.startswith(f"{prefix}_"):
                    raise InputError(unknown("key", key, list(keys)), file=variable)
                continue
            structured = text.lstrip()[:1] in ("[", "{") and _is_structure(keys[key].annotation)
            given = tables.get(table, {})
            if isinstance(given, dict):
                tables[table] = given | {key: _parsed(variable, text) if structured else text}
                variables[f"{table}.{key}"] = variable
    return variables


def _is_structure(annotation: Any) -> bool:
    kind = get_origin(annotation) or annotation
    if isinstance(kind, type) and issubclass(kind, list | tuple | dict | Strict):
        return True
    return any(map(_is_structure, get_args(annotation)))


def _parsed(variable: str, text: str) -> Any:
    try:
        return json.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(f"expected JSON: {error}", file=variable) from None


def _secret_in(variable: str, path: Path) -> str:
    try:
        return read_text(path).strip("\n")
    except InputError as error:
        raise InputError(f"cannot read {error}", file=variable) from None
