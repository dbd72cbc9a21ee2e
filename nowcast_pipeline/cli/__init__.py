"""The `nowcast` command. Each command imports its work when it is called, to start quickly."""

import io
import os
import sys
from datetime import date
from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from nowcast_core.data.errors import NowcastError
from nowcast_pipeline.cli import flags as f
from nowcast_pipeline.cli.opening import open_home
from nowcast_pipeline.memory import tune_memory
from nowcast_pipeline.store.home import Home

app = typer.Typer(
    help="Complete late-reported counts for every area, check the feed, and raise alerts.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
)


class Format(StrEnum):
    csv = "csv"
    parquet = "parquet"
    xlsx = "xlsx"
    hubverse = "hubverse"


class Calendar(StrEnum):
    iso = "iso"
    mmwr = "mmwr"


class Grouping(StrEnum):
    lag = "lag"
    period = "period"
    weekday = "weekday"
    size = "size"
    month = "month"


@app.command()
def run(
    snapshots: f.Snapshots = None,
    as_of: f.AsOf = None,
    home: f.HomeFolder = None,
    model: f.ModelName = None,
    max_delay: f.MaxDelay = None,
    horizon: f.Horizon = None,
    holidays: f.Holidays = None,
    geography: f.GeographyFolder = None,
    area_type: f.AreaType = None,
    area_prefix: f.AreaPrefix = None,
    count_column: f.CountColumn = None,
    where: f.Where = None,
    area: Annotated[
        list[str] | None, typer.Option(metavar="CODE", help="Run this area again.")
    ] = None,
    force: f.Force = False,
    assignments: f.Assignments = None,
) -> None:
    """Run the whole chain for one date."""
    from nowcast_pipeline.cli import notifying, running

    flags = f.settings_from(locals())
    with notifying.reporting_trouble(Home.open(home), is_routine=not (as_of or area)):
        running.run(open_home(home, thorough=force, will_run=True), flags, as_of, area or [], force)


@app.command()
def backfill(
    snapshots: f.Snapshots = None,
    first: Annotated[date | None, f.date_option("--from", "Default: the first snapshot.")] = None,
    last: Annotated[date | None, f.date_option("--to", "Default: the last snapshot.")] = None,
    home: f.HomeFolder = None,
    model: f.ModelName = None,
    max_delay: f.MaxDelay = None,
    truth_lag: f.TruthLag = None,
    horizon: f.Horizon = None,
    holidays: f.Holidays = None,
    geography: f.GeographyFolder = None,
    area_type: f.AreaType = None,
    area_prefix: f.AreaPrefix = None,
    count_column: f.CountColumn = None,
    where: f.Where = None,
    force: f.Force = False,
    assignments: f.Assignments = None,
) -> None:
    """Run the chain for each date that is missing or out of date, then the backtests."""
    from nowcast_pipeline.cli import running

    running.backfill(
        open_home(home, thorough=force, will_run=True),
        f.settings_from(locals()),
        first,
        last,
        force,
    )


@app.command()
def backtest(
    home: f.HomeFolder = None,
    models: Annotated[
        list[str] | None,
        typer.Option(
            "--model", metavar="NAME", help="Models to compare. Default: all that have run."
        ),
    ] = None,
    by: Annotated[
        Grouping | None,
        typer.Option(help="How to break the scores down. Default: lag, or period for months."),
    ] = None,
    truth_lag: f.TruthLag = None,
    against: Annotated[
        Path | None, f.hub_option("PATH", "A model-output folder or a file of quantiles, to score.")
    ] = None,
    hub_target: Annotated[
        str | None, f.hub_option("NAME", "Its target, if it has several.")
    ] = None,
    hub_task: Annotated[
        list[str] | None, f.hub_option("NAME=VALUE", "Any other task id, such as age_group.")
    ] = None,
) -> None:
    """Show how past nowcasts, forecasts and alerts did, beside plain methods or anyone's."""
    from nowcast_pipeline.cli import scores

    flags, task_ids = f.settings_from(locals()), f.parse_pairs("--hub-task", hub_task or [])
    task_ids |= {"target": hub_target} if hub_target else {}
    if against is None:
        if task_ids:
            raise NowcastError("name the quantiles to score with --against")
        scores.backtest(open_home(home), flags, models or [], by and by.value)
    elif by:
        raise NowcastError("--against is shown by lag and horizon; leave out --by")
    else:
        from nowcast_pipeline.cli.against import compare

        compare(open_home(home), flags, models or [], against, task_ids)


