"""Which products belong together: sizes, families, successors, key items, and those most like a new product."""

from priceopt.grouping.proposal import propose_groups

__all__ = ["propose_groups"]
