"""What the exact Hessian costs on published problems, as a multiple of the Gauss-Newton matrix."""

from functools import partial

import numpy as np

import sensifit
from common import (
    THE_13,
    count_processor_time,
    fastest,
    geometric_mean,
    hardware,
    parser,
    print_header,
    print_row,
    problem_yaml,
    reference,
)

METHODS = ("exact", "forward_adjoint", "second_order_adjoint", "second_order_forward")


def main() -> None:
    arguments = parser(__doc__, THE_13)
    arguments.add_argument("--budget", type=float, default=0.5, help="seconds for each timing")
    options = arguments.parse_args()
    count_processor_time()
    print(hardware())
    print_header("Problem", "gauss_newton (ms)", *METHODS)
    rows = []
    for name in options.problems:
        problem = sensifit.load(problem_yaml(name))
        x = np.array(reference(name)["perturbed"]["x"])
        base, *times = (
            fastest(partial(problem.hessian, x, method), options.budget)
            for method in ("gauss_newton", *METHODS)
        )
        rows.append([seconds / base for seconds in times])
        print_row(name, 1000 * base, *rows[-1])
    print_row("Geometric mean", "", *map(geometric_mean, zip(*rows, strict=True)))


if __name__ == "__main__":
    main()
