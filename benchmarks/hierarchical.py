"""Successes in equal times from the same starts, with and without hierarchical optimisation.

A start succeeds if it ends within 2 of the best value that is known or that either setting found.
"""

import sensifit
from common import BEST_KNOWN, hardware, load_as_published, parser, print_header, print_row
from sensifit.fitting.hierarchical.inner_problem import InnerProblem
from sensifit.fitting.summary import SUCCESS

PROBLEMS = ("Bachmann", "Brannmark", "Schwen", "Weber", "Boehm", "Fiedler")
SETTINGS = {
    "Hierarchical": {"hierarchical": True},
    "Not hierarchical": {"hierarchical": False},
    "Nor coarse first": {"hierarchical": False, "coarse_first": False},
}


def main() -> None:
    arguments = parser(__doc__, PROBLEMS)
    arguments.add_argument("--seconds", type=float, default=40, help="for each setting and problem")
    arguments.add_argument("--seed", type=int, default=1)
    options = arguments.parse_args()
    shared = {"n_starts": 10**6, "seed": options.seed, "workers": 1, "max_seconds": options.seconds}
    shared["optimizer"] = "trust_region"  # without the stages of a default start
    print(hardware())
    print_header("Successes / starts", "Inner parameters", "Hierarchical by default", *SETTINGS)
    for name in options.problems:
        problem = load_as_published(name)
        runs = [sensifit.fit(problem, **shared, **setting) for setting in SETTINGS.values()]
        limit = min(BEST_KNOWN[name], *(run.value for run in runs)) + SUCCESS
        inner_problem = InnerProblem(problem)
        print_row(
            name,
            f"{inner_problem.inner.size} of {problem.lower.size}",
            "yes" if inner_problem.pays else "no",
            *(f"{(run.starts['value'] <= limit).sum()} / {len(run.starts)}" for run in runs),
        )


if __name__ == "__main__":
    main()
