"""The hierarchical model.

docs/background/demand.md states it in full, and `priors` holds all that it assumes beforehand.

`regression` turns a region's series into a quadratic likelihood for each product, and `steps` and `pilots` add the
comparisons that need no regression. `pooling` adds up the regions and settles what is a nuisance to pricing, such as
seasons and deals. `posterior` weighs the kinds of evidence against each other, which gives the elasticity that plans
use. `forecast` gives the units, and `fitting` runs these stages over a chain.
"""
