"""One module for each input table but the sales."""
