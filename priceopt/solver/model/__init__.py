"""The problem as arrays: the quadratic objective, the allowed moves, and each product's best response."""
