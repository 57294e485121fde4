"""An OpenADR 2.0b client, or VEN, through openleadr.

The library's own loop gives up when its first registration fails, stops polling after a cancelled
one, and misses events that are cancelled by being left out. So this drives its requests itself.
"""

from __future__ import annotations

import asyncio
import logging
import ssl
import time
import warnings
from collections.abc import AsyncIterator, Awaitable, Callable
from contextlib import asynccontextmanager, suppress
from typing import Any

import aiohttp

from connectors.certificates import verifying_context
from connectors.field.device import DeviceError
from connectors.field.openadr_events import curtailments_of
from connectors.field.settings import OpenAdrSettings
from connectors.mqtt.faults import printable
from twin.control.inputs import Curtailment
from twin.errors import InputError

with warnings.catch_warnings(action="ignore"):  # Its dependencies warn of one another.
    from openleadr import OpenADRClient

RETRY_SECONDS = 10.0
SYNC_SECONDS = 300
"""How often all events are asked for, in case an answer to a poll was lost."""
POLL_SECONDS = 1.0, 3600.0
"""The least and the most, whatever the server asks for."""
_TIMEOUT_SECONDS = 20

log = logging.getLogger(__name__)


class _LastComplaint(logging.Handler):
    """The library tells the cause of a failed request only to its log."""

    text = ""

    def emit(self, record: logging.LogRecord) -> None:
        self.text = printable(str(record.msg).partition(" with data")[0][:300])


_complaint = _LastComplaint(logging.WARNING)
logging.getLogger("openleadr").handlers = [_complaint]
logging.getLogger("openleadr").propagate = False


class Ven:
    """Raises InputError for certificates that cannot be used."""

    def __init__(self, settings: OpenAdrSettings, plant: str) -> None:
        self._settings, self._name = settings, settings.ven_name or plant
        self._ven_id, self._tls = settings.ven_id, _tls_context(settings)
        self._logged: set[tuple[str, int]] = set()

    async def probe(self) -> str:
        """The server's id. Nothing is registered."""
        async with self._client() as client:
            return str((await _answer(client.query_registration()))[1].get("vtn_id"))

    async def follow(
        self,
        hear: Callable[[list[Curtailment]], None],
        report: Callable[[DeviceError | None], None],
    ) -> None:
        """Until cancelled, tell `hear` all curtailments that stand, and `report` how it goes."""
        while True:
            try:
                async with self._client() as client:
                    await self._serve(client, hear, report)
            except DeviceError as error:
                report(error)
            await asyncio.sleep(RETRY_SECONDS)

    @asynccontextmanager
    async def _client(self) -> AsyncIterator[OpenADRClient]:
        settings = self._settings
        client = OpenADRClient(
            self._name,
            settings.url,
            cert=settings.cert_file if settings.sign else None,
            key=settings.key_file if settings.sign else None,
            vtn_fingerprint=settings.vtn_fingerprint,
            show_fingerprint=False,
            ven_id=self._ven_id,
        )
        # The library's own session heeds `ca_file` only together with a client's certificate.
        async with aiohttp.ClientSession(
            connector=aiohttp.TCPConnector(ssl=self._tls),
            headers={"content-type": "application/xml"},
            timeout=aiohttp.ClientTimeout(total=_TIMEOUT_SECONDS),
        ) as client.client_session:
            yield client

    async def _serve(
        self,
        client: OpenADRClient,
        hear: Callable[[list[Curtailment]], None],
        report: Callable[[DeviceError | None], None],
    ) -> None:
        """From one registration to the need for the next."""
        await _answer(client.create_party_registration())
        if not client.registration_id:
            raise DeviceError(f"it does not register {self._name!r}: check `ven_name`")
        self._ven_id = client.ven_id
        await _told(client.register_reports([]))
        least, most = POLL_SECONDS
        pause_seconds = min(most, max(least, client.poll_frequency.total_seconds()))
        sync_at = 0.0
        while True:
            if syncing := time.monotonic() >= sync_at:
                sync_at = time.monotonic() + SYNC_SECONDS
            kind, payload = await _answer(client.request_event() if syncing else client.poll())
            report(None)
            if kind == "oadrRequestReregistration":
                return await _told(client.send_response("EiRegisterParty"))
            if kind == "oadrCancelPartyRegistration":
                await _told(client.on_cancel_party_registration(payload))
                raise DeviceError("it has cancelled the registration")
            if kind == "oadrDistributeEvent" or (syncing and kind == "oadrResponse"):
                await self._take(client, payload, hear)
            await asyncio.sleep(pause_seconds)

    async def _take(
        self,
        client: OpenADRClient,
        payload: dict[str, Any],
        hear: Callable[[list[Curtailment]], None],
    ) -> None:
        """A message lists every event that stands. We opt in only to those that we can follow."""
        standing, answers, logged = [], [], set()
        for event in payload.get("events") or []:
            about, opt = event["event_descriptor"], "optIn"
            version = about["event_id"], about["modification_number"]
            try:
                standing += curtailments_of(event, self._settings.levels, client.ven_id)
            except ValueError as error:
                opt = "optOut"
                logged.add(version)
                if version not in self._logged:
                    log.warning("Opted out of the OpenADR event %.80r: %s", version[0], error)
            if event.get("response_required") != "never":
                answers.append((version[0], opt, version[1]))
        self._logged = logged
        hear(standing)
        for answer in answers:
            await _told(client.created_event(payload.get("request_id"), *answer))


async def _answer(request: Awaitable[Any]) -> tuple[str, dict[str, Any]]:
    _complaint.text = ""
    kind, payload = None, dict[str, Any]()
    with suppress(TypeError):  # An answer without a body.
        kind, payload = await request
    if kind is None:
        raise DeviceError(f"the request failed: {_complaint.text or 'the answer is empty'}")
    response = payload.get("response") or {}
    if response.get("response_code", 200) != 200:
        cause = printable(str(response.get("response_description"))[:200])
        raise DeviceError(f"it answers {response['response_code']}: {cause}")
    return kind, payload


async def _told(request: Awaitable[Any]) -> None:
    """A server may answer these without a body, over which the library stumbles."""
    with suppress(TypeError):
        await request


def _tls_context(settings: OpenAdrSettings) -> ssl.SSLContext:
    place = "openadr.ca_file"
    try:
        context = verifying_context(settings.ca_file, None)
        place = "openadr.cert_file"
        if settings.cert_file:
            context.load_cert_chain(settings.cert_file, settings.key_file, password="")
    except OSError as error:
        cause = "expected PEM, and a matching key with no password"
        cause = cause if isinstance(error, ssl.SSLError) else f"cannot be read: {error.strerror}"
        raise InputError(cause, place=place) from None
    return context
