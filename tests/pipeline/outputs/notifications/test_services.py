import logging
import re
import smtplib
import sys

import pandas as pd
import pytest
import requests

from nowcast_core import NowcastError
from nowcast_pipeline.cli.notifying import reporting_failure
from nowcast_pipeline.outputs.notifications import send_failure
from nowcast_pipeline.outputs.notifications.outbox import Outbox
from nowcast_pipeline.steps.workspace import Workspace
from nowcast_pipeline.store.home import Home
from nowcast_pipeline.store.progress import Unwatched

CHATS = ["teams", "older_teams", "slack", "discord"]


def tell(site, cause):
    """Sends one message without running the chain, and gives the warnings."""
    warnings = []
    send_failure(Workspace.open(Home.open(site.home), progress=Unwatched(warnings.append)), cause)
    return " ".join(warnings)


def causes(service):
    return [re.search(r"Cause: (\w+)", text)[1] for text in service.shown]


def test_new_alerts_reach_every_service_once_and_names_stay_text(warm, configure, services, mail):
    names = ["@everyone <!channel>", "<at>Kim</at> <@42>", "[a](https://b.test) *c*", "Hull & Hove"]
    areas = pd.read_csv(warm.geography / "areas.csv").assign(area_name=names)
    areas.to_csv(warm.geography / "areas.csv", index=False)
    chats = [getattr(services, name) for name in CHATS]
    configure(notify=[*(chat.url for chat in chats), mail.url()])
    outcome = warm.do("run")
    warm.do("run")

    week = warm.query("""SELECT median FROM nowcasts JOIN results USING (as_of) WHERE
        as_of = '2024-01-30' AND area_code = 'SIM004' AND target = 'sum7'
        AND reference_date = headline_date""")["median"].item()
    for chat in chats:
        (text,) = chat.shown
        assert re.search(r"\d new alerts, 30 Jan\s+No fault found in the feed", text)
        hull = next(line for line in text.splitlines() if line.startswith("• Hull &"))
        assert f"Hove: {week:,.0f} (" in hull and "Low (over 99% sure)" in hull
        assert not re.search(chat.mention, text) and "](" not in text and "*c*" not in text
    (letter,) = mail.received
    assert all(name in letter.get_body().get_content() for name in names)
    (attachment,) = letter.iter_attachments()
    assert attachment.get_filename() == "report.html"
    assert attachment.get_payload(decode=True) == (warm.home / "report.html").read_bytes()
    assert services.secret not in outcome.out + outcome.err
    holders = [
        path.name for path in warm.contents() if services.secret.encode() in path.read_bytes()
    ]
    assert holders == ["nowcast.toml"]


@pytest.fixture(params=["teams", "slack", "discord"])
def chat(request, services, configure):
    """One service under test, listed before another that stays sound."""
    service = getattr(services, request.param)
    configure(notify=[service.url, services.older_teams.url], events=["failure"])
    return service


def test_a_short_retry_after_is_waited_for(warm, chat):
    chat.failures = [(429, {"Retry-After": 17})]
    assert tell(warm, "first") == ""
    assert [when for when, _ in chat.requests] == [0, 17]
    assert causes(chat) == ["first"]


def test_a_long_retry_after_holds_for_later_runs_too(warm, chat, clock):
    chat.failures = [(429, {"Retry-After": 600})]
    assert "status 429" in tell(warm, "first")
    clock.sleep(500)
    assert "another 100 seconds" in tell(warm, "second")
    assert not Outbox.load(Home.open(warm.home)).is_due
    clock.sleep(100.1)
    assert Outbox.load(Home.open(warm.home)).is_due
    warm.do("notify")
    assert [when for when, _ in chat.requests] == pytest.approx([0, 600.1, 600.1])
    assert not Outbox.load(Home.open(warm.home)).is_due
    assert causes(chat) == ["first", "second"]


