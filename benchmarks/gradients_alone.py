"""The Fisher matrix beside adjoint gradients with limited-memory BFGS, which `fit` chooses between.

Both run from one central point for the same CPU time, at the tolerances of a start's first stages.
"Steps per Fisher step" compares the steps that each needed to reach the worse of the two ends.
"""

import math
import time

import numpy as np

import sensifit
from common import count_processor_time, hardware, parser, print_header, print_row, problem_yaml
from sensifit.fitting.default_scheme import default_scheme, iteration_costs
from sensifit.fitting.hierarchical.inner_problem import InnerProblem, Reduced
from sensifit.fitting.space import space_of
from sensifit.optimize import TrustRegion
from sensifit.optimize.evaluator import StopByValue
from sensifit.time_limits import evaluations_until

PROBLEMS = ("Bachmann", "Lucarelli", "Raimundez", "Alkan", "Smith", "Lang", "Chen")


def central_start(problem: "sensifit.Problem", seed: int) -> np.ndarray:
    space, inner, random = space_of(problem), InnerProblem(problem), np.random.default_rng(seed)
    points = (space.towards_centre(space.drawn(random), 0.3) for _ in range(100))
    x = next(x for x in points if math.isfinite(problem.value(x)))
    return Reduced(problem, inner).completed(x[inner.outer]) if inner.inner.size else x


def descent(
    problem: "sensifit.Problem", x: np.ndarray, scheme: str, seconds: float
) -> tuple[list[float], float]:
    """The start's value and that after each accepted step, and the seconds of a gradient."""
    values, began = [problem.value(x)], time.time()
    watch = StopByValue(lambda value: bool(values.append(value)))
    with evaluations_until(began + seconds):
        solver = TrustRegion(scheme, coarse_first=False)
        found = solver.minimize(problem, x, max_seconds=seconds, should_stop=watch)
    return values, (time.time() - began) / found.n_gradients


def main() -> None:
    options = parser(__doc__, PROBLEMS)
    options.add_argument("--seconds", type=float, default=30)
    options.add_argument("--seed", type=int, default=0)
    arguments = options.parse_args()
    count_processor_time()
    print(hardware())
    print_header(
        *("Problem", "Default", "Cost ratio, estimated", "measured", "Steps per Fisher step"),
        *("End with Fisher", "with gradients"),
    )
    for name in arguments.problems:
        problem = sensifit.load(problem_yaml(name), rtol=1e-5)
        x, costs = central_start(problem, arguments.seed), iteration_costs(problem)
        (fisher, dear), (alone, cheap) = (
            descent(problem, x, scheme, arguments.seconds) for scheme in ("adaptive", "lbfgs")
        )
        level = max(fisher[-1], alone[-1])
        few, many = (int(np.argmax(np.array(values) <= level)) for values in (fisher, alone))
        ratios = (costs[0] / costs[1], dear / cheap, many / few if few else math.nan)
        print_row(name, default_scheme(problem), *ratios, fisher[-1], alone[-1])


if __name__ == "__main__":
    main()
