"""Requests that are paced, are retried, and never return part of a reply."""

import time
from dataclasses import dataclass
from urllib.parse import urlsplit

import httpx

from nowcast_core.data.errors import NowcastError
from nowcast_pipeline.ingest import limits
from nowcast_pipeline.ingest.sources.connections import (
    PROXY_ADVICE,
    TEMPORARY_STATUSES,
    is_untrusted,
    retry_after,
    system_certificates,
    unlogged,
)
from nowcast_pipeline.ingest.sources.options import FetchOptions

PAUSE = 0.4  # seconds from one request's start to the next: under three a second
FIRST_WAIT, LONGEST_WAIT = 1.0, 300.0
LONGEST_DOWNLOAD = 30 * 60  # a server that drips bytes never trips the time-out
ABSENT = frozenset({404, 410})


class NotThere(NowcastError):
    """The server has nothing at that address."""


@dataclass(frozen=True)
class Reply:
    body: bytes
    framed: bool  # the server marked where the body ends, so a cut would have been seen
    next_link: str | None = None  # the next page, by the Link header
    url: str = ""  # after any redirects
    headers: tuple[str, ...] = ()  # their names, in lower case


class Web:
    def __init__(self, options: FetchOptions) -> None:
        self._retries = options.retries
        self._next_start = 0.0
        self._client = httpx.Client(
            timeout=options.timeout,
            verify=system_certificates(),
            follow_redirects=True,
            headers={"User-Agent": "nowcast"},
            event_hooks={"request": [self._pace]},
        )

    def close(self) -> None:
        self._client.close()

    def get(self, url: str) -> Reply:
        for attempt in range(self._retries + 1):
            wait = FIRST_WAIT * 2**attempt
            try:
                with unlogged():
                    return self._download(url)
            except httpx.HTTPStatusError as error:
                status = error.response.status_code
                cause = f"the server answered {status} {error.response.reason_phrase}"
                if status not in TEMPORARY_STATUSES:
                    kind = NotThere if status in ABSENT else NowcastError
                    raise kind(f"{shown(url)}: {cause}") from None
                wait = max(wait, retry_after(error.response.headers.get("retry-after")))
            except (httpx.InvalidURL, httpx.UnsupportedProtocol, httpx.TooManyRedirects) as error:
                raise NowcastError(f"{shown(url)}: {error}") from None
            except httpx.TimeoutException:
                cause = "the server did not answer in time (fetch.timeout)"
            except httpx.RequestError as error:
                cause = f"the connection failed ({error})"
                if is_untrusted(error):
                    raise NowcastError(f"{shown(url)}: {cause}. {PROXY_ADVICE}") from None
            if attempt < self._retries:
                if wait > LONGEST_WAIT:
                    raise NowcastError(f"{shown(url)}: {cause}; try again in {wait:.0f} seconds")
                time.sleep(wait)
        tries = f", on the last of {self._retries + 1} tries" if self._retries else ""
        raise NowcastError(f"{shown(url)}: {cause}{tries}")

    def _pace(self, request: httpx.Request) -> None:
        time.sleep(max(0.0, self._next_start - time.monotonic()))
        self._next_start = time.monotonic() + PAUSE

    def _download(self, url: str) -> Reply:
        deadline = time.monotonic() + LONGEST_DOWNLOAD
        body = bytearray()
        with self._client.stream("GET", url) as response:
            response.raise_for_status()
            if response.status_code == httpx.codes.PARTIAL_CONTENT:
                raise httpx.ReadError("only a part was sent")
            for block in response.iter_bytes():
                body += block
                if len(body) > limits.FILE_BYTES:
                    raise NowcastError(
                        f"{shown(url)} is over the limit of {limits.FILE_BYTES:,} bytes"
                    )
                if time.monotonic() > deadline:
                    raise httpx.ReadTimeout("too slow")
            framed = any(h in response.headers for h in ("content-length", "transfer-encoding"))
        link = response.links.get("next", {}).get("url")
        return Reply(bytes(body), framed, link, str(response.url), tuple(response.headers))


def shown(url: str) -> str:
    """The address without its password or query, which may be secret, for messages and logs."""
    try:
        parts = urlsplit(url)
    except ValueError:
        return "fetch.source"
    return f"{parts.scheme}://{parts.netloc.rpartition('@')[2]}{parts.path}"
