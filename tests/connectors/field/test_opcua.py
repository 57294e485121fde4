"""OPC UA against asyncua's server. It is slow to build, so all tests share one."""

import hashlib
import json
import re
import shlex
import ssl
import subprocess
import tomllib

import pytest
from asyncua import Server, ua
from asyncua.crypto.permission_rules import User, UserRole

from connectors.field import opcua
from shopwatt.device_check import check_devices
from tests.support.commands import ROOT, shopwatt_here
from tests.support.field import LEVERS, Background, Field, command, configured, permit
from tests.support.servers import free_port, program, wait_until
from twin.control.messages import Setpoint
from twin.telemetry import Ack, Event

KIND = ua.VariantType
NODES = {
    '"DB1"."Power"': (12.5, KIND.Float),
    "Press;State": (2, KIND.Int32),
    "Press.Order": ("", KIND.String),
    "Permit": (False, KIND.Boolean),
    "Standby": ("run", KIND.String),
    "IsOn": (True, KIND.Boolean),
    "Beat": (0, KIND.Int16),
    "Target": (0, KIND.Int32),
}
POWER = {"value": 'ns=2;s="DB1"."Power"', "unit": "kW"}


def make_certificate(folder):
    """With the manual's own command."""
    line = re.search(r"^openssl .*?[^\\]$", (ROOT / "docs/devices.md").read_text(), re.M | re.S)[0]
    words = shlex.split(line.replace("\\\n", " "))
    subprocess.run([program("openssl"), *words[1:]], cwd=folder, check=True, capture_output=True)
    return {"cert_file": str(folder / "opcua.pem"), "key_file": str(folder / "opcua-key.pem")}


class Plc:
    def __init__(self, folder):
        self.run, self.address = Background(), f"opc.tcp://127.0.0.1:{free_port()}"
        self.files, self.nodes = make_certificate(folder), {}
        der = ssl.PEM_cert_to_DER_cert((folder / "opcua.pem").read_text())
        self.fingerprint = hashlib.sha256(der).hexdigest()
        self.run(self._build())

    def get_user(self, _, username=None, password=None, certificate=None):
        return User(role=UserRole.User) if username is None or password == "sesame" else None

    async def _build(self):
        server = self.server = Server(user_manager=self)
        await server.init()
        server.set_endpoint(self.address)
        await server.load_certificate(self.files["cert_file"])
        await server.load_private_key(self.files["key_file"])
        index = await server.register_namespace("urn:plc")
        press = await server.nodes.objects.add_object(index, "Press")
        for name, (value, kind) in NODES.items():
            label = re.split(r"[.;]", name.replace('"', ""))[-1]
            node = await press.add_variable(ua.NodeId(name, index), f"2:{label}", value, kind)
            await node.set_writable(name != "IsOn")
            self.nodes[name] = node
        saw = await server.nodes.objects.add_object(index, "Saw")
        state = await saw.add_object(index, "MachineryItemState")
        await state.add_variable(index, "CurrentState", ua.LocalizedText("Executing"))
        await (await saw.add_object(index, "ActiveProgram")).add_variable(
            index, "JobIdentifier", "J-9"
        )
        await saw.add_variable(index, "AcActivePowerTotal", 4200.0)
        await saw.add_variable(index, "ReactivePower", 900.0)
        counter = await saw.add_variable(index, "Total", 77.0)
        await counter.add_property(
            0, "EngineeringUnits", ua.EUInformation(DisplayName=ua.LocalizedText("kW·h"))
        )
        await server.start()

    def set(self, name, value, status="Good"):
        code = ua.StatusCode(getattr(ua.StatusCodes, status))
        data = ua.DataValue(ua.Variant(value, NODES[name][1]), code)
        self.run(self.server.write_attribute_value(self.nodes[name].nodeid, data))

    def get(self, name):
        return self.run(self.nodes[name].read_value())


@pytest.fixture(scope="module")
def server(tmp_path_factory):
    running = Plc(tmp_path_factory.mktemp("plc"))
    yield running
    running.run(running.server.stop())
    running.run.close()


@pytest.fixture
def plc(server):
    for name, (value, _) in NODES.items():
        server.set(name, value)
    return server


def test_steady_values_are_repeated_and_bad_quality_is_no_reading(plc):
    with Field(
        {"opcua": plc.address, "value": 'nsu=urn:plc;s="DB1"."Power"', "unit": "kW"}
    ) as field:
        field.reads(12.5)
        field.reads(12.5)
        for status in ("BadSensorFailure", "UncertainLastUsableValue"):
            plc.set('"DB1"."Power"', 99, status)
            field.misses()
            plc.set('"DB1"."Power"', 3)
            field.reads(3)
    assert set(field.kw()) == {12.5, 3}


