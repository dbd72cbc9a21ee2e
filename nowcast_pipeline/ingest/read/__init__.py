"""From a table and its description to reports. Nothing here chooses what a column means."""
