"""How Dagster runs the steps: partitions, jobs, the chain between them, and automation."""
