"""Tell user and system errors, which get a one-line message, from bugs, which get a traceback."""

import sys

from nowcast_core.data.errors import NowcastError
from nowcast_pipeline.store.home import IN_USE

# How the system, DuckDB and SQLite each say it.
DISK_FULL = ("No space left on device", "Disk quota exceeded", "disk is full")


def explain(error: BaseException) -> str | None:
    """The message for an expected error, or None. Causes are searched, as libraries wrap errors."""
    causes = [error]
    while (cause := causes[-1].__cause__ or causes[-1].__context__) and cause not in causes:
        causes.append(cause)
    if any(sign in str(cause) for cause in causes for sign in DISK_FULL):
        return "the disk is full. Nothing stored is lost: free some space and run the command again"
    for cause in causes:
        if isinstance(cause, NowcastError):
            return str(cause)
    if isinstance(error, PermissionError) and error.filename and sys.platform == "win32":
        return f"{error.filename}: {IN_USE}"
    if isinstance(error, OSError) and error.strerror:
        return f"{error.filename}: {error.strerror}" if error.filename else error.strerror
    if "disk I/O error" in str(error):
        return "Dagster could not write its records; check that the disk has space, and run again"
    return None
