"""Imitations of the services that receive messages, on this machine.

Each follows its service's documentation: Slack's "Sending messages using incoming webhooks",
Discord's "Execute Webhook" and "Rate Limits", and Microsoft's "When a Teams webhook request is
received" and "Text features" of Adaptive Cards. Addresses keep the services' own host names, as
users paste them. Those names resolve to the imitation, and no other name resolves at all.
"""

import email
import email.policy
import json
import os
import re
import socket
import ssl
import threading
import time
from dataclasses import dataclass, field
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from types import SimpleNamespace
from urllib.parse import parse_qs, urlsplit

import pytest
import tomlkit
import trustme
from aiosmtpd.controller import Controller
from aiosmtpd.smtp import AuthResult
from apprise import URLBase

from nowcast_pipeline.outputs.notifications import delivery, outbox

LOOPBACK = "127.0.0.1"
SECRET = "S3cretS3cretS3cretS3cret"
FLOW = f"workflows/0a1b2c/triggers/manual/paths/invoke?sp=%2Ftriggers%2Fmanual%2Frun&sig={SECRET}"


def slack(path, payload):
    if path != f"/services/T000/B000/{SECRET}":
        return 404, b"no_service", None
    if payload.get("channel") == "#archived":
        return 410, b"channel_is_archived", None
    parts = [payload, *payload.get("attachments", [])]
    text = "\n".join(part[key] for part in parts for key in ("title", "text") if part.get(key))
    return (200, b"ok", text) if text else (400, b"no_text", None)


def discord(path, payload):
    if urlsplit(path).path != f"/api/webhooks/1234/{SECRET}":
        return 404, b'{"message": "Unknown Webhook", "code": 10015}', None
    if not payload.get("content"):
        return 400, b'{"message": "Cannot send an empty message", "code": 50006}', None
    if len(payload["content"]) > 2000:
        return 400, b'{"message": "Invalid Form Body", "code": 50035}', None
    return 204, b"", payload["content"]


def teams(path, payload):
    """The flow starts on any JSON, and then posts only the Adaptive Cards among its attachments."""
    if parse_qs(urlsplit(path).query).get("sig") != [SECRET]:
        return 401, b'{"error": {"code": "AuthorizationFailed"}}', None
    cards = [
        attachment["content"]
        for attachment in payload.get("attachments", [])
        if attachment["contentType"] == "application/vnd.microsoft.card.adaptive"
        and attachment["content"]["type"] == "AdaptiveCard"
    ]
    texts = [block["text"] for card in cards for block in card["body"]]
    # In Markdown, a line break without a blank line is a space.
    return 202, b"", "\n".join(re.sub(r"(?<!\n)\n(?!\n)", " ", text) for text in texts) or None


def program(path, payload):
    return 204, b"", payload


@dataclass
class Service:
    url: str
    answer: object
    mention: str = "$^"  # what would notify somebody
    shown: list = field(default_factory=list)  # what its users see
    failures: list = field(default_factory=list)  # (status, headers) for the next requests
    requests: list = field(default_factory=list)  # (time, headers) of each
    is_down: bool = False


class Handler(BaseHTTPRequestHandler):
    def do_POST(self):
        service = self.server.hosts[self.headers["Host"].partition(":")[0]]
        payload = json.loads(self.rfile.read(int(self.headers["Content-Length"])))
        service.requests.append((self.server.clock.now, self.headers))
        status, headers, body = *(service.failures or [(0, {})])[0], b"{}"
        if service.failures:
            del service.failures[0]
        else:
            status, body, shown = service.answer(self.path, payload)
            service.shown += [shown] if shown else []
        self.send_response(status)
        for name, value in (headers | {"Content-Length": len(body)}).items():
            self.send_header(name, value)
        self.end_headers()
        self.wfile.write(body)

    def log_message(self, *_):
        pass


@pytest.fixture(scope="session")
def authority():
    return trustme.CA()


@pytest.fixture
def clock(monkeypatch):
    """Moves only when delivery sleeps, so waits are exact and take no time."""
    start = time.time()
    clock = SimpleNamespace(now=0.0, time=lambda: start + clock.now)
    clock.sleep = lambda seconds: setattr(clock, "now", clock.now + seconds)
    for module in (delivery, outbox):
        monkeypatch.setattr(module, "time", clock)
    monkeypatch.setattr(URLBase, "throttle", lambda *_, **__: None)
    return clock


def unused_port():
    with socket.socket() as probe:
        probe.bind((LOOPBACK, 0))
        return probe.getsockname()[1]


