"""paho's client on a buffered socket.

paho makes three system calls to read a packet and one to acknowledge it. Each gives up the
interpreter lock, and while another thread computes it takes 5 ms to get that back. Reading and
writing in blocks makes it two calls for thousands of messages.
"""

from __future__ import annotations

import socket
import ssl
from typing import Any

from paho.mqtt.client import Client

BLOCK_BYTES = 128 * 1024
KEPT_PACKET_BYTES = 32 * 1024 * 1024
_NOT_NOW = (BlockingIOError, ssl.SSLWantReadError, ssl.SSLWantWriteError)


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

    def shed_excess(self) -> None:
        """Keep only the start of a huge message, which its reader will then refuse.

        MQTT 5's Maximum Packet Size is no help: the message would go uncounted, and Mosquitto
        2.0 loses a slot of its window for each one that it withholds.
        """
        del self._in_packet["packet"][KEPT_PACKET_BYTES:]

    def _create_socket(self) -> Any:
        raw: Any = super()._create_socket()
        self.stream = BufferedSocket(raw)
        return self.stream
