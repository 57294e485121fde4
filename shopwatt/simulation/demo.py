"""The demo: the real daemon, an embedded broker and a simulated works on one fast clock."""

from __future__ import annotations

import math
import os
import secrets
import socket
import tempfile
import threading
from contextlib import ExitStack
from datetime import date
from pathlib import Path

from connectors.mqtt.settings import MqttSettings
from connectors.mqtt.topics import Topics
from connectors.storage import Batch, StorageSettings, open_store
from optimisers.methods import needs_compiling
from shopwatt.console import out
from shopwatt.daemon import Daemon
from shopwatt.settings import Configuration, configuration_from
from shopwatt.simulation.narrator import Narrator
from shopwatt.simulation.on_broker import TICK_SECONDS, PacedClock, PlantOnBroker
from shopwatt.web.settings import WebSettings, is_loopback, split_address
from simulator.demo_works import (
    ANNOUNCED_MINUTE,
    CONTROL,
    PAST_HOURS,
    SETTINGS,
    demo_past,
    demo_plant,
    demo_scenario,
)
from twin.errors import InputError
from twin.model.base import validate
from twin.model.compile import compile_problem

_KEPT_DAYS = 14
_SPEEDS = {
    "compiling": 30,
    "opening": 150,
    "deciding": 10,
    "curtailed": 120,
    "lifted": 150,
    "free": 60,
}


def play(listen: str | None, stack: ExitStack, stopping: threading.Event) -> None:
    """Run until `stopping`. Only the tokens come from outside, so no real plant is touched."""
    # On the first of a month, the peak on the page is not that of the uncontrolled past.
    web, scenario = _web_settings(listen), demo_scenario(date.today().replace(day=1))
    folder = stack.enter_context(
        tempfile.TemporaryDirectory(prefix="shopwatt-demo-", ignore_cleanup_errors=True)
    )
    configuration = Configuration(
        scenario,
        mqtt=MqttSettings(embedded_port=0),
        storage=StorageSettings(directory=Path(folder), keep_days=_KEPT_DAYS),
        control=CONTROL,
        web=web,
        simulation=SETTINGS,
    )
    _store_the_past(configuration)
    clock = PacedClock(scenario.timebase.ts(0))
    daemon = stack.enter_context(Daemon(configuration, clock))
    narrator = Narrator(demo_plant(scenario), daemon.page_url)
    narrator.introduce(daemon.broker_url)
    if web.token and web.token != _given_tokens().token:
        out.print(f"The page's buttons need this token: {web.token.get_secret_value()}")
    elif web.token:
        out.print("The page's buttons need the token in SHOPWATT_WEB__TOKEN.")
    topics = Topics(scenario.name)
    on_broker = PlantOnBroker(
        demo_plant(scenario), daemon.configuration.mqtt, clock, [topics.plan, topics.alerts]
    )
    stack.enter_context(on_broker.link)
    daemon.on_action = on_broker.entered.put
    if needs_compiling(CONTROL.method, compile_problem(scenario)):
        out.print("The optimiser is being compiled, once. The works runs slowly meanwhile.\n")
    # The curtailment is not announced before the daemon can answer it.
    last_unready_ts, ready = scenario.timebase.ts(ANNOUNCED_MINUTE - 3), False
    while not stopping.wait(TICK_SECONDS):
        if fault := daemon.fault():
            raise RuntimeError(fault)
        if not (on_broker.link.ready and narrator.tell_learnt(daemon.learnt, PAST_HOURS)):
            continue
        ready = ready or daemon.health().ready
        narrator.tell(on_broker.tick(math.inf), on_broker.plant.now_ts)
        daemon.announce(narrator.saving)
        waiting_speed = _SPEEDS["compiling"] if clock.now() < last_unready_ts else 0
        speed = _SPEEDS[narrator.act] if ready else waiting_speed
        if clock.speed != speed:
            clock.speed = speed
    narrator.compare()


def _web_settings(listen: str | None) -> WebSettings:
    """Beyond loopback anyone may look at a made-up works, but acting on it needs a token."""
    if listen is None:
        usual = WebSettings()
        try:
            socket.create_server(usual.address).close()
            listen = usual.listen
        except OSError:
            listen = f"{usual.address[0]}:0"
    host, _ = split_address(listen) or ("localhost", None)
    given = _given_tokens()
    keys = dict(given) | {"listen": listen, "public_read": True}
    if given.token is None and (given.station_token or not is_loopback(host)):
        keys["token"] = secrets.token_urlsafe(12)
    try:
        return validate(WebSettings, keys)
    except InputError as error:
        raise InputError(error.cause, place="--listen") from None


def _given_tokens() -> WebSettings:
    tokens = {
        name: value
        for name, value in os.environ.items()
        if name.startswith("SHOPWATT_WEB_") and "TOKEN" in name
    }
    return configuration_from({}, Path("demo"), tokens).web


def _store_the_past(configuration: Configuration) -> None:
    past = demo_past(configuration.scenario)
    with open_store(configuration.storage, configuration.scenario.name) as store:
        for meter in past.machines():
            store.write_power(meter, *past.power(meter, -math.inf, math.inf))
        store.write(Batch([], past.events(-math.inf, math.inf), []))
