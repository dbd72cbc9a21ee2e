"""See what servers answer to Apprise, which reports no more than success or failure.

Telling a refusal from an outage needs the status, and a rate limit needs Retry-After. Apprise has
no hook for either, so while a plugin sends, its own modules are given stand-ins for `requests` and
`smtplib`. Those libraries are not changed, and other threads get the real ones.
"""

import re
import smtplib
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field
from functools import partial
from itertools import pairwise
from types import ModuleType
from typing import Any

import requests
from apprise.plugins.email import smtp as apprise_smtp
from requests.adapters import HTTPAdapter

from nowcast_pipeline.ingest.sources.connections import system_certificates
from nowcast_pipeline.outputs.notifications.message import Trouble, Undelivered

SMTP_SEND_DATA, SMTP_OK, SMTP_TOO_LARGE = 354, 250, 552
SMTP_LOGIN_FAILED = frozenset({530, 534, 535})
NO_PASSWORD_LOGINS = "5.7.30"  # Microsoft 365's enhanced status code
METHODS = ("get", "post", "put", "patch", "delete")
_STANDING_IN = threading.Lock()


@dataclass
class Replies:
    http: list[Undelivered] = field(default_factory=list)  # what was wrong with any request
    smtp: list[int] = field(default_factory=list)  # the mail server's codes, in order
    smtp_status: str = ""  # the enhanced code of its first error, such as 5.7.1

    @property
    def mail_was_taken(self) -> bool:
        """Whether the server accepted the mail, even if it refused an address in copy."""
        return (SMTP_SEND_DATA, SMTP_OK) in pairwise(self.smtp)

    @property
    def content_was_refused(self) -> bool:
        after_data = [code for before, code in pairwise(self.smtp) if before == SMTP_SEND_DATA]
        return SMTP_TOO_LARGE in self.smtp or any(code >= 500 for code in after_data)

    def http_failure(self) -> Undelivered:
        """A message counts as refused only if every channel that failed refused it."""
        unknown = Undelivered("the service did not accept it", Trouble.TEMPORARY)
        return max(
            self.http, key=lambda f: (f.trouble is not Trouble.REFUSED, f.wait), default=unknown
        )

    def mail_failure(self) -> Undelivered:
        """Mail is never given up: a 5xx mostly means a login, relay or filter to put right."""
        if not self.smtp:
            return Undelivered.of_connection(None)
        code = next((code for code in self.smtp if code >= 400), None)
        if code is None:
            return Undelivered("the secure connection or the login failed", Trouble.MISADDRESSED)
        cause = f"the mail server answered {code} {self.smtp_status}".strip()
        if self.smtp_status == NO_PASSWORD_LOGINS:
            cause += ": it takes no password logins; use a relay, or an o365:// address"
        elif code in SMTP_LOGIN_FAILED:
            cause = f"the login failed with code {code}"
        return Undelivered(cause, Trouble.TEMPORARY if code < 500 else Trouble.MISADDRESSED)


@contextmanager
def watching(plugin: object) -> Iterator[Replies]:
    replies = Replies()
    request = partial(_request, replies)
    verbs = {method: partial(request, method) for method in METHODS}
    connections = {n: _watched(getattr(smtplib, n), replies) for n in ("SMTP", "SMTP_SSL")}
    stand_ins = {
        requests: _StandIn(requests, request=request, **verbs),
        smtplib: _StandIn(smtplib, **connections),
    }
    modules = {apprise_smtp, *(sys.modules[kind.__module__] for kind in type(plugin).__mro__)}
    with _STANDING_IN, ExitStack() as stack:
        for module in modules:
            for library, stand_in in stand_ins.items():
                if getattr(module, library.__name__, None) is library:
                    setattr(module, library.__name__, stand_in)
                    stack.callback(setattr, module, library.__name__, library)
        yield replies


class _StandIn:
    """A library with some members replaced, for the thread that made this."""

    def __init__(self, library: ModuleType, **members: Callable) -> None:
        self._library, self._members, self._thread = library, members, threading.get_ident()

    def __getattr__(self, name: str) -> Any:
        is_replaced = name in self._members and threading.get_ident() == self._thread
        return self._members[name] if is_replaced else getattr(self._library, name)


class _SystemCertificates(HTTPAdapter):
    def build_connection_pool_key_attributes(
        self, request: Any, verify: Any, cert: Any = None
    ) -> Any:
        host, pool = super().build_connection_pool_key_attributes(request, verify, cert)
        return host, {**pool, "ssl_context": system_certificates()} if verify else pool


def _request(replies: Replies, method: str, url: str, **options: Any) -> requests.Response:
    with requests.Session() as session:
        session.mount("https://", _SystemCertificates())
        try:
            reply = session.request(method, url, **options)
        except requests.RequestException as error:
            replies.http.append(Undelivered.of_connection(error))
            raise
    if not reply.ok:
        wait = reply.headers.get("retry-after")
        replies.http.append(Undelivered.of_status(reply.status_code, wait))
    if reply.status_code == requests.codes.too_many_requests:  # some plugins would sleep on it
        raise requests.HTTPError(response=reply)
    return reply


def _watched(kind: Any, replies: Replies) -> type:
    class Connection(kind):
        def getreply(self) -> tuple[int, bytes]:
            code, text = super().getreply()
            replies.smtp.append(code)
            if code >= 400 and (status := re.match(rb"\d\.\d+\.\d+", text)):
                replies.smtp_status = replies.smtp_status or status[0].decode()
            return code, text

    return Connection
