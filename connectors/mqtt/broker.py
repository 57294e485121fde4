"""An MQTT 3.1.1 broker inside the process, on loopback, for when none is configured."""

from __future__ import annotations

import asyncio
import contextlib
import logging
import socket
import threading
from typing import Any, Self

from amqtt.adapters import BufferReader
from amqtt.broker import Broker
from amqtt.errors import MQTTError, NoDataError
from amqtt.mqtt.connack import UNACCEPTABLE_PROTOCOL_VERSION, ConnackPacket
from amqtt.mqtt.packet import MQTTFixedHeader

from connectors.descriptors import share_of_descriptors

CONNECT_SECONDS = 10
_HOST = "127.0.0.1"
_BACKLOG = 32
_VERSION_5 = b"\x00\x04MQTT\x05"
_CONFIG = {
    "listeners": {"default": {"type": "external"}},
    "plugins": {"amqtt.plugins.authentication.AnonymousAuthPlugin": {"allow_anonymous": True}},
}

log = logging.getLogger(__name__)


class _MendedBroker(Broker):
    """amqtt 0.12, without three faults that a plant's clients would meet."""

    async def _initialize_client_session(
        self, reader: Any, writer: Any, remote_address: str, remote_port: int
    ) -> Any:
        # amqtt parses CONNECT before it looks at the version, so MQTT 5 can wait for ever.
        async with asyncio.timeout(CONNECT_SECONDS):
            header = await MQTTFixedHeader.from_stream(reader)
            if header is None:
                raise NoDataError
            body = await reader.read(header.remaining_length)
        if body.startswith(_VERSION_5):
            await ConnackPacket.build(0, UNACCEPTABLE_PROTOCOL_VERSION).to_stream(writer)
            raise MQTTError("MQTT 5")
        packet = BufferReader(header.to_bytes() + body)
        return await super()._initialize_client_session(packet, writer, remote_address, remote_port)

    async def _client_message_loop(self, client_session: Any, handler: Any) -> None:
        # amqtt confirms a message before it passes it on, and forgets it if the sender leaves.
        waiting = client_session.delivered_message_queue
        handler.mqtt_deliver_next_message = asyncio.Event().wait

        async def pass_on() -> None:
            while (message := await waiting.get()) is not None:
                taken: asyncio.Future[Any] = asyncio.Future()
                taken.set_result(message)
                await self._handle_message_delivery(client_session, handler, taken)

        passing_on = asyncio.create_task(pass_on())
        try:
            await super()._client_message_loop(client_session, handler)
        finally:
            waiting.put_nowait(None)
            await passing_on

    async def _publish_retained_messages_for_subscription(
        self, subscription: tuple[str, int], session: Any
    ) -> None:
        # amqtt offers each new client the retained messages of everybody's subscriptions.
        if any(one is session for one, _ in self.subscriptions.get(subscription[0], ())):
            await super()._publish_retained_messages_for_subscription(subscription, session)


class EmbeddedBroker:
    """Lets every local program in, and keeps nothing once it stops."""

    def __init__(self, port: int = 0) -> None:
        self.port = port
        self._loop: asyncio.AbstractEventLoop | None = None
        self._stopping = asyncio.Event()

    @property
    def url(self) -> str:
        """Where it listens, once started."""
        return f"mqtt://{_HOST}:{self.port}"

    def start(self) -> Self:
        """Listen. Raises OSError if the port is taken."""
        try:
            listener = socket.create_server((_HOST, self.port))
        except OSError as error:
            raise OSError(
                f"the embedded broker cannot listen on port {self.port} ({error.strerror}); set "
                "`url` in [mqtt] to use a broker that is there, or another `embedded_port`"
            ) from None
        self.port = listener.getsockname()[1]
        # Both narrate every connection, and amqtt logs a traceback when a client is merely slow.
        for name in ("amqtt", "transitions"):
            logging.getLogger(name).setLevel(logging.CRITICAL)
        self._stopping = asyncio.Event()
        self._loop = asyncio.new_event_loop()
        self._thread = threading.Thread(
            target=self._run, args=(self._loop, listener), name="broker", daemon=True
        )
        self._thread.start()
        return self

    def stop(self) -> None:
        """Close every connection."""
        if loop := self._loop:
            self._loop = None
            loop.call_soon_threadsafe(self._stopping.set)
            self._thread.join(10)

    def __enter__(self) -> Self:
        return self.start()

    def __exit__(self, *_: object) -> None:
        self.stop()

    def _run(self, loop: asyncio.AbstractEventLoop, listener: socket.socket) -> None:
        loop.set_exception_handler(lambda _, context: log.debug("%s", context["message"]))
        with asyncio.Runner(loop_factory=lambda: loop) as runner:
            runner.run(self._serve(listener))

    async def _serve(self, listener: socket.socket) -> None:
        broker = _MendedBroker(_CONFIG)
        await broker.start()

        async def serve_client(reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
            writer.get_extra_info("socket").setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            with contextlib.closing(writer):
                if room.locked():
                    log.warning("The embedded broker is full, with %d clients. Run Mosquitto", most)
                    return
                async with room:
                    await broker.stream_connected(reader, writer, "default")

        most = share_of_descriptors(1 / 3, 10_000)
        room = asyncio.Semaphore(most)
        server = await asyncio.start_server(serve_client, sock=listener, backlog=_BACKLOG)
        await self._stopping.wait()
        server.close()
        with contextlib.suppress(TimeoutError):
            await asyncio.wait_for(broker.shutdown(), 3)
