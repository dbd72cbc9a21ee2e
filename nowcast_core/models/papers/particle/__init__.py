"""The complete model of Jersakova et al., section 5.5."""

from nowcast_core.models.papers.particle.model import Particle

__all__ = ["Particle"]
