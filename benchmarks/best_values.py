"""The best value that `fit` reaches at its defaults within a time limit, beside the best known.

A short fit comes first. If that reaches the best known value, the long one is not run.
"""

import sensifit
from common import (
    BEST_KNOWN,
    THE_13,
    hardware,
    load_as_published,
    parser,
    print_header,
    print_row,
)
from sensifit.fitting.summary import SAME_OPTIMUM, SUCCESS

SHORT_SHARE = 1 / 20


def main() -> None:
    arguments = parser(__doc__, THE_13)
    arguments.add_argument("--seconds", type=float, default=300)
    arguments.add_argument("--workers", type=int, default=2)
    options = arguments.parse_args()
    print(hardware())
    print_header("Problem", "Best known", "Reached", "Seconds", "Starts", "Within 2 of the known")
    for name in options.problems:
        problem, known = load_as_published(name), BEST_KNOWN[name]
        for seconds in (SHORT_SHARE * options.seconds, options.seconds):
            result = sensifit.fit(
                problem, n_starts=10**6, seed=0, workers=options.workers, max_seconds=seconds
            )
            if result.value <= known + SAME_OPTIMUM:
                break
        values = result.starts["value"]
        n_near = int((values <= known + SUCCESS).sum())
        print_row(name, f"{known:.2f}", f"{result.value:.2f}", seconds, len(values), n_near)


if __name__ == "__main__":
    main()
