"""Everything that touches the outside: files, the home folder, Dagster and the command line."""
