"""The Lagrangian relaxation with the local limits kept in force, block by block."""
