"""An experiment with control stores: which stores to hold back, and what the others gained over them."""

from priceopt.pilot.design import PilotDesign, design
from priceopt.pilot.reading import PilotReading, read

__all__ = ["PilotDesign", "PilotReading", "design", "read"]
