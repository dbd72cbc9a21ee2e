"""Forecasts from a nowcast, the settled history and any signals. `stage.py` is the way in."""
