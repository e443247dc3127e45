"""The CPU time for each success of the default multistart, with the nominal values blanked.

A success ends within 2 of the best known value. To compare with another version of sensifit, run
this with that version on PYTHONPATH and `--save`, and then with this one and `--against`. A seed
gives both the same starts.

A run without a success shows only that one takes longer than the run. The other version is then
credited with one, which makes the gain a lower bound. Where this version has none, it is credited
with half a success, and where neither has any, the gain counts as 1.
"""

import json
import math
import time
from pathlib import Path
from typing import NamedTuple

import sensifit
from common import (
    BEST_KNOWN,
    THE_13,
    count_processor_time,
    geometric_mean,
    hardware,
    load_blind,
    parser,
    print_header,
    print_row,
)

SUCCESS = 2.0
SECONDS = {
    "Bachmann": 30, "Beer": 60, "Boehm": 10, "Brannmark": 30, "Bruno": 4, "Crauste": 40,
    "Fiedler": 12, "Fujita": 60, "Isensee": 90, "Lucarelli": 60, "Schwen": 40, "Weber": 40,
    "Zheng": 40,
}  # fmt: skip


class Run(NamedTuple):
    successes: int
    starts: int
    seconds: float
    above_known: float


def run(name: str, seconds: float, seed: int) -> Run:
    problem, known = load_blind(name), BEST_KNOWN[name]
    began = time.process_time()
    result = sensifit.fit(problem, n_starts=10**6, seed=seed, workers=1, max_seconds=seconds)
    seconds, values = time.process_time() - began, result.starts["value"]
    return Run(int((values <= known + SUCCESS).sum()), len(values), seconds, result.value - known)


def gain(ours: Run, other: Run) -> float:
    if not ours.successes and not other.successes:
        return 1.0
    return other.seconds / max(other.successes, 1) * max(ours.successes, 0.5) / ours.seconds


def cells(one: Run) -> list[object]:
    each = one.seconds / one.successes if one.successes else math.nan
    return [f"{one.successes} / {one.starts}", each, f"{one.above_known:.2f}"]


def main() -> None:
    arguments = parser(__doc__, THE_13)
    arguments.add_argument("--seconds", type=float, help="for each problem, in place of its own")
    arguments.add_argument("--share", type=float, default=1, help="of each problem's own time")
    arguments.add_argument("--seed", type=int, default=0)
    arguments.add_argument("--save", type=Path, help="a JSON file for the results")
    arguments.add_argument("--against", type=Path, help="such a file from another version")
    options = arguments.parse_args()
    count_processor_time()
    others = json.loads(options.against.read_text()) if options.against else {}
    print(f"{hardware()}, sensifit {sensifit.__version__}")
    titles = ["Successes / starts", "Seconds for each", "Best above known"]
    print_header("Problem", "Seconds", *titles, *([*titles, "Gain"] if others else []))
    runs, gains = {}, []
    for name in options.problems:
        seconds = options.seconds or options.share * SECONDS.get(name, 60)
        runs[name] = ours = run(name, seconds, options.seed)
        compared = []
        if name in others:
            gains.append(gain(ours, other := Run(*others[name])))
            compared = [*cells(other), gains[-1]]
        print_row(name, seconds, *cells(ours), *compared)
        if options.save:
            options.save.write_text(json.dumps(runs))
    if gains:
        print(f"\nGeometric mean of the gains: {geometric_mean(gains):.3g}")


if __name__ == "__main__":
    main()
