"""Start and stop the processes of `nowcast ui`."""

import subprocess
import sys
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path

PATIENCE_SECONDS = 20  # for a service to end by itself


@contextmanager
def service(
    name: str, arguments: Sequence[object], environment: Mapping[str, str], folder: Path
) -> Iterator[subprocess.Popen]:
    """Ctrl-C reaches only this process, so that it can end the services in order."""
    process = subprocess.Popen(
        [sys.executable, "-m", "nowcast_pipeline.defs.private.service", name, *map(str, arguments)],
        env=environment,
        cwd=folder,
        stdin=subprocess.PIPE,
        stdout=sys.stderr,
        start_new_session=True,
        creationflags=getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0),
    )
    try:
        yield process
    finally:
        ask_to_end(process)
        process.wait()


def ask_to_end(process: subprocess.Popen) -> None:
    if process.stdin is not None:
        process.stdin.close()
