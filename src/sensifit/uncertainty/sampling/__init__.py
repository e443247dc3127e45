"""Draws from the posterior distribution, by Markov chains that begin at a fit's optima."""
