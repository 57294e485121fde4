"""The nodes of one OPC UA server that look like power, energy or a machine's state."""

from __future__ import annotations

import re
import time
from collections import deque
from typing import Any, NamedTuple

from asyncua import Client, ua

from connectors.field.device import DeviceError, Value
from connectors.field.opcua import OpcuaServer, result_of
from connectors.meters.settings import KW_PER_UNIT, KWH_PER_UNIT

MOST_NODES = 20_000
_UNITS = {unit.lower(): unit for unit in (*KW_PER_UNIT, *KWH_PER_UNIT)}
_POWER_WORDS = {"power", "energy", "leistung", "wirkleistung", "energie", *_UNITS}
_OTHER_WORDS = {"reactive", "apparent", "factor", "limit", "max", "min", "setpoint", "export", "on"}
_STATE_WORDS = {"state", "status", "running", "zustand"}
_JOB_WORDS = {"job", "order", "auftrag"}
_MACHINERY_EVENTS = {"Executing": "started", "NotExecuting": "finished", "OutOfService": "down"}
"""The states of OPC UA for Machinery. NotAvailable says only that the state is not known."""


class Variable(NamedTuple):
    """A node with a plain value."""

    node: str
    path: tuple[str, ...]
    """The names that lead to it from Objects."""
    value: Value
    unit: str | None = None
    """As the server states it."""

    @property
    def words(self) -> set[str]:
        """Those of its own name."""
        name = re.sub(r"([kKM])(Wh?)(?![a-z])", lambda unit: f"_{unit[0].lower()}_", self.path[-1])
        return {word.lower() for word in re.findall(r"[A-Z]+(?![a-z])|[A-Z]?[a-z]+", name)}


async def browse(server: OpcuaServer, seconds: float) -> tuple[list[Variable], bool]:
    """The variables under Objects, the nearest first, and whether those are all."""
    async with server.session() as client:
        deadline, variables = time.monotonic() + seconds, list[Variable]()
        waiting = deque([(client.nodes.objects.nodeid, tuple[str, ...](), False)])
        seen = {client.nodes.objects.nodeid}
        while waiting and len(seen) < MOST_NODES and time.monotonic() < deadline:
            node_id, path, is_variable = waiting.popleft()
            try:
                children = await client.get_node(node_id).get_children_descriptions()
            except ua.UaStatusCodeError:  # This user may not look inside.
                children = []
            if is_variable:
                variables += await _variable(client, node_id, path, children)
            for child in children:
                is_own = child.NodeId.NamespaceIndex != 0 and child.NodeId not in seen
                is_property = child.ReferenceTypeId == ua.NodeId(ua.ObjectIds.HasProperty)
                if is_own and not (is_variable and is_property):
                    seen.add(child.NodeId)
                    holds_value = child.NodeClass == ua.NodeClass.Variable
                    waiting.append((child.NodeId, (*path, child.BrowseName.Name), holds_value))
    return variables, not waiting


def suggested_entries(variables: list[Variable]) -> list[tuple[Variable, dict[str, Any]]]:
    """The keys of a `[[meters]]` table for each that fits. None is what only a user knows."""
    jobs = [one for one in variables if one.words & _JOB_WORDS]
    entries: list[tuple[Variable, dict[str, Any]]] = []
    for one in variables:
        is_machinery = one.path[-2:] == ("MachineryItemState", "CurrentState")
        if _is_power(one):
            entries.append((one, {"value": one.node, "unit": _unit(one)}))
        elif is_machinery or (one.words & _STATE_WORDS and one.path[-1] != "CurrentState"):
            keys = {"value": one.node, "events": _MACHINERY_EVENTS if is_machinery else None}
            job = max(jobs, key=lambda job: _kinship(job, one), default=None)
            if (
                job
                and job is not one
                and _kinship(job, one)[0] >= (1 if is_machinery else len(one.path) - 1)
            ):
                keys["job"] = job.node
            entries.append((one, keys))
    return entries


async def _variable(
    client: Client, node_id: ua.NodeId, path: tuple[str, ...], children: list[Any]
) -> list[Variable]:
    ids = [node_id, *(one.NodeId for one in children if one.BrowseName.Name == "EngineeringUnits")]
    data, *units = await client.read_attributes(map(client.get_node, ids))
    name = ua.NodeId(node_id.Identifier, node_id.NamespaceIndex).to_string()
    if isinstance(value := result_of(name, data), DeviceError):
        return []
    stated = (
        getattr(units[0].Value.Value, "DisplayName", None) if units and units[0].Value else None
    )
    return [Variable(name, path, value, stated and stated.Text)]


def _is_power(variable: Variable) -> bool:
    if not isinstance(variable.value, int | float) or variable.words & (
        _OTHER_WORDS | _STATE_WORDS
    ):
        return False
    return bool(_unit(variable) if variable.unit else variable.words & _POWER_WORDS)


def _unit(variable: Variable) -> str | None:
    if variable.unit:
        plain = re.sub(r"[·⋅. ]", "", variable.unit)
        return plain if plain in _UNITS.values() else None
    if variable.path[-1] == "AcActivePowerTotal":  # The energy model fixes its unit.
        return "W"
    return next((unit for word, unit in _UNITS.items() if word in variable.words), None)


def _kinship(job: Variable, state: Variable) -> tuple[int, bool]:
    """How many names their paths share, and then whether it is the standard's own job."""
    pairs = enumerate(zip(job.path, state.path, strict=False))
    shared = next((depth for depth, (one, other) in pairs if one != other), 0)
    return shared, job.path[-1] == "JobIdentifier"
