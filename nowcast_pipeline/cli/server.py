"""`nowcast ui`: Dagster's web server and daemon on a home."""

import json
import os
import signal
import socket
import subprocess
import sys
import time
from contextlib import suppress
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import httpx
from filelock import FileLock, Timeout

from nowcast_core.data.errors import NowcastError
from nowcast_pipeline.cli.terminal import say
from nowcast_pipeline.defs.instance import History, service_instance
from nowcast_pipeline.defs.partitions.layout import Layout
from nowcast_pipeline.defs.partitions.units import register_units
from nowcast_pipeline.defs.private.storage import WATCHED_VARIABLE
from nowcast_pipeline.defs.services import ask_to_end, service
from nowcast_pipeline.steps.code_version import source_signature
from nowcast_pipeline.steps.workspace import Workspace
from nowcast_pipeline.store.home import HOME_VARIABLE, Home, fingerprint
from nowcast_pipeline.store.warehouse import renew

POLL_SECONDS = 3
MODULE = "nowcast_pipeline.definitions"
QUIET = ["--log-level", "warning"]
RELOAD = {"query": "mutation { reloadWorkspace { __typename } }"}


def serve(home: Home, host: str, port: int) -> None:
    workspace = Workspace.open(home)
    if workspace.settings.snapshots is None and not workspace.feed.files:
        raise NowcastError(f"{home.path} has no feed yet; start with nowcast run SNAPSHOTS")
    try:
        held = FileLock(home.path / "locks" / "ui", blocking=False).acquire()
    except Timeout:
        raise NowcastError(f"nowcast ui is already running on {home.path}") from None
    with held:
        _check_free(host, port)
        renew(home)
        with History(home, say) as history:
            history.verify()
            register_units(history.instance, Layout.of(workspace), workspace)
        _run_dagster(home, host, port)


def _run_dagster(home: Home, host: str, port: int) -> None:
    local = {"0.0.0.0": "127.0.0.1", "::": "::1"}.get(host, host)
    address = f"http://{f'[{local}]' if ':' in local else local}:{port}"
    say(f"The UI is starting at {address}. Ctrl-C stops it, and the schedule with it.")
    environment = os.environ | {HOME_VARIABLE: str(home.path), "DAGSTER_HOME": str(home.dagster)}
    environment[WATCHED_VARIABLE] = "1"
    environment["PYTHONWARNINGS"] = "ignore"  # Dagster warns of its own use of its beta features
    for stop in (signal.SIGINT, signal.SIGTERM):  # a background job starts with SIGINT ignored
        signal.signal(stop, signal.default_int_handler)
    start = partial(service, environment=environment, folder=home.dagster)
    with suppress(KeyboardInterrupt), TemporaryDirectory() as folder:
        listen, location = _code_address(Path(folder))
        served = ["code-server", "start", "-m", MODULE, "--location-name", MODULE, *listen]
        (workspace := Path(folder, "workspace.yaml")).write_text(
            json.dumps({"load_from": [{"grpc_server": location | {"location_name": MODULE}}]})
        )
        common = [*QUIET, "--workspace", workspace, "--instance-ref"]
        shown = ["--host", host, "--port", port, *common, service_instance(home, is_daemon=False)]
        with start("code", [*served, *QUIET]) as code:
            _wait_until_listening(code, location)
            with start("web", shown) as web:
                while True:  # runs are forked from the daemon, so new code needs a new one
                    automated = ["run", *common, service_instance(home, is_daemon=True)]
                    with start("daemon", automated) as daemon:
                        try:
                            _watch([code, web, daemon], home, address)
                        except KeyboardInterrupt:
                            say("Stopping the UI.")
                            ask_to_end(web)  # together with the daemon
                            raise


def _code_address(folder: Path) -> tuple[list[object], dict[str, Any]]:
    """The code server's arguments, and its entry in a workspace. A socket is this user's alone."""
    if sys.platform != "win32":
        return ["--socket", folder / "code"], {"socket": str(folder / "code")}
    with socket.create_server(("127.0.0.1", 0)) as probe:
        host, port = probe.getsockname()
    return ["--host", host, "--port", port], {"host": host, "port": port}


def _wait_until_listening(code: subprocess.Popen, location: dict[str, Any]) -> None:
    family = socket.AF_INET if "port" in location else socket.AF_UNIX
    while True:
        with socket.socket(family) as client:
            if not client.connect_ex(location.get("socket") or tuple(location.values())):
                return
        _check_running([code])
        time.sleep(0.1)


def _watch(services: list[subprocess.Popen], home: Home, address: str) -> None:
    """Have Dagster reload when the partitions or settings change. Returns once the code has."""
    loaded, source = _outline(home), source_signature()
    while True:
        time.sleep(POLL_SECONDS)
        _check_running(services)
        is_new_code = source_signature() != source
        if (now := _outline(home)) is not None and (now != loaded or is_new_code):
            with suppress(httpx.HTTPError):
                httpx.post(f"{address}/graphql", json=RELOAD, timeout=120, trust_env=False)
                loaded = now
                if is_new_code:
                    return


def _check_running(services: list[subprocess.Popen]) -> None:
    for process in services:
        if (status := process.poll()) is not None:
            raise NowcastError(f"Dagster stopped with status {status}; its log is above")


def _outline(home: Home) -> str | None:
    try:
        workspace = Workspace.open(home)
        return fingerprint(workspace.settings, Layout.of(workspace))
    except (NowcastError, OSError):  # keep what is loaded; the sensor says what is wrong
        return None


def _check_free(host: str, port: int) -> None:
    try:
        family = socket.AF_INET6 if ":" in host else socket.AF_INET
        socket.create_server((host, port), family=family).close()
    except OSError as error:
        raise NowcastError(
            f"cannot listen on {host}:{port} ({error.strerror}); try --port"
        ) from error
