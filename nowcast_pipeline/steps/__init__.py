"""The steps of the chain for one as-of date: load, call the core, store. No Dagster here."""
