"""The assets. Each calls its step, and says what Dagster should show of the result."""
