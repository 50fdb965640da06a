"""What the rules say about a shelf before any demand is known. Nothing here imports the solver."""