@app.command()
def export(
    as_of: f.AsOf = None,
    kind: Annotated[
        Format | None, typer.Option("--format", help="Default: by the file's name, or else csv.")
    ] = None,
    output: f.Output = None,
    homes: f.ExportedHomes = None,
    model: f.ModelName = None,
    totals: Annotated[bool, typer.Option("--totals", help="Regions and the whole feed.")] = False,
    draws: Annotated[bool, typer.Option("--draws", help="Joint draws of the counts.")] = False,
    quantiles: Annotated[
        str | None, typer.Option(metavar="LEVELS", help="Such as 0.05,0.5,0.95.")
    ] = None,
    weeks: Annotated[
        Calendar | None, typer.Option(help="Sum days into weeks that end on Sunday or Saturday.")
    ] = None,
    hub: Annotated[Path | None, f.hub_option("FILE", "A hub's tasks.json, to follow.")] = None,
    hub_target: Annotated[
        list[str] | None, f.hub_option("NAME", "What the feed counts. Repeatable.")
    ] = None,
    hub_round: Annotated[str | None, f.hub_option("ID", "Default: the one that is open.")] = None,
    hub_total: Annotated[str | None, f.hub_option("CODE", "The sum of all areas.")] = None,
    hub_task: Annotated[
        list[str] | None, f.hub_option("NAME=VALUE", "Any other task id, such as age_group.")
    ] = None,
    hub_offset: Annotated[
        int | None, f.hub_option("DAYS", "From the round's date to the end of horizon 0.")
    ] = None,
    assignments: f.Assignments = None,
) -> None:
    """Write a date's quantiles, for a spreadsheet, a hub or a model of your own."""
    from nowcast_pipeline.cli import results

    levels, calendar = f.parse_levels(quantiles), weeks and weeks.value
    asked = results.Export(model, as_of, kind and kind.value, output, levels, calendar)
    opened = [open_home(home) for home in homes or ()] or [open_home(None)]
    if hub is None:
        for_hubs = hub_target or hub_round or hub_total or hub_task or assignments or opened[1:]
        if for_hubs or hub_offset is not None:
            raise NowcastError("name the hub's tasks.json with --hub")
        results.export(opened[0], asked, totals, draws)
    elif totals or draws:
        raise NowcastError("the hub's file decides on totals and draws; leave those flags out")
    else:
        task_ids = f.parse_pairs("--hub-task", hub_task or [])
        targets = list(dict.fromkeys(hub_target or ()))
        request = results.Request(
            hub, targets, hub_round, hub_total, task_ids, hub_offset, calendar, levels
        )
        results.submit(opened, asked, request, f.settings_from({"assignments": assignments}))


@app.command()
def report(
    as_of: f.AsOf = None,
    output: f.Output = None,
    homes: f.HomeFolders = None,
    model: f.ModelName = None,
) -> None:
    """Write the HTML page for a date, by default into the home, or one bulletin of several."""
    from nowcast_pipeline.cli import results, several_feeds

    first, *others = dict.fromkeys(map(open_home, homes)) if homes else [open_home(None)]
    if others:
        several_feeds.report([first, *others], model, as_of, output)
    else:
        results.report(first, model, as_of, output)


@app.command()
def notify(
    test: Annotated[bool, typer.Option("--test", help="Send a trial to every address.")] = False,
    home: f.HomeFolder = None,
    assignments: f.Assignments = None,
) -> None:
    """Deliver the messages that are waiting, or try the addresses."""
    from nowcast_pipeline.cli import notifying

    notifying.notify(open_home(home), f.settings_from(locals()), test)


@app.command()
def sql(
    query: Annotated[str, typer.Argument(help='Such as "FROM alerts WHERE active".')],
    home: f.HomeFolder = None,
) -> None:
    """Query the warehouse: a table on a terminal, CSV in a pipe."""
    from nowcast_pipeline.cli import query as querying

    querying.show(open_home(home), query)


@app.command()
def inspect(
    file: Annotated[Path, typer.Argument(help="A file, or a folder of snapshots.")],
    rows: Annotated[bool, typer.Option("--rows", help="Print the reports as CSV.")] = False,
    home: f.HomeFolder = None,
    geography: f.GeographyFolder = None,
    area_type: f.AreaType = None,
    area_prefix: f.AreaPrefix = None,
    count_column: f.CountColumn = None,
    where: f.Where = None,
    assignments: f.Assignments = None,
) -> None:
    """Show how a file will be read, with a home's settings if you name one. Changes nothing."""
    from nowcast_pipeline.cli import feeds

    feeds.inspect(file, Home.open(home) if home else None, f.settings_from(locals()), rows)


