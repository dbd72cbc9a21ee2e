"""From a table to its description, by the evidence of its cells before its headers."""
