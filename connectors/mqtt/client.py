"""paho's client, made quick enough for a plant's readings.

paho makes three system calls to read a packet and one to acknowledge it. Each gives up the
interpreter lock, and while another thread computes it takes 5 ms to get that back. Reading and
writing in blocks makes it two calls for thousands of messages. paho also builds objects for each
message that we never read, which takes longer than all else that is done with it.
"""

from __future__ import annotations

import socket
import ssl
from collections.abc import Callable
from typing import Any

from paho.mqtt.client import Client, MQTTv5
from paho.mqtt.enums import MQTTErrorCode

BLOCK_BYTES = 128 * 1024
KEPT_PACKET_BYTES = 32 * 1024 * 1024
_RETAIN_BIT, _QOS_BITS = 0b001, 0b110
_NOT_NOW = (BlockingIOError, ssl.SSLWantReadError, ssl.SSLWantWriteError)

OnPublish = Callable[[str, bytes, bool, int], None]
"""Called with the topic, the payload, the retain flag, and the packet id (0 at QoS 0)."""


class BufferedSocket:
    """paho reads and writes the buffers; its driver calls `fill` and `drain`."""

    def __init__(self, raw: socket.socket) -> None:
        raw.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self.raw = raw
        self.unsent = bytearray()
        self._block = b""
        self._position = 0

    def fill(self) -> None:
        """Take the next block from the network, once the last is used up."""
        try:
            self._block, self._position = self.raw.recv(BLOCK_BYTES), 0
        except _NOT_NOW:
            return
        if not self._block:
            raise ConnectionResetError

    def drain(self) -> None:
        """Hand the network as much as it takes without waiting."""
        try:
            while self.unsent:
                del self.unsent[: self.raw.send(self.unsent[:BLOCK_BYTES])]
        except _NOT_NOW:
            return

    def pending(self) -> int:
        """Bytes of the block that paho has not read."""
        return len(self._block) - self._position

    def recv(self, size: int) -> bytes:
        data = self._block[self._position : self._position + size]
        if not data:
            raise BlockingIOError
        self._position += len(data)
        return data

    def send(self, data: bytes) -> int:
        self.unsent += data
        return len(data)

    def fileno(self) -> int:
        return self.raw.fileno()

    def setblocking(self, flag: bool) -> None:
        self.raw.setblocking(flag)

    def close(self) -> None:
        """Left to the driver, which still has paho's last words to send."""


class BufferedClient(Client):
    """A client that is driven through `loop_read`, `loop_write` and its `stream`."""

    stream: BufferedSocket
    deliver: OnPublish

    def shed_excess(self) -> None:
        """Keep only the start of a huge message, which its reader will then refuse.

        MQTT 5's Maximum Packet Size is no help: the message would go uncounted, and Mosquitto
        2.0 loses a slot of its window for each one that it withholds.
        """
        del self._in_packet["packet"][KEPT_PACKET_BYTES:]

    def _handle_publish(self) -> MQTTErrorCode:
        # MQTT 5, section 3.3: the topic, a packet id above QoS 0, properties, the payload.
        flags, packet = self._in_packet["command"], self._in_packet["packet"]
        place = topic_end = 2 + int.from_bytes(packet[:2])
        packet_id = 0
        if flags & _QOS_BITS:
            place += 2
            packet_id = int.from_bytes(packet[topic_end:place])
        if self.protocol == MQTTv5:
            place = _after_properties(packet, place)
        if place > len(packet):
            return MQTTErrorCode.MQTT_ERR_PROTOCOL
        topic = packet[2:topic_end].decode(errors="replace")
        self.deliver(topic, bytes(packet[place:]), bool(flags & _RETAIN_BIT), packet_id)
        return MQTTErrorCode.MQTT_ERR_SUCCESS

    def _create_socket(self) -> Any:
        raw: Any = super()._create_socket()
        self.stream = BufferedSocket(raw)
        return self.stream


def _after_properties(packet: bytearray, start: int) -> int:
    """Where the properties end. Their length comes first, seven bits to a byte."""
    length = 0
    for count, byte in enumerate(packet[start : start + 4]):
        length |= (byte & 0x7F) << 7 * count
        if byte < 0x80:
            return start + count + 1 + length
    return len(packet) + 1