@app.command()
def reproduction(
    file: Annotated[Path, typer.Argument(help="Dates, tests and positives, for one area or many.")],
    as_of: Annotated[date | None, f.date_option("--as-of", "The last date to use.")] = None,
    outputs: Annotated[
        list[Path] | None,
        typer.Option("--output", "-o", metavar="FILE", help="A plot (.html) or the table (.csv)."),
    ] = None,
    infected_share: Annotated[
        float | None, typer.Option(metavar="SHARE", help="Infected so far, such as 0.05.")
    ] = None,
    correction: Annotated[
        str | None,
        typer.Option(metavar="NAME", help="For that share: cumulative (default), linear or none."),
    ] = None,
    date_column: f.Column = None,
    area_column: f.Column = None,
    tests_column: f.Column = None,
    positives_column: f.Column = None,
    home: f.HomeFolder = None,
    assignments: f.Assignments = None,
) -> None:
    """Estimate R over time from test positivity, with a home's settings if you name one."""
    from nowcast_pipeline.cli.reproduction import show

    show(
        file,
        Home.open(home) if home else None,
        f.settings_from(locals()),
        as_of=as_of,
        outputs=outputs or [],
        infected_share=infected_share,
        correction=correction,
        columns={name: value for name, value in locals().items() if name.endswith("_column")},
    )


@app.command()
def fetch(
    source: Annotated[
        str | None, typer.Argument(help="england-2020, ukhsa or a URL. Default: the home's.")
    ] = None,
    first: Annotated[date | None, f.date_option("--from", "The first report date.")] = None,
    last: Annotated[date | None, f.date_option("--to", "The last report date.")] = None,
    home: f.HomeFolder = None,
    assignments: f.Assignments = None,
) -> None:
    """Download snapshots into the feed's folder, by default HOME/inbox."""
    from nowcast_pipeline.cli import feeds, notifying

    flags = f.settings_from(locals())
    with notifying.reporting_failure(Home.open(home), is_routine=not (first or last)):
        feeds.fetch(open_home(home), flags, source, first, last)


@app.command()
def ui(
    home: f.HomeFolder = None,
    host: Annotated[
        str, typer.Option(help="The UI has no login, so widen this with care.")
    ] = "127.0.0.1",
    port: Annotated[int, typer.Option(min=1, max=65535)] = 3000,
) -> None:
    """Start the Dagster UI, and the daemon that runs the chain as files arrive."""
    from nowcast_pipeline.cli import server

    server.serve(open_home(home, will_run=True), host, port)


@app.command()
def status(home: f.HomeFolder = None) -> None:
    """Show what the home holds, and which dates are out of date."""
    from nowcast_pipeline.cli import upkeep

    upkeep.status(open_home(home, thorough=True))


@app.command()
def forget(
    day: Annotated[
        date, typer.Argument(parser=f.parse_date, metavar="DATE", help="A report date.")
    ],
    home: f.HomeFolder = None,
) -> None:
    """Take a wrong or misdated file out of the feed. Its kept copy stays."""
    from nowcast_pipeline.cli import upkeep

    upkeep.forget(open_home(home), day)


@app.command()
def prune(
    home: f.HomeFolder = None,
    hours: Annotated[
        float,
        typer.Option(min=0, help="How long a file must have been unused; 0 if nothing is running."),
    ] = 24,
) -> None:
    """Delete derived files that newer ones have replaced. Results and raw files stay."""
    from nowcast_pipeline.cli import upkeep

    upkeep.prune(open_home(home), hours)


@app.command()
def demo(
    home: Annotated[Path, typer.Option(metavar="DIR", help="Where to put it.")] = Path("demo"),
) -> None:
    """Run the whole pipeline on a simulated epidemic."""
    from nowcast_pipeline.cli import demonstration

    demonstration.run(Home.open(home), home)


def main() -> None:
    # Each area's matrices are small, and the models run areas on threads of their own.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    tune_memory()
    if isinstance(sys.stdout, io.TextIOWrapper) and not sys.stdout.isatty():
        sys.stdout.reconfigure(encoding="utf-8")  # the locale's may not hold an area's name
    try:
        # Windows' shells leave ~ to the program. Typer would expand $NAME too, saving its secret.
        expand = os.path.expanduser if sys.platform == "win32" else str
        app([*map(expand, sys.argv[1:])], windows_expand_args=False)
    except Exception as error:
        from nowcast_pipeline.cli.errors import explain
        from nowcast_pipeline.cli.terminal import say

        if (cause := explain(error)) is None:
            raise
        say(f"Error: {cause}")
        sys.exit(1)
