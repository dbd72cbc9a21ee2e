"""Ratios and rates, nowcast from their own revisions."""
