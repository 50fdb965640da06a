"""A synthetic grocer whose true demand is known: the demo, and the ground truth of tests and benchmarks."""

from priceopt.sample.chain import SampleChain, TrueDemand, make_chain
from priceopt.sample.trading import Scenario, Trading
from priceopt.sample.writing import write_sample

__all__ = ["SampleChain", "Scenario", "Trading", "TrueDemand", "make_chain", "write_sample"]
