"""Every Hessian scheme from the same starts, beside the fides package on our objective.

Each setting works through the same sequence of starts until it has spent its processor time in the
objective; the optimiser's own time is not charged. A start succeeds if it ends within 2 of the best
value that any setting found. The start that the budget cuts off counts with the best value that it
reached. Needs `pip install fides`.
"""

import contextlib
import logging
import math
import time
import warnings
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import fides
import numpy as np
from threadpoolctl import threadpool_limits

import sensifit
from common import geometric_mean, hardware, parser, print_header, print_row, problem_yaml
from sensifit.arrays import FloatArray
from sensifit.fitting.starts import from_priors
from sensifit.fitting.summary import SUCCESS
from sensifit.optimize import TrustRegion
from sensifit.optimize.schemes import SCHEMES

PROBLEMS = ("Boehm", "Bruno", "Crauste", "Fiedler", "Fujita", "Weber", "Zheng")
DEFAULT = str(TrustRegion().hessian)
# The settings whose ratios are reported get this many times the budget of the others.
COMPARED = tuple(dict.fromkeys([DEFAULT, "hybrid", "gauss_newton", "fides"]))
COMPARED_SHARE = 6


class BudgetSpent(Exception):
    pass


@dataclass
class Metered:
    """A problem that counts and times its evaluations, and refuses them once the time is up."""

    problem: Any
    budget: float
    began: float = field(default_factory=time.thread_time)
    seconds: float = 0.0
    objective_seconds: float = 0.0
    n_gradients: int = 0
    #: The lowest value of each start so far.
    values: list[float] = field(default_factory=list)

    def __getattr__(self, name: str) -> Any:
        return getattr(self.problem, name)

    def value(self, x: FloatArray) -> Any:
        return self._timed(self.problem.value, x)

    def evaluate(self, x: FloatArray, hessian: str | None = None) -> Any:
        return self._counted(self._timed(self.problem.evaluate, x, hessian))

    def residuals(self, x: FloatArray) -> Any:
        return self._counted(self._timed(self.problem.residuals, x))

    def _counted(self, evaluation: Any) -> Any:
        self.n_gradients += 1
        self.values[-1] = min(self.values[-1], evaluation.value)
        return evaluation

    def _timed(self, function: Callable[..., Any], *arguments: Any) -> Any:
        before = time.thread_time()
        self.seconds = before - self.began
        if self.objective_seconds > self.budget:
            raise BudgetSpent
        answer = function(*arguments)
        self.objective_seconds += time.thread_time() - before
        return answer


def with_sensifit(scheme: str, problem: Metered, x0: FloatArray) -> None:
    TrustRegion(hessian=scheme, coarse_first=False).minimize(problem, x0)


def with_fides(problem: Metered, x0: FloatArray) -> None:
    """The paper's best setting: the hybrid that switches after 50, with the package's defaults."""

    def objective(x: FloatArray) -> tuple[float, FloatArray, FloatArray]:
        found = problem.evaluate(x, "gauss_newton")
        return found.value, found.gradient, found.hessian

    optimizer = fides.Optimizer(
        objective,
        ub=problem.upper,
        lb=problem.lower,
        verbose=logging.CRITICAL,
        hessian_update=fides.HybridFixed(switch_iteration=50),
    )
    # fides raises if the start cannot be evaluated or a matrix is not finite.
    with contextlib.suppress(RuntimeError, ValueError), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        optimizer.minimize(x0)


def spend(
    solve: Callable[[Metered, FloatArray], None], problem: Any, seconds: float, seed: int
) -> Metered:
    metered = Metered(problem, seconds)
    with contextlib.suppress(BudgetSpent):
        for x0 in from_priors(problem, seed, n_starts=10**9):
            metered.values.append(math.inf)
            solve(metered, x0)
    return metered


def report(runs: dict[str, dict[str, Metered]]) -> None:
    """`runs` is by problem, then by setting."""
    best = {
        name: min(value for run in row.values() for value in run.values)
        for name, row in runs.items()
    }
    settings = list(next(iter(runs.values())))

    def successes(name: str, setting: str) -> int:
        return int(np.sum(np.array(runs[name][setting].values) <= best[name] + SUCCESS))

    def ratio(name: str, setting: str, other: str, work: str, extra: float) -> float:
        ours, theirs = (
            (successes(name, one) + extra) / getattr(runs[name][one], work)
            for one in (setting, other)
        )
        return ours / theirs if ours and theirs else math.nan

    print_header("Successes / starts (gradients)", *runs)
    print_row("best value", *(f"{value:.2f}" for value in best.values()))
    for setting in settings:
        cells = (
            f"{successes(name, setting)}/{len(row[setting].values)} ({row[setting].n_gradients})"
            for name, row in runs.items()
        )
        print_row(f"`{setting}`", *cells)

    print_header("Ratio of successes", *runs, "Mean, both succeed", "Mean, all")
    pairs = [(DEFAULT, "fides"), ("hybrid", "fides"), ("hybrid", "gauss_newton")]
    for work, unit in (("n_gradients", "gradient"), ("seconds", "second")):
        for setting, other in dict.fromkeys(pairs):
            plain = [ratio(name, setting, other, work, 0) for name in runs]
            # Half a success is added to each count, so that a count of zero has a logarithm.
            smoothed = [ratio(name, setting, other, work, 0.5) for name in runs]
            means = geometric_mean(plain), geometric_mean(smoothed)
            print_row(f"`{setting}` / `{other}`, per {unit}", *plain, *means)

    print_header("Optimiser's share of the time, %", *runs)
    for setting in (DEFAULT, "fides"):
        shares = (
            1 - row[setting].objective_seconds / row[setting].seconds for row in runs.values()
        )
        print_row(f"`{setting}`", *(100 * share for share in shares))


def main() -> None:
    options = parser(__doc__, PROBLEMS)
    options.add_argument("--seconds", type=float, default=10.0, help="for each setting and problem")
    options.add_argument("--seed", type=int, default=0)
    options.add_argument("--compared-only", action="store_true", help="skip the other schemes")
    arguments = options.parse_args()

    solvers = {name: partial(with_sensifit, name) for name in SCHEMES} | {"fides": with_fides}
    budgets = dict.fromkeys(COMPARED, COMPARED_SHARE * arguments.seconds)
    if not arguments.compared_only:
        budgets |= {name: arguments.seconds for name in solvers if name not in COMPARED}
    total = sum(budgets.values()) * len(arguments.problems)
    print(f"{hardware()}, fides {fides.__version__}; {total:.0f} s of evaluations", flush=True)

    runs = {}
    # Ctrl-C reports the problems that are finished.
    with threadpool_limits(1), contextlib.suppress(KeyboardInterrupt):
        for name in arguments.problems:
            problem = sensifit.load(problem_yaml(name))
            runs[name] = {
                setting: spend(solvers[setting], problem, seconds, arguments.seed)
                for setting, seconds in budgets.items()
            }
            print(f"{name} is finished", flush=True)
    if runs:
        report(runs)


if __name__ == "__main__":
    main()