def test_a_state_that_is_over_before_the_next_read_is_still_heard(plc):
    keys = {"value": "ns=2;s=Press;State", "job": "ns=2;s=Press.Order", "every_seconds": 600}
    plc.set("Press.Order", "A")
    plc.set("Press;State", 3)
    with Field(
        {"opcua": plc.address, "events": {"3": "started", "2": "finished"}, **keys}
    ) as field:
        wait_until(lambda: field.of(Event))
        for name, value in (("Press;State", 2), ("Press;State", 3)):
            plc.set(name, value)
        wait_until(lambda: len(field.of(Event)) == 3)
    assert [(one.type, one.job) for one in field.of(Event)] == [
        *(("started", "A"), ("finished", "A"), ("started", "A"))
    ]


@pytest.mark.parametrize("fault", ["restart", "dead subscription"])
def test_a_lost_subscription_gives_no_old_value_and_is_made_again(plc, fault, monkeypatch):
    monkeypatch.setattr(opcua, "LAGGING_SECONDS", 0.5)
    with Field({"opcua": plc.address, **POWER}) as field:
        field.reads(12.5)
        subscriptions = plc.server.iserver.subscription_service
        if fault == "restart":
            plc.run(plc.server.stop())
            field.misses()
        else:
            plc.run(subscriptions.delete_subscriptions(list(subscriptions.subscriptions)))
        plc.set('"DB1"."Power"', 20)
        changed_ts = field.now()
        if fault == "restart":
            plc.run(plc.server.start())
        field.reads(20)
    assert sum(one.kw == 12.5 and one.ts > changed_ts for one in field.inputs) <= 1


def test_outputs_are_written_in_each_node_s_own_type(plc):
    switch = {"write": "ns=2;s=Standby", "off": "standby", "on": "run", "state": "ns=2;s=IsOn"}
    press = {"permit": "ns=2;s=Permit", "heartbeat": "ns=2;s=Beat", "switch": switch}
    store = {"machine": "@battery:store", "setpoint": {"write": "ns=2;s=Target", "unit": "W"}}
    with Field({"opcua": plc.address, **press}, {"opcua": plc.address, **store}, **LEVERS) as field:
        field.send(permit(True, field.now() + 300))
        field.send(command("turn_off", field.now()))
        field.send(
            Setpoint(battery="store", kw=-2.5, expires="", expires_ts=field.now() + 60, reason="")
        )
        wait_until(
            lambda: [*map(plc.get, ("Permit", "Standby", "Target"))] == [True, "standby", -2500]
        )
        wait_until(lambda: plc.get("Beat"))
        plc.set("IsOn", False)
        wait_until(lambda: field.of(Ack))


def test_signed_and_encrypted_sessions_need_a_trusted_server(plc, tmp_path):
    def checked(entry=POWER, **keys):
        lines = check_devices(configured({"opcua": plc.address, **entry}, opcua=keys).devices)
        return " ".join(f"{verdict} {message}" for verdict, message in lines)

    own = make_certificate(tmp_path) | {"username": "shopwatt", "password": "sesame"}
    assert f'add "{plc.fingerprint}" to `trusted`' in checked(**own)
    own["trusted"] = [plc.fingerprint.upper()]
    assert checked(**own) == f"ok press at {plc.address}: 12.500 kW"
    assert re.search("12.500 kW note .* in the clear", checked(**own, security="sign"))
    assert "refuses the user" in checked(**own, servers={plc.address: {"password": "wrong"}})
    assert "BadNodeIdUnknown" in checked({"value": "ns=2;s=Nothing", "unit": "kW"})
    assert "may not write" in checked({"permit": "ns=2;s=IsOn"})
    with Field({"opcua": plc.address, **POWER}, opcua=own) as field:
        field.reads(12.5)
        sessions = plc.server.bserver.clients
        modes = [one.processor._connection.security_policy.Mode for one in sessions]
        assert modes == [ua.MessageSecurityMode.SignAndEncrypt]


def test_listen_suggests_tables_that_work(plc, tmp_path):
    scenario = tmp_path / "hall.json"
    scenario.write_text(json.dumps({"machines": [{"id": "press"}, {"id": "saw"}]}))
    result = shopwatt_here("listen", plc.address, "--scenario", str(scenario))
    tables = tomllib.loads(result.stdout)["meters"]
    assert [(one["machine"], one.get("unit"), "job" in one) for one in tables] == [
        *(("press", None, False), ("press", None, True)),
        *(("saw", "W", False), ("saw", "kWh", False), ("saw", None, True)),
    ]
    lines = check_devices(configured(*tables[2:]).devices)
    assert [message.partition(": ")[2] for _, message in lines] == [
        *("4.200 kW", "77.000 kWh"),
        "the state is 'Executing', which means started, and the job is 'J-9'",
    ]
