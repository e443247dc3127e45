"""Standard errors, and the combinations of parameters that the data leave open."""
