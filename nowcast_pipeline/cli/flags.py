"""The arguments that commands share."""

import tomllib
from datetime import date
from pathlib import Path
from typing import Annotated, Any

import typer

from nowcast_core.data.errors import NowcastError


def parse_date(text: str) -> date:
    try:
        return date.fromisoformat(text)
    except ValueError:
        raise typer.BadParameter(f"{text!r} is not a date; write it as 2020-12-14") from None


def date_option(name: str, help: str) -> Any:
    return typer.Option(name, parser=parse_date, metavar="DATE", help=help, show_default=False)


def hub_option(metavar: str, help: str) -> Any:
    return typer.Option(metavar=metavar, help=help, rich_help_panel="Forecast hubs")


def parse_levels(text: str | None) -> list[float] | None:
    if text is None:
        return None
    try:
        levels = sorted({float(part) for part in text.replace(",", " ").split()})
    except ValueError:
        levels = []
    if not levels or not all(0 <= level <= 1 for level in levels):
        raise NowcastError(f"--quantiles {text}: give levels from 0 to 1, as in 0.05,0.5,0.95")
    return levels


def parse_pairs(flag: str, texts: list[str]) -> dict[str, str]:
    if wrong := [text for text in texts if "=" not in text]:
        raise NowcastError(f"{flag} {wrong[0]}: write it as NAME=VALUE")
    return {name.strip(): value.strip() for name, value in (t.split("=", 1) for t in texts)}


def _option(help: str, *names: str, metavar: str | None = None) -> Any:
    return typer.Option(*names, help=help, metavar=metavar, show_default=False)


Snapshots = Annotated[
    Path | None,
    typer.Argument(help="A folder of snapshots, or one file. Only the first run needs it."),
]
HomeFolder = Annotated[
    Path | None,
    _option("The home folder. Default: $NOWCAST_HOME or ./nowcast-home.", "--home", metavar="DIR"),
]
HomeFolders = Annotated[
    list[Path] | None,
    _option("The home folder. Repeat it for a bulletin of several.", "--home", metavar="DIR"),
]
ExportedHomes = Annotated[
    list[Path] | None,
    _option("The home folder. Repeat it for a hub's several targets.", "--home", metavar="DIR"),
]
AsOf = Annotated[
    date | None, date_option("--as-of", "The last report date to use. Default: the latest.")
]
ModelName = Annotated[
    str | None, _option("Such as pooled, nobbs or my_package.module:MyModel.", metavar="NAME")
]
MaxDelay = Annotated[
    int | None, _option("Days to nowcast. Default: from the data.", metavar="DAYS")
]
TruthLag = Annotated[
    int | None, _option("The lag to predict and score. Default: max-delay.", metavar="DAYS")
]
Horizon = Annotated[
    int | None, _option("Days to forecast: up to 56, or 186 for months.", metavar="DAYS")
]
Holidays = Annotated[str | None, _option("Whose holidays, such as GB-ENG or DE.", metavar="CODE")]
GeographyFolder = Annotated[
    Path | None, _option("A folder with areas.csv: names, regions, populations.", metavar="DIR")
]
AreaType = Annotated[str | None, _option("The tier to keep. Default: the finest.", metavar="TYPE")]
AreaPrefix = Annotated[
    str | None, _option("Keep the areas whose codes start with this.", metavar="TEXT")
]
CountColumn = Annotated[
    str | None, _option("Default: told by the headers and cells.", metavar="NAME")
]
Where = Annotated[
    list[str] | None, _option("Keep the rows that match. Repeatable.", metavar="COLUMN=VALUE")
]
Column = Annotated[str | None, _option("Default: told by the headers.", metavar="NAME")]
Assignments = Annotated[
    list[str] | None,
    _option(
        "Any setting of nowcast.toml, as in input.date_order=dmy.", "--set", metavar="NAME=VALUE"
    ),
]
Force = Annotated[bool, typer.Option("--force", help="Redo the steps even if up to date.")]
Output = Annotated[Path | None, _option("The file to write.", "--output", "-o", metavar="FILE")]

SETTINGS = ("snapshots", "geography", "model", "max_delay", "truth_lag", "horizon", "holidays")
INPUT_SETTINGS = ("area_type", "area_prefix", "count_column", "where")


def settings_from(arguments: dict[str, Any]) -> dict[str, Any]:
    """The settings among a command's arguments, by dotted name."""
    given = {name: arguments.get(name) for name in SETTINGS}
    given |= {f"input.{name}": arguments.get(name) for name in INPUT_SETTINGS}
    flags = dict(_assignment(text) for text in arguments.get("assignments") or ())
    flags |= {name: value for name, value in given.items() if value is not None}
    paths = {"snapshots", "geography", "reproduction.tests", "hub.populations"}
    for name in [name for name in flags if name in paths or name.endswith(".snapshots")]:
        flags[name] = Path(str(flags[name])).expanduser().resolve()
    return flags


def _assignment(text: str) -> tuple[str, Any]:
    """The value is read as TOML if it is a list, a table or quoted; settings convert the rest."""
    name, equals, value = (part.strip() for part in text.partition("="))
    if not name or not equals:
        raise NowcastError(f"--set {text}: write it as NAME=VALUE")
    if not value.startswith(("[", "{", '"')):
        return name, value
    try:
        return name, tomllib.loads(f"value = {value}")["value"]
    except tomllib.TOMLDecodeError as error:
        raise NowcastError(f"--set {name}: the value is not valid TOML ({error})") from error
