"""Local optimisation from many starts."""
