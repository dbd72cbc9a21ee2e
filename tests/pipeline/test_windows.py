"""What Windows does, by simulation."""

import os
import ssl
import sys
import time
from datetime import date
from pathlib import Path
from types import SimpleNamespace

import httpx
import pytest
import typer.core

from nowcast_core import NowcastError
from nowcast_pipeline.cli import running
from nowcast_pipeline.cli.errors import explain
from nowcast_pipeline.defs.services import service
from nowcast_pipeline.ingest.sources.fetch import fetch
from nowcast_pipeline.ingest.sources.options import FetchOptions
from nowcast_pipeline.store import home
from tests.pipeline.conftest import Site


def hold_open(monkeypatch, name, times):
    refusals, replace = iter(range(times)), Path.replace

    def refusing(path, target):
        if target.name == name and next(refusals, None) is not None:
            raise PermissionError(13, "Access is denied", str(path), 5, str(target))
        return replace(path, target)

    monkeypatch.setattr(Path, "replace", refusing)
    monkeypatch.setattr(home, "time", SimpleNamespace(sleep=lambda _: None))


def test_a_record_that_a_reader_has_open_is_replaced_a_moment_later(tmp_path, monkeypatch):
    hold_open(monkeypatch, "note.json", 3)
    home.Home(tmp_path).write_record("note", [1])
    assert (tmp_path / "index/note.json").read_text() == "[1]"


def test_an_export_that_excel_has_open_is_named_and_left_whole(warm, monkeypatch):
    (path := warm.root / "week.csv").write_text("before")
    hold_open(monkeypatch, "week.csv", 100)
    error = warm.attempt("export", "-o", path).err
    assert f"{path}: permission denied" in error and "Excel" in error and ".part" not in error
    assert path.read_text() == "before" and not list(warm.root.glob(".*.part"))


def test_a_file_that_excel_keeps_from_being_read_is_named(monkeypatch):
    monkeypatch.setattr(sys, "platform", "win32")
    said = explain(PermissionError(13, "Permission denied", "cases.xlsx"))
    assert said.startswith("cases.xlsx: ") and "Excel" in said


def test_a_variable_in_an_argument_is_not_replaced_by_its_secret(tmp_path, monkeypatch):
    given = []
    monkeypatch.setenv("CHAT", "https://chat.test/S3cret")
    monkeypatch.setattr(typer.core, "os", SimpleNamespace(**vars(os) | {"name": "nt"}))
    monkeypatch.setattr(running, "backfill", lambda _, flags, *__: given.append(flags))
    Site(tmp_path).do("backfill", "--set", "alerts.webhook=$CHAT")
    assert given == [{"alerts.webhook": "$CHAT"}]


def test_the_system_s_own_words_for_a_bad_certificate_bring_the_advice(tmp_path, monkeypatch):
    def refuse(*_):
        cause = ssl.SSLCertVerificationError("Eine Zertifikatkette wurde zwar verarbeitet")
        raise httpx.ConnectError(str(cause)) from cause

    monkeypatch.setattr(httpx.HTTPTransport, "handle_request", refuse)
    options = FetchOptions(source="https://feed.test/cases.csv")
    with pytest.raises(NowcastError, match="Behind a proxy"):
        fetch(options, tmp_path, date(2024, 1, 1))


def test_ctrl_c_ends_a_service_in_good_order_with_no_signal_sent_to_it(tmp_path, monkeypatch):
    (tmp_path / "server.py").write_text(
        "import time\ndef main():\n    try:\n        open('started', 'w'), time.sleep(600)\n"
        "    finally:\n        open('tidied', 'w')\n"
    )
    monkeypatch.setattr(os, "kill", None)
    with (
        pytest.raises(KeyboardInterrupt),
        service("server:main", [], os.environ, tmp_path) as child,
    ):
        while child.poll() is None and not (tmp_path / "started").exists():
            time.sleep(0.05)
        raise KeyboardInterrupt
    assert child.returncode == 0 and (tmp_path / "tidied").exists()
