"""Nowcasts of late-reported counts: arrays and frames in, arrays and frames out."""

from nowcast_core.errors import NowcastError, NowcastWarning, TooLittleHistory
from nowcast_core.fit import Fit, nowcast
from nowcast_core.incidents import find_incidents
from nowcast_core.simulation import simulate
from nowcast_core.triangle import Triangle

__all__ = [
    "Fit",
    "NowcastError",
    "NowcastWarning",
    "TooLittleHistory",
    "Triangle",
    "find_incidents",
    "nowcast",
    "simulate",
]
