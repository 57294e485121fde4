"""A webhook and a mailbox on loopback, which keep what they are sent."""

import email
import email.policy
import json
import threading
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

from aiosmtpd.controller import Controller

from tests.support.servers import free_port


@contextmanager
def serving(server):
    server.received, server.failures, server.takes = [], 0, lambda _: True
    threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
    with server:
        yield server
        server.shutdown()


class Webhook(BaseHTTPRequestHandler):
    def do_POST(self):
        body = json.loads(self.rfile.read(int(self.headers["Content-Length"])))
        self.server.failures -= 1
        taken = self.server.failures < 0 and self.server.takes(body)
        if taken:
            self.server.received.append(body | {"path": self.path})
        self.send_response(200 if taken else 503)
        self.end_headers()
        self.wfile.write(b'{"requestId": "%d"}' % len(self.server.received))

    def log_message(self, *_):
        pass


class Mailboxes:
    """An SMTP server's handler, which refuses the addresses in `unknown`."""

    def __init__(self):
        self.port, self.received, self.unknown = free_port(), [], set()
        self.recipients = []

    def url(self, *recipients):
        return f"mailto://127.0.0.1:{self.port}?from=plant@example.org&to={','.join(recipients)}"

    def subjects(self, recipient):
        return [mail["Subject"] for mail in self.received if recipient in mail["To"]]

    async def handle_RCPT(self, _server, _session, envelope, address, _options):
        if address in self.unknown:
            return "550 no such user"
        envelope.rcpt_tos.append(address)
        return "250 ok"

    async def handle_DATA(self, _server, _session, envelope):
        self.recipients += envelope.rcpt_tos
        self.received.append(
            email.message_from_bytes(envelope.content, policy=email.policy.default)
        )
        return "250 ok"


def open_webhook():
    server = ThreadingHTTPServer(("127.0.0.1", 0), Webhook)
    server.url = f"json://127.0.0.1:{server.server_port}/hook"
    return serving(server)


@contextmanager
def open_mailbox():
    mailboxes = Mailboxes()
    server = Controller(mailboxes, "127.0.0.1", mailboxes.port, server_hostname="localhost")
    server.start()
    try:
        yield mailboxes
    finally:
        server.stop()
