from sensifit.fitting.hierarchical.inner_problem import InnerProblem

Elimination = InnerProblem
