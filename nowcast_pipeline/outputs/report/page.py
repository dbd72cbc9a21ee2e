"""A page on one feed or several: one file that needs no network, and no script for its text."""

import base64
import hashlib
import re
from collections.abc import Sequence
from contextlib import suppress
from functools import cache
from pathlib import Path

import jinja2
from jinja2.bccache import Bucket

from nowcast_pipeline.outputs.report import alert_list, answers, feed, wording
from nowcast_pipeline.outputs.report.feed import Source
from nowcast_pipeline.store.home import fingerprint

TEMPLATE = Path(__file__).parent / "template"
SCRIPTS = ("chart.js", "search.js", "page.js")
# Runs first, so that what the script is about to hide never flashes up.
OPENING = 'document.documentElement.className = "loading"'


def bulletin(sources: Sequence[Source]) -> str:
    """With several feeds, the page opens with a row for each.

    The same results give the same bytes, and nothing published after a feed's date is used.
    """
    feeds = [feed.context(*given) for given in zip(sources, _prefixes(sources), strict=True)]
    script = "\n".join(_read(name) for name in SCRIPTS)
    terms: dict[str, dict[str, list[str]]] = {}  # the feeds that give a term each of its meanings
    for found in feeds:
        for term, text in found["terms"]:
            terms.setdefault(term, {}).setdefault(text, []).append(found["title"])
    return _template("page.html").render(
        feeds=feeds,
        articles=[_template("feed.html").render(x, is_alone=len(feeds) == 1) for x in feeds],
        as_of=max(source.briefing.run.as_of for source in sources),
        terms=terms,
        style=_read("page.css"),
        script=script,
        opening=OPENING,
        hashes=[
            base64.b64encode(hashlib.sha256(text.encode()).digest()).decode()
            for text in (OPENING, script)
        ],
    )


def _prefixes(sources: Sequence[Source]) -> list[str]:
    """From the homes' names, so that a link outlasts a change in their order."""
    if len(sources) == 1:
        return [""]
    names = [x.briefing.catalogue.home.path.name.lower() for x in sources]
    names = [re.sub(r"[^a-z0-9]+", "-", name) for name in names]
    return [
        f"{name}{f'.{i + 1}' if names.count(name) > 1 else ''}/" for i, name in enumerate(names)
    ]


def _css_string(text: str) -> str:
    return "".join(c if c.isalnum() else f"\\{ord(c):06x}" for c in text)


def _read(name: str) -> str:
    return (TEMPLATE / name).read_text(encoding="utf-8")


@cache
def _template(name: str) -> jinja2.Template:
    return _environment().get_template(name)


class _CompiledTemplates(jinja2.FileSystemBytecodeCache):
    """In the user's own temporary folder, as compiling takes a fifth of a page's time."""

    @classmethod
    def open(cls) -> "_CompiledTemplates | None":
        """Jinja notices a changed template, but not its own upgrade nor a change of options."""
        version = fingerprint(jinja2.__version__, Path(__file__).read_text(encoding="utf-8"))
        with suppress(OSError, RuntimeError):  # there is no folder that only the user can write to
            return cls(pattern=f"nowcast-{version}-%s.cache")
        return None

    def dump_bytecode(self, bucket: Bucket) -> None:
        with suppress(OSError):
            super().dump_bytecode(bucket)


@cache
def _environment() -> jinja2.Environment:
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(TEMPLATE),
        autoescape=True,
        bytecode_cache=_CompiledTemplates.open(),
        optimized=False,  # folding constants takes longer than it saves on one page
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.policies["json.dumps_kwargs"] = {"separators": (",", ":"), "allow_nan": False}
    environment.globals |= {"say": wording, "alert_list": alert_list, "answers": answers}
    environment.filters["css_string"] = _css_string
    return environment
