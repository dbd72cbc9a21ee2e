"""`alerts.webhook`: new alerts as JSON, for a program to read."""

import re
from datetime import date
from typing import Any

from nowcast_pipeline.ingest.sources.connections import system_certificates
from nowcast_pipeline.outputs.notifications.message import Message, Trouble, Undelivered
from nowcast_pipeline.store.home import fingerprint

TIMEOUT_SECONDS = 10
NAMED_IN_TEXT = 10
# Services that drop or refuse any JSON but their own. Discord takes Slack's at /slack.
WILL_NOT_SHOW = {
    "Teams": r"[^/]*\.(logic\.azure\.\w+|(power|apps)platform(\.[\w-]+)+)(:\d+)?/",
    "Discord": r"(\w+\.)?discord(app)?\.com(:\d+)?/api/(?!.*/slack/?(\?|$))",
}


class Webhook:
    service = "JSON"
    recipients: tuple[str, ...] = ("",)

    def __init__(self, url: str) -> None:
        self._url = url

    def send(self, message: Message, recipient: str, reached: set[str]) -> None:
        import httpx  # slow to import, and most runs have nothing to send

        try:
            reply = httpx.post(
                self._url,
                json=message.json,
                headers={"Idempotency-Key": fingerprint(message.json)},
                timeout=TIMEOUT_SECONDS,
                verify=system_certificates(),
            )
        except (httpx.InvalidURL, httpx.UnsupportedProtocol, UnicodeError):
            raise Undelivered("it is not a valid address", Trouble.MISADDRESSED) from None
        except httpx.HTTPError as error:
            raise Undelivered.of_connection(error) from None
        if not reply.is_success:
            raise Undelivered.of_status(reply.status_code, reply.headers.get("retry-after"))


def unsuitable(url: str) -> str | None:
    """A warning, if the address belongs to a service that will not show the JSON."""
    for service, pattern in WILL_NOT_SHOW.items():
        if re.match(f"https?://{pattern}", url, re.IGNORECASE):
            return (
                f"Warning: alerts.webhook is an address of {service}, which will not show its "
                "JSON. Move the address to alerts.notify."
            )
    return None


def alerts_json(
    alerts: list[dict[str, Any]], as_of: date, model: str, title: str | None
) -> dict[str, Any]:
    named = [f"{alert['area_name']} ({alert['rule']})" for alert in alerts[:NAMED_IN_TEXT]]
    more = f" and {len(alerts) - len(named)} more" if len(alerts) > len(named) else ""
    count = f"{len(alerts)} new alert{'' if len(alerts) == 1 else 's'}"
    text = f"{title or 'nowcast'}: {count} as of {as_of}: {', '.join(named)}{more}."
    return {"text": _escaped(text), "as_of": as_of, "model": model, "alerts": alerts}


def trial_json(today: date, model: str, title: str | None) -> dict[str, Any]:
    text = _escaped(f"{title or 'nowcast'}: this is a test.")
    return {"text": text, "as_of": today.isoformat(), "model": model, "alerts": [], "test": True}


def _escaped(text: str) -> str:
    """Chat services read &, < and > as markup, and @ before a word as a mention."""
    text = text.replace("&", "&amp;").replace("<", "&lt;").replace(">", "&gt;")
    return text.replace("@", "@\N{ZERO WIDTH SPACE}")
