"""A webhook and a mailbox on loopback, which keep what they are sent."""

import email
import email.policy
import json
import socketserver
import threading
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer


@contextmanager
def serving(server):
    server.received, server.failures = [], 0
    threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
    with server:
        yield server
        server.shutdown()


class Webhook(BaseHTTPRequestHandler):
    def do_POST(self):
        body = json.loads(self.rfile.read(int(self.headers["Content-Length"])))
        self.server.failures -= 1
        if self.server.failures < 0:
            self.server.received.append(body)
        self.send_response(200 if self.server.failures < 0 else 503)
        self.end_headers()

    def log_message(self, *_):
        pass


class Mailbox(socketserver.StreamRequestHandler):
    def handle(self):
        self.wfile.write(b"220 ready\r\n")
        for line in self.rfile:
            if line.upper().startswith(b"DATA"):
                self.wfile.write(b"354 go on\r\n")
                text = b"".join(iter(self.rfile.readline, b".\r\n"))
                self.server.received.append(
                    email.message_from_bytes(text, policy=email.policy.default)
                )
            self.wfile.write(b"250 ok\r\n")


def open_webhook():
    server = ThreadingHTTPServer(("127.0.0.1", 0), Webhook)
    server.url = f"json://127.0.0.1:{server.server_port}/hook"
    return serving(server)


def open_mailbox():
    return serving(socketserver.TCPServer(("127.0.0.1", 0), Mailbox))
