"""Modbus devices that share no code with pymodbus: a gateway with faults, and libmodbus."""

import ctypes
import ctypes.util
import json
import socket
import socketserver
import struct
import threading
import time
from collections import defaultdict
from contextlib import suppress
from importlib.resources import files

from tests.support.servers import free_port, program

TABLES = {
    1: "coil",
    2: "discrete",
    3: "holding",
    4: "input",
    5: "coil",
    6: "holding",
    16: "holding",
}


def words(form, value, low_first=False):
    data = struct.pack(f">{form}", value)
    found = list(struct.unpack(f">{len(data) // 2}H", data))
    return found[::-1] if low_first else found


def _crc(data):
    crc = 0xFFFF
    for byte in data:
        crc ^= byte
        for _ in range(8):
            crc = crc >> 1 ^ 0xA001 * (crc & 1)
    return struct.pack("<H", crc)


class Gateway:
    """`delays` holds the next answers back, by unit. `silent` units never answer."""

    def __init__(self, rtu=False):
        self.port, self.rtu = free_port(), rtu
        self.cells = defaultdict(dict)
        self.requests, self.writes, self.connections = [], [], []
        self.silent, self.delays, self.ignored = set(), defaultdict(list), set()
        self.answer_seconds = 0
        self.out_of_step = self.short = self.only_function_6 = False

    def address(self, unit=1):
        return f"{'rtu+' * self.rtu}tcp://127.0.0.1:{self.port}/{unit}"

    def put(self, table, address, values, unit=1):
        self.cells[unit].update({(table, address + n): value for n, value in enumerate(values)})

    def get(self, table, address, unit=1):
        return self.cells[unit][table, address]

    def start(self):
        class Server(socketserver.ThreadingTCPServer):
            allow_reuse_address = daemon_threads = True

            def finish_request(_, connection, __):
                with suppress(OSError):
                    self._serve(connection)

        self._server = Server(("127.0.0.1", self.port), None)
        threading.Thread(target=self._server.serve_forever, args=(0.02,), daemon=True).start()
        return self

    def stop(self):
        self._server.shutdown()
        self._server.server_close()
        for connection in self.connections:
            with suppress(OSError):
                connection.shutdown(socket.SHUT_RDWR)

    __enter__ = start

    def __exit__(self, *_):
        self.stop()

    def _serve(self, connection):
        self.connections.append(connection)
        self.out_of_step = False
        while frame := connection.recv(300):
            unit, pdu = (frame[0], frame[1:-2]) if self.rtu else (frame[6], frame[7:])
            self.requests.append((unit, pdu[0]))
            if unit in self.silent:
                continue
            body = bytes([unit]) + self._answer(unit, pdu)
            time.sleep(self.delays[unit].pop() if self.delays[unit] else self.answer_seconds)
            if self.rtu:  # A converter passes what comes from the wire to whoever is connected.
                self.connections[-1].sendall(body + _crc(body))
            else:
                transaction = int.from_bytes(frame[:2]) + 7 * self.out_of_step
                connection.sendall(struct.pack(">HHH", transaction, 0, len(body)) + body)

    def _answer(self, unit, pdu):
        function, address, number = struct.unpack(">BHH", pdu[:5])
        cells, count = self.cells[unit], 1 if function in (5, 6) else number
        keys = [(TABLES[function], address + n) for n in range(count)]
        if not cells:
            return bytes([function | 0x80, 11])
        if function == 16 and self.only_function_6:
            return bytes([function | 0x80, 1])
        if not all(key in cells for key in keys):
            return bytes([function | 0x80, 2])
        if function > 4:
            values = {5: [number >> 15], 6: [number]}.get(function)
            values = values or list(struct.unpack(f">{count}H", pdu[6:]))
            self.writes.append((*keys[0], *values))
            if keys[0] not in self.ignored:
                cells.update(zip(keys, values, strict=True))
            return pdu[:5]
        values = [cells[key] for key in keys][: count - self.short]
        if function < 3:
            data = sum(bit << n for n, bit in enumerate(values)).to_bytes(-(-count // 8), "little")
        else:
            data = struct.pack(f">{len(values)}H", *values)
        return bytes([function, len(data)]) + data


class SunSpecDevice:
    """Models laid out by the SunSpec Alliance's own definitions. Other points are unimplemented."""

    FORMS = {"int16": "h", "sunssf": "h", "int32": "i", "uint32": "I", "acc32": "I", "float32": "f"}

    def __init__(self, gateway, models, base=40000):
        self.gateway, self.points = gateway, {}
        gateway.cells.pop(1, None)
        gateway.put("holding", base, [0x5375, 0x6E53])
        address = base + 2
        for model, given in models.items():
            definition = files("sunspec2") / f"models/json/model_{model}.json"
            points = json.loads(definition.read_text("utf-8"))["group"]["points"]
            given = {"ID": model, "L": sum(point["size"] for point in points) - 2, **given}
            for point in points:
                form = self.FORMS.get(point["type"], "H")
                self.points[model, point["name"]] = address, form
                absent = [0x8000, 0] if form in "hi" else [0xFFFF] * point["size"]
                gateway.put("holding", address, absent[: point["size"]])
                address += point["size"]
            self.set(model, **given)
        gateway.put("holding", address, [0xFFFF, 0])

    def set(self, model, **values):
        for name, value in values.items():
            address, form = self.points[model, name]
            self.gateway.put("holding", address, words(form, value))

    def get(self, model, name):
        address, form = self.points[model, name]
        held = [self.gateway.get("holding", address + n) for n in range(struct.calcsize(form) // 2)]
        return struct.unpack(f">{form}", struct.pack(f">{len(held)}H", *held))[0]


class Libmodbus:
    """A server of the C library, which mbpoll brings. It serves one client after another."""

    def __init__(self):
        program("mbpoll")
        self.port, self._library = free_port(), ctypes.CDLL(ctypes.util.find_library("modbus"))
        self.address = f"tcp://127.0.0.1:{self.port}/1"

    def __enter__(self):
        library = self._library
        library.modbus_new_tcp.restype = library.modbus_mapping_new.restype = ctypes.c_void_p
        context = ctypes.c_void_p(library.modbus_new_tcp(b"127.0.0.1", self.port))
        mapping = ctypes.c_void_p(library.modbus_mapping_new(100, 100, 30000, 100))
        self._listening = socket.socket(fileno=library.modbus_tcp_listen(context, 1))

        def serve():
            request = ctypes.create_string_buffer(260)
            with suppress(OSError):
                while connection := self._listening.accept()[0]:
                    with connection:
                        library.modbus_set_socket(context, connection.fileno())
                        while (length := library.modbus_receive(context, request)) > 0:
                            library.modbus_reply(context, request, length, mapping)

        threading.Thread(target=serve, daemon=True).start()
        return self

    def __exit__(self, *_):
        self._listening.shutdown(socket.SHUT_RDWR)
        self._listening.close()
