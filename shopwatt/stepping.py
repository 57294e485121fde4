"""The daemon's decoder, learner and controller, driven line by line by an outside simulator."""

from __future__ import annotations

import logging
from collections.abc import Iterable, Iterator
from typing import Any

import orjson

from connectors.meters.decoder import Decoder
from connectors.mqtt.outbound import status
from connectors.mqtt.topics import Publication, Topics
from connectors.mqtt.values import EARLIEST_TS
from optimisers.methods import optimiser
from shopwatt.settings import Configuration
from twin.control.inputs import Input
from twin.control.lockstep import Lockstep, starting_at
from twin.control.messages import log_message
from twin.errors import InputError

LATEST_TS = 3e10

log = logging.getLogger(__name__)


class SteppedPlant:
    """One plant, from the time of its first line on."""

    def __init__(
        self, configuration: Configuration, now_ts: float, search_seconds: float = 0
    ) -> None:
        control = configuration.control
        scenario = starting_at(configuration.scenario, now_ts)
        self._decoder = Decoder(scenario, configuration.meters)
        search = optimiser(control.method, control.parameters)
        self._lockstep = Lockstep(scenario, control, search, now_ts)
        self._lockstep.search_seconds = search_seconds
        self._unsaid = [status(Topics(scenario.name), online=True)]

    def exchange(self, messages: Iterable[tuple[str, bytes]], now_ts: float) -> list[Publication]:
        """Take the messages that have arrived by `now_ts`, and return what the daemon publishes."""
        decoder, lockstep = self._decoder, self._lockstep

        def refused(item: Input, error: InputError) -> None:
            decoder.rejections.add("refused", type(item).__name__, str(error), now_ts)

        inputs = [
            item
            for topic, payload in messages
            for item in decoder.decode(topic, payload, False, now_ts)
        ]
        polled = decoder.poll(now_ts)
        lockstep.observe(inputs + polled.inputs, now_ts, refused)
        said = [
            alert
            for flag in polled.flags
            for alert in (
                lockstep.controller.raise_alert(flag.kind, flag.message, now_ts, flag.machine)
                if flag.raised
                else lockstep.controller.clear_alert(flag.kind, now_ts, flag.machine)
            )
        ]
        publications, self._unsaid = self._unsaid + polled.publications, []
        for message in said + lockstep.advance(now_ts):
            log_message(log, message)
            publications += decoder.publications(message)
        return publications


def answers(
    configuration: Configuration, lines: Iterable[bytes], search_seconds: float = 0
) -> Iterator[bytes]:
    """One line of JSON for each line that is not blank. Raises InputError at a malformed one."""
    plant: SteppedPlant | None = None
    for number, line in enumerate(lines, 1):
        if line.strip():
            try:
                now_ts, messages = _parsed(line.removeprefix(b"\xef\xbb\xbf"))
            except ValueError as error:
                place = f"line {number}"
                raise InputError(str(error), file="standard input", place=place) from None
            plant = plant or SteppedPlant(configuration, now_ts, search_seconds)
            yield orjson.dumps({"messages": list(map(_shown, plant.exchange(messages, now_ts)))})


def _parsed(line: bytes) -> tuple[float, list[tuple[str, bytes]]]:
    try:
        document = orjson.loads(line)
    except orjson.JSONDecodeError as error:
        raise ValueError(f"is not JSON: {error.msg}, at column {error.colno}") from None
    if not isinstance(document, dict):
        raise ValueError('expected {"ts": …, "messages": […]}')
    ts, messages = document.get("ts"), document.get("messages", [])
    if not isinstance(ts, int | float) or not EARLIEST_TS <= ts <= LATEST_TS:
        raise ValueError(f"`ts` must be epoch seconds, after the year 2000, not {ts!r:.40}")
    if not isinstance(messages, list) or not all(
        isinstance(each, dict) and isinstance(each.get("topic"), str) and "payload" in each
        for each in messages
    ):
        raise ValueError('`messages` must be a list of {"topic": …, "payload": …}')
    return float(ts), [(each["topic"], _on_the_wire(each["payload"])) for each in messages]


def _on_the_wire(payload: Any) -> bytes:
    """A string is the payload's own text, as some meters send a bare word or number."""
    return payload.encode() if isinstance(payload, str) else orjson.dumps(payload)


def _shown(publication: Publication) -> dict[str, Any]:
    payload: Any = publication.payload.decode(errors="replace")
    if payload[:1] in ("{", "["):
        payload = orjson.Fragment(publication.payload)
    return {"topic": publication.topic, "payload": payload, "retain": publication.retain}
