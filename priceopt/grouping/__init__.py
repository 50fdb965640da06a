"""Proposals of size groups and families, for a product list that has none."""

from priceopt.grouping.proposal import propose_groups

__all__ = ["propose_groups"]
