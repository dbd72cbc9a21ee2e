"""Ask which of a file's readings is meant, if someone is there to answer."""

import sys

from nowcast_pipeline.cli.terminal import printable
from nowcast_pipeline.ingest.options import Ambiguous, Choice


def ask(doubt: Ambiguous, outcomes: list[str]) -> Choice | None:
    if doubt.has_usual or not (sys.stdin and sys.stdin.isatty() and sys.stderr.isatty()):
        return None
    choices = {str(number): choice for number, choice in enumerate(doubt.choices, 1)}
    lines = [f"  {number}. {outcome}" for number, outcome in zip(choices, outcomes, strict=True)]
    for line in (f"The feed {str(doubt).partition('; set ')[0]}.", *lines):
        print(printable(line), file=sys.stderr)
    print("Which is meant? Give its number, or nothing to stop: ", end="", file=sys.stderr)
    sys.stderr.flush()
    return choices.get(sys.stdin.readline().strip())
