"""`nowcast ui`: Dagster's web server and daemon on a home."""

import ctypes
import os
import signal
import socket
import subprocess
import sys
from collections.abc import Callable
from contextlib import suppress
from functools import partial

import httpx
from filelock import FileLock, Timeout

from nowcast_core.data.errors import NowcastError
from nowcast_pipeline.cli.terminal import say
from nowcast_pipeline.defs.instance import History
from nowcast_pipeline.defs.partitions.layout import Layout
from nowcast_pipeline.defs.partitions.units import register_units
from nowcast_pipeline.steps.code_version import source_signature
from nowcast_pipeline.steps.workspace import Workspace
from nowcast_pipeline.store.home import HOME_VARIABLE, Home, fingerprint
from nowcast_pipeline.store.warehouse import renew

POLL_SECONDS = 3
PR_SET_PDEATHSIG = 1  # from linux/prctl.h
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
    command = [sys.executable, "-m", "dagster", "dev", "--log-level", "warning"]
    command += ["--module-name", "nowcast_pipeline.definitions"]
    command += ["--host", host, "--port", str(port)]
    environment = os.environ | {HOME_VARIABLE: str(home.path), "DAGSTER_HOME": str(home.dagster)}
    environment["PYTHONWARNINGS"] = "ignore"  # Dagster warns of its own use of its beta features
    # A background job starts with SIGINT ignored, and Dagster would then ignore SIGTERM as well.
    for stop in (signal.SIGINT, signal.SIGTERM):
        signal.signal(stop, signal.default_int_handler)
    with subprocess.Popen(
        command, env=environment, cwd=home.dagster, stdout=sys.stderr, preexec_fn=_end_with_parent()
    ) as dagster:
        try:
            _keep_current(dagster, home, address)
        except KeyboardInterrupt:
            dagster.terminate()
            return
    if dagster.returncode:
        raise NowcastError(f"Dagster stopped with status {dagster.returncode}; its log is above")


def _end_with_parent() -> Callable[[], object] | None:
    """End Dagster when this process dies. A kill -9 would otherwise leave it holding the port."""
    if sys.platform != "linux":
        return None
    return partial(ctypes.CDLL(None).prctl, PR_SET_PDEATHSIG, signal.SIGTERM)


def _keep_current(dagster: subprocess.Popen, home: Home, address: str) -> None:
    """Dagster reads the partitions, settings and code once, so make it reload when they change."""
    loaded = _outline(home)
    while True:
        with suppress(subprocess.TimeoutExpired):
            dagster.wait(POLL_SECONDS)
            return
        if (now := _outline(home)) not in (loaded, None):
            with suppress(httpx.HTTPError):
                httpx.post(f"{address}/graphql", json=RELOAD, timeout=120, trust_env=False)
                loaded = now


def _outline(home: Home) -> str | None:
    try:
        workspace = Workspace.open(home)
    except NowcastError:  # settings half edited: keep what is loaded
        return None
    return fingerprint(workspace.settings, Layout.of(workspace), source_signature())


def _check_free(host: str, port: int) -> None:
    try:
        family = socket.AF_INET6 if ":" in host else socket.AF_INET
        socket.create_server((host, port), family=family).close()
    except OSError as error:
        raise NowcastError(
            f"cannot listen on {host}:{port} ({error.strerror}); try --port"
        ) from error