@pytest.fixture(autouse=True)
def services(monkeypatch, tmp_path, authority, clock):
    found = {
        "slack": Service(f"https://hooks.slack.com/services/T000/B000/{SECRET}", slack, "<[!@#]"),
        "discord": Service(
            f"https://discord.com/api/webhooks/1234/{SECRET}", discord, "@everyone|@here|<@"
        ),
        "teams": Service(
            "https://a1.b2.environment.api.powerplatform.com:443/powerautomate/automations/direct/"
            f"{FLOW}&api-version=1",
            teams,
            "<at>",
        ),
        "older_teams": Service(
            f"https://prod-1.uksouth.logic.azure.com:443/{FLOW}&api-version=2016-06-01",
            teams,
            "<at>",
        ),
        "program": Service(f"https://program.test/{SECRET}", program),
    }
    hosts = {urlsplit(service.url).hostname: service for service in found.values()}
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    authority.issue_cert(*hosts).configure_cert(context)
    authority.cert_pem.write_to_path(tmp_path / "authority.pem")
    monkeypatch.setenv("SSL_CERT_FILE", str(tmp_path / "authority.pem"))
    for name in [name for name in os.environ if name.lower().endswith("_proxy")]:
        monkeypatch.delenv(name)
    monkeypatch.setenv("no_proxy", "*")

    with ThreadingHTTPServer((LOOPBACK, 0), Handler) as server:
        server.socket = context.wrap_socket(server.socket, server_side=True)
        server.hosts, server.clock = hosts, clock

        def resolve(host, port, *_, **__):
            if host in hosts:
                port = unused_port() if hosts[host].is_down else server.server_port
            elif host != LOOPBACK:
                raise socket.gaierror(f"tests do not reach {host}")
            return [(socket.AF_INET, socket.SOCK_STREAM, socket.IPPROTO_TCP, "", (LOOPBACK, port))]

        monkeypatch.setattr(socket, "getaddrinfo", resolve)
        monkeypatch.setattr(socket, "getfqdn", lambda *_: "analyst.test")
        threading.Thread(target=server.serve_forever, args=(0.01,)).start()
        yield SimpleNamespace(**found, secret=SECRET)
        server.shutdown()


class MailServer:
    """Wants STARTTLS and a password, as an agency's does."""

    password = "p@ss/word#1"

    def __init__(self):
        self.port, self.closed_port = unused_port(), unused_port()
        self.received, self.unknown = [], set()
        self.refusals = {}  # the answer, by stage: login, relay or attachment

    def url(self, to="team@example.org", password="${MAIL_PASSWORD}"):
        return f"mailtos://feed:{password}@{LOOPBACK}:{self.port}?from=feed@example.org&to={to}"

    def log_in(self, server, session, envelope, mechanism, given):
        if "login" in self.refusals:
            return AuthResult(success=False, handled=False, message=self.refusals["login"])
        return AuthResult(success=given.password.decode() == self.password, handled=False)

    async def handle_RCPT(self, server, session, envelope, address, options):
        if "relay" in self.refusals:
            return self.refusals["relay"]
        if address in self.unknown:
            return "550 No such mailbox"
        envelope.rcpt_tos.append(address)
        return "250 OK"

    async def handle_DATA(self, server, session, envelope):
        if "attachment" in self.refusals and b"report.html" in envelope.content:
            return self.refusals["attachment"]
        self.received.append(email.message_from_bytes(envelope.content, policy=email.policy.SMTP))
        return "250 OK"


@pytest.fixture
def mail(services, authority, monkeypatch):
    server, context = MailServer(), ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    authority.issue_cert(LOOPBACK).configure_cert(context)
    monkeypatch.setenv("MAIL_PASSWORD", server.password)
    controller = Controller(
        server,
        hostname=LOOPBACK,
        port=server.port,
        tls_context=context,
        require_starttls=True,
        auth_required=True,
        authenticator=server.log_in,
    )
    controller.start()
    yield server
    controller.stop()


@pytest.fixture
def configure(warm):
    """Sets keys of [alerts] in `warm`, which gets a level rule that every area is over."""
    warm.edit_settings('name = "level"', 'name = "low"')
    warm.edit_settings("weekly_rate = 200.0", "weekly_rate = 1.0")

    def set_keys(**keys):
        path = warm.home / "nowcast.toml"
        document = tomlkit.parse(path.read_text())
        document["alerts"].update(keys)
        path.write_text(tomlkit.dumps(document))

    return set_keys
