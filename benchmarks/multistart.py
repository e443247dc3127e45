"""The CPU time for each success of the default multistart, with the nominal values blanked.

A success ends within 2 of the best known value. To compare with another version of sensifit, run
this again with that version on PYTHONPATH. A seed gives both the same starts.
"""

import math
import time

import sensifit
from common import (
    BEST_KNOWN,
    THE_13,
    count_processor_time,
    hardware,
    load_blind,
    parser,
    print_header,
    print_row,
)

SUCCESS = 2.0


def main() -> None:
    arguments = parser(__doc__, THE_13)
    arguments.add_argument("--seconds", type=float, default=300, help="for each problem")
    arguments.add_argument("--seed", type=int, default=0)
    options = arguments.parse_args()
    count_processor_time()
    print(f"{hardware()}, sensifit {sensifit.__version__}")
    print_header("Problem", "Successes", "Starts", "Seconds for each success", "Best above known")
    for name in options.problems:
        problem, known, began = load_blind(name), BEST_KNOWN[name], time.process_time()
        result = sensifit.fit(
            problem, n_starts=10**6, seed=options.seed, workers=1, max_seconds=options.seconds
        )
        seconds, values = time.process_time() - began, result.starts["value"]
        successes = int((values <= known + SUCCESS).sum())
        each = seconds / successes if successes else math.nan
        print_row(name, successes, len(values), each, f"{result.value - known:.2f}")


if __name__ == "__main__":
    main()
