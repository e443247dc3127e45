"""What an optimiser sees of a problem, and the ways to change that."""