def test_a_refused_message_is_not_repeated_and_blocks_no_other(warm, chat, services):
    chat.failures = [(400, {})]
    assert "refused a message (status 400)" in tell(warm, "first")
    assert tell(warm, "second") == ""
    assert (causes(chat), len(chat.requests)) == (["second"], 2)
    assert causes(services.older_teams) == ["first", "second"]


def test_a_server_that_was_down_catches_up_and_the_others_get_no_repeat(
    warm, chat, services, caplog
):
    caplog.set_level(logging.DEBUG, "apprise")
    chat.is_down = True
    warning = tell(warm, "first")
    assert "Address 1 of alerts.notify" in warning and "could not be reached" in warning
    assert services.secret not in warning + caplog.text
    chat.is_down = False
    assert tell(warm, "second") == ""
    assert causes(chat) == causes(services.older_teams) == ["first", "second"]


def test_a_message_that_always_breaks_the_server_blocks_no_other(warm, chat):
    chat.failures = [(500, {})] * 6
    tell(warm, "first")
    tell(warm, "second")
    assert causes(chat) == ["second"]


def test_a_corrected_address_gets_what_it_missed_for_thirty_days(warm, configure, services, clock):
    configure(notify=[services.slack.url + "X"], events=["failure"])
    assert "Check the address" in tell(warm, "first")
    clock.sleep(31 * 24 * 3600)
    tell(warm, "second")
    configure(notify=[services.slack.url])
    warm.do("notify")
    assert causes(services.slack) == ["second"]


def test_a_wrong_mailbox_causes_no_repeats_to_the_others(warm, configure, mail):
    mail.unknown = {"gone@example.org", "copied@example.org"}
    address = mail.url("gone@example.org,team@example.org") + "&cc=copied@example.org"
    configure(notify=[address], events=["failure"])
    assert "recipient 1 (the mail server answered 550)" in tell(warm, "first")
    tell(warm, "second")
    assert [letter["To"] for letter in mail.received] == ["team@example.org"] * 2


def test_mail_waits_for_the_right_password_and_for_a_server_that_is_down(
    warm, configure, mail, monkeypatch
):
    configure(notify=[mail.url().replace(f":{mail.port}?", f":{mail.closed_port}?")])
    configure(events=["failure"])
    assert "could not be reached" in tell(warm, "first")
    configure(notify=[mail.url()])
    monkeypatch.setenv("MAIL_PASSWORD", "hunter2")
    warning = warm.attempt("notify").err
    assert "login failed" in warning and "hunter2" not in warning
    monkeypatch.setenv("MAIL_PASSWORD", mail.password)
    warm.do("notify")
    assert len(mail.received) == 1


@pytest.mark.parametrize(
    ("stage", "answer", "said"),
    [
        ("login", "550 5.7.30 Basic authentication is not supported", "no password logins"),
        ("relay", "554 5.7.1 Relay access denied", "answered 554 5.7.1"),
    ],
)
def test_mail_that_the_server_refuses_is_kept_until_that_is_put_right(
    warm, configure, mail, stage, answer, said
):
    configure(notify=[mail.url()], events=["failure"])
    mail.refusals = {stage: answer}
    assert said in tell(warm, "first")
    mail.refusals = {}
    warm.do("notify")
    assert len(mail.received) == 1


@pytest.mark.parametrize("answer", ["552 Too large", "550 5.7.1 Attachment type not allowed"])
def test_a_report_that_the_mail_server_refuses_is_left_out(warm, configure, mail, answer):
    mail.refusals = {"attachment": answer}
    configure(notify=[mail.url()])
    warm.do("notify", "--test")
    (letter,) = mail.received
    assert "refused the report" in letter.get_content()


def test_a_dead_channel_causes_no_repeats_to_the_address_s_others(warm, configure, services):
    configure(notify=[f"slack://T000/B000/{services.secret}/#archived/#team"], events=["failure"])
    assert "status 410" in tell(warm, "first")
    assert "status 410" in tell(warm, "second")
    assert causes(services.slack) == ["first", "second"]


