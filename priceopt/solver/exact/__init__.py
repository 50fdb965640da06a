"""Methods that bound the optimum: Lagrangian relaxation, bound tightening, and branch and bound."""
