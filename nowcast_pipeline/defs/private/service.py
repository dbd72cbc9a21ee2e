"""One of Dagster's services as a child of `nowcast ui`, which ends when its input is closed.

That happens however the parent ends, and on any system: Windows has no signal that asks politely.
"""

import multiprocessing
import os
import signal
import sys
import threading
import time
from pkgutil import resolve_name

from nowcast_pipeline.defs.services import PATIENCE_SECONDS

PROGRAMS = {
    "code": "dagster._cli:main",
    "web": "dagster_webserver.cli:main",
    "daemon": "dagster._daemon.cli:main",
}


def main() -> None:
    name = sys.argv.pop(1)
    parent = os.dup(0)
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)  # so that no child of this one shares it
    signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job ignores it
    threading.Thread(target=_stop_when_closed, args=[parent], daemon=True).start()
    try:
        if name == "daemon":
            from nowcast_pipeline.defs.private import launcher

            launcher.prepare_daemon()
        resolve_name(PROGRAMS.get(name, name))()
    except KeyboardInterrupt:
        pass
    finally:
        for run in multiprocessing.active_children():
            run.terminate()


def _stop_when_closed(descriptor: int) -> None:
    os.read(descriptor, 1)
    if sys.platform == "win32":
        signal.raise_signal(signal.SIGINT)
    else:  # which also ends the main thread's wait
        signal.pthread_kill(threading.main_thread().ident or 0, signal.SIGINT)
    time.sleep(PATIENCE_SECONDS)
    os._exit(1)


if __name__ == "__main__":
    main()