def test_no_library_logs_an_address_and_none_is_changed_for_others(
    warm, configure, services, caplog
):
    def members():
        return dict(vars(requests.Session)), dict(vars(requests)), dict(vars(smtplib.SMTP))

    before, during, answer = members(), [], services.slack.answer
    services.slack.answer = lambda *given: during.append(members()) or answer(*given)
    for name in ("httpx", "httpcore", "urllib3", "apprise"):
        caplog.set_level(logging.DEBUG, name)
    configure(notify=[services.slack.url], webhook=services.program.url)
    warm.do("notify", "--test")
    assert during == [before]
    assert caplog.text and services.secret not in caplog.text


def test_a_trial_names_each_address_by_position_and_fails_if_one_does(
    warm, configure, services, monkeypatch
):
    monkeypatch.setenv("CHAT", services.discord.url)
    configure(notify=["$CHAT", "${UNSET}", services.program.url], webhook=services.program.url)
    outcome = warm.attempt("notify", "--test")
    assert outcome.code == 1
    assert "Address 1 of alerts.notify (Discord) accepted the test" in outcome.out
    assert (
        "Address 2 of alerts.notify cannot be used: the environment variable UNSET" in outcome.err
    )
    assert "Address 3 of alerts.notify cannot be used: Apprise does not know it" in outcome.err
    assert services.secret not in outcome.out + outcome.err
    assert "This is a test" in services.discord.shown[0]
    assert services.program.shown[0]["alerts"] == []


@pytest.mark.parametrize("value", [["S3cret"], [{"url": "S3cret"}], {"a": "S3cret"}])
def test_a_malformed_address_is_refused_without_being_quoted(warm, configure, value):
    configure(notify=value)
    error = warm.attempt("status").err
    assert "alerts.notify" in error and "S3cret" not in error


def test_an_untrusted_certificate_is_named(warm, configure, services, monkeypatch):
    monkeypatch.delenv("SSL_CERT_FILE")
    configure(notify=[services.slack.url], webhook=services.program.url)
    assert warm.attempt("notify", "--test").err.count("not trusted. Behind a proxy") == 2


def test_a_digest_an_incident_an_overdue_feed_and_a_failure_are_each_told_once(
    warm, configure, services
):
    configure(notify=[services.discord.url], events=["digest", "incident", "overdue", "failure"])
    Home.open(warm.home).write_record("live", True)  # an archive is never overdue
    with (warm.home / "nowcast.toml").open("a") as settings:
        settings.write(
            '[[incidents.declare]]\nkind = "shortfall"\nfirst_report = 2024-01-30\n'
            f'severity = "critical"\nnote = "A laboratory is missing.{" So it is." * 300}"\n'
        )
    warm.do("run")
    warm.do("run")
    warm.snapshot("2024-01-31").write_text("<html>Down for repair")
    for flags in ([], [], ["--as-of", "2030-01-01"]):
        assert warm.attempt("run", *flags).code == 1
    digest, overdue, failure = services.discord.shown
    assert "serious fault in the feed" in digest and "A laboratory is missing" in digest
    assert "We expect " in digest and digest.count("Low (") == 4
    assert "the feed is overdue" in overdue and "2024-01-30" in overdue
    assert "a run failed" in failure and "simulated-2024-01-31.csv" in failure


def test_a_mistake_at_a_terminal_is_not_sent(warm, configure, services, monkeypatch):
    configure(notify=[services.slack.url], events=["failure"])
    for is_terminal in (True, False):
        monkeypatch.setattr(sys.stderr, "isatty", lambda answer=is_terminal: answer)
        with pytest.raises(NowcastError), reporting_failure(Home.open(warm.home), is_routine=True):
            raise NowcastError("terminal" if is_terminal else "cron")
    assert causes(services.slack) == ["cron"]


def test_only_the_chosen_events_are_sent(warm, configure, services):
    configure(notify=[services.slack.url], events=["incident"], webhook=services.program.url)
    warm.do("run")
    assert tell(warm, "first") == ""
    assert (len(services.slack.requests), len(services.program.shown)) == (0, 1)
