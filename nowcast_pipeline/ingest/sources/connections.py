"""What downloads and notifications share: trusted certificates, and when to retry a request."""

import logging
import os
import ssl
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from datetime import UTC, datetime
from email.utils import parsedate_to_datetime

import certifi
import truststore

TEMPORARY_STATUSES = frozenset({408, 425, 429, 500, 502, 503, 504})
PROXY_ADVICE = (
    "Behind a proxy, add its certificate to the system's store, or name it in SSL_CERT_FILE"
)
LOGGERS_OF_ADDRESSES = ("httpx", "urllib3.connectionpool", "apprise")


def system_certificates() -> ssl.SSLContext:
    """The system's store, where an agency's proxy has its certificate, and the public ones."""
    context = truststore.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
    bundle = os.environ.get("SSL_CERT_FILE", "")
    context.load_verify_locations(
        bundle if os.access(bundle, os.R_OK) else certifi.where(),
        os.environ.get("SSL_CERT_DIR") or None,
    )
    return context


def is_untrusted(error: BaseException | None) -> bool:
    """Whether a certificate was refused. Windows and macOS say so in words of their own."""
    causes = []
    while error is not None and error not in causes:
        causes.append(error)
        error = error.__cause__ or error.__context__
    return any(isinstance(cause, ssl.SSLCertVerificationError) for cause in causes)


@contextmanager
def unlogged() -> Iterator[None]:
    """Keep this thread's requests out of the libraries' logs, as addresses hold secrets."""
    thread = threading.get_ident()

    def is_another_threads(record: logging.LogRecord) -> bool:
        return threading.get_ident() != thread

    with ExitStack() as stack:
        for logger in map(logging.getLogger, LOGGERS_OF_ADDRESSES):
            logger.addFilter(is_another_threads)
            stack.callback(logger.removeFilter, is_another_threads)
        yield


def retry_after(header: str | None) -> float:
    """Seconds to wait, whether a Retry-After header gives them or a date.

    >>> retry_after("1.5"), retry_after("Wed, 21 Oct 2015 07:28:00 GMT"), retry_after(None)
    (1.5, 0.0, 0.0)
    """
    value = (header or "").strip()
    try:
        if value.replace(".", "", 1).isdecimal():
            return float(value)
        return max(0.0, (parsedate_to_datetime(value) - datetime.now(UTC)).total_seconds())
    except (ValueError, TypeError):
        return 0.0
