"""`alerts.notify`: messages to chat services and by mail, through Apprise."""

import re
from pathlib import Path
from typing import Any

from apprise import Apprise, AppriseAsset, NotifyFormat
from apprise.plugins.email import NotifyEmail

from nowcast_core.data.errors import NowcastError
from nowcast_pipeline.ingest.sources.connections import unlogged
from nowcast_pipeline.outputs.notifications import replies
from nowcast_pipeline.outputs.notifications.message import Message
from nowcast_pipeline.store.home import fingerprint

TIMEOUT_SECONDS = 15
# Services differ in how markup is escaped, and Discord's mentions cannot be. So the characters of
# mentions, links and emphasis give way to their full-width forms, which read the same.
MARKUP = re.compile(r"[<>@*`~|\[\]{}\\]|(?<![^\W_])_|_(?![^\W_])|:(?=//)|&(?=#?\w+;)")
FULL_WIDTH = ord("＠") - ord("@")
# Discord's test clients give out addresses on hosts of their own.
DISCORD_HOST = re.compile(r"^https://(canary|ptb)\.(?=discord(app)?\.com/)")


class Service:
    def __init__(self, url: str, report: Path) -> None:
        # Without Apprise's icons, which every reader would fetch from another site.
        asset = AppriseAsset(app_id="nowcast", app_url="", image_url_mask="", image_url_logo="")
        with unlogged():
            plugin: Any = Apprise.instantiate(DISCORD_HOST.sub("https://", url), asset)
        if plugin is None:
            raise NowcastError(
                "Apprise does not know it; paste it whole, or use alerts.webhook for a program "
                "of your own"
            )
        plugin.socket_connect_timeout = max(plugin.socket_connect_timeout, TIMEOUT_SECONDS)
        plugin.socket_read_timeout = max(plugin.socket_read_timeout, TIMEOUT_SECONDS)
        self._plugin, self._report = plugin, report
        self._is_mail = isinstance(plugin, NotifyEmail)
        # One by one, so that a wrong mailbox causes no repeats to the others.
        self._mailboxes = {target[1]: target for target in plugin.targets} if self._is_mail else {}
        if self._is_mail and not self._mailboxes:
            raise NowcastError("it names no valid mailbox; end it with ?to=name@example.org")
        self.recipients = tuple(self._mailboxes) or ("",)
        self.service = "Teams" if "MSTeams" in (name := str(plugin.service_name)) else name

    def send(self, message: Message, recipient: str, reached: set[str]) -> None:
        if not self._is_mail:
            self._remember_channels(reached)
            self._post(message)
            return
        self._plugin.targets = [self._mailboxes[recipient]]
        body = "\n\n".join(message.lines)
        report = str(self._report) if message.has_report and self._report.exists() else None
        seen = self._notify(message.title, body, body_format=NotifyFormat.TEXT, attach=report)
        if seen and report and seen.content_was_refused:
            body += "\n\nThe mail server refused the report, as too large or for its type."
            seen = self._notify(message.title, body, body_format=NotifyFormat.TEXT)
        if seen and not seen.mail_was_taken:
            raise seen.mail_failure()

    def _remember_channels(self, reached: set[str]) -> None:
        """Plugins ask before each channel whether it has the message; Apprise would forget."""
        plugin = self._plugin

        def name(key: object, per_message: bool) -> str:
            piece = plugin._slot(key, per_message)[0]  # a long message may be split
            return fingerprint(piece, "all" if type(key) is object else repr(key))

        plugin.is_delivered = lambda key, per_message=False: name(key, per_message) in reached
        plugin.mark_delivered = lambda key, per_message=False: reached.add(name(key, per_message))

    def _post(self, message: Message) -> None:
        # Markdown joins lines that have no blank line between them.
        is_markdown = self._plugin.resolve_format(None) == NotifyFormat.MARKDOWN
        body = ("\n\n" if is_markdown else "\n").join(map(without_markup, message.lines))
        kind = None if is_markdown else NotifyFormat.TEXT
        if seen := self._notify(without_markup(message.title), body, body_format=kind):
            raise seen.http_failure()

    def _notify(self, title: str, body: str, **options: Any) -> replies.Replies | None:
        """What the server answered, if the message was not delivered."""
        with replies.watching(self._plugin) as seen:
            try:
                return None if self._plugin.notify(title=title, body=body, **options) else seen
            except Exception:  # its text may quote the address, and other addresses are waiting
                return seen


def without_markup(text: str) -> str:
    """
    >>> without_markup("<@42> *Hull* & Ryedale, aged 15_44")
    '＜＠42＞ ＊Hull＊ & Ryedale, aged 15_44'
    """
    return MARKUP.sub(lambda found: chr(ord(found[0]) + FULL_WIDTH), text)
