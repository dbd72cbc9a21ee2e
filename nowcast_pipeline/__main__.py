"""`python -m nowcast_pipeline` is the `nowcast` command."""

from nowcast_pipeline.cli import main

main()
