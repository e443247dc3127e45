"""How certain each parameter is: profile likelihoods, and the curvature at the optimum."""
