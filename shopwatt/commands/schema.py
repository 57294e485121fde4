"""`shopwatt schema`."""

from __future__ import annotations

import json
from enum import StrEnum
from typing import Annotated, Any

import typer


class Document(StrEnum):
    SCENARIO = "scenario"
    PLAN = "plan"


def command(
    document: Annotated[
        Document, typer.Argument(help="Which file to describe.")
    ] = Document.SCENARIO,
) -> None:
    """Print the JSON Schema of a scenario file or a plan."""
    print(json.dumps(json_schema(document), indent=1, ensure_ascii=False))


def json_schema(document: Document) -> dict[str, Any]:
    """The schema, made from the models. A scenario file also holds the settings tables."""
    from connectors.tables.sheet_source import SheetKeys
    from shopwatt.settings import Settings
    from twin.model.plan import Plan
    from twin.model.scenario import Scenario

    if document is Document.PLAN:
        return Plan.model_json_schema()
    schema, settings = Scenario.model_json_schema(), Settings.model_json_schema()
    schema["$defs"] |= settings["$defs"]
    schema["properties"] |= settings["properties"]
    sheet, path = SheetKeys.model_json_schema(), {"type": "string"}
    schema["$defs"] |= sheet.pop("$defs", {}) | {SheetKeys.__name__: sheet}
    in_a_sheet = [path, {"$ref": f"#/$defs/{SheetKeys.__name__}"}]
    for key, files in (("jobs", in_a_sheet), ("routings", in_a_sheet), ("tariff", [path])):
        schema["properties"][key] = {"anyOf": [schema["properties"][key], *files]}
    return schema
