"""The reproduction number: from a nowcast's growth rate, or from the share of tests positive.

After Contaldi, "COVID-19: Nowcasting reproduction factors using biased case testing data".
"""

from nowcast_core.reproduction.generation import GenerationTime
from nowcast_core.reproduction.growth import reproduction_table
from nowcast_core.reproduction.positivity import from_positivity
from nowcast_core.reproduction.sirfh import Sirfh

__all__ = ["GenerationTime", "Sirfh", "from_positivity", "reproduction_table"]
