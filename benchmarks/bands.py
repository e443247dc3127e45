"""A profile band at 50 times for each observable, beside all parameter profiles of the problem.

Times are CPU seconds on one core. Five of the times are checked by separate runs of scipy's SLSQP,
each from the optimum and from two points near it.
"""

import time
import warnings

import numpy as np
from scipy.optimize import minimize

import sensifit
from common import hardware, parser, print_header, print_row, problem_yaml
from sensifit.uncertainty.predictions.request import Request

N_TIMES, CHECKED, SCATTER = 50, (2, 12, 24, 37, 49), 0.1


def separate_edge(
    profiles: sensifit.ProfileResult, problem: sensifit.Problem, name: str, t: float, sign: int
) -> float:
    predictor = Request.checked(name, t, None, None, False).predictor(problem)[0]
    # SLSQP's first step is as long as the gradient.
    weight = SCATTER / np.linalg.norm(predictor.linearise(profiles.x)[1])

    def objective(x: np.ndarray) -> tuple[float, np.ndarray]:
        values, jacobian = predictor.linearise(x)
        return -sign * weight * values[0, 0], -sign * weight * jacobian[0, 0]

    inside = {
        "type": "ineq",
        "fun": lambda x: profiles.threshold - min(problem.value(x), 1e10),
        "jac": lambda x: -np.nan_to_num(problem.evaluate(x).gradient),
    }
    bounds, found = list(zip(problem.lower, problem.upper, strict=True)), []
    scattered = np.random.default_rng(0).normal(profiles.x, SCATTER, (2, len(profiles.x)))
    for start in (profiles.x, *np.clip(scattered, problem.lower, problem.upper)):
        try:
            end = minimize(objective, start, jac=True, bounds=bounds, constraints=inside, tol=1e-7)
        except sensifit.SimulationError:
            continue
        if problem.value(end.x) < profiles.threshold + 1e-3:
            found.append(-end.fun / weight)
    return sign * max(found, default=np.nan)


def main() -> None:
    options = parser(__doc__, ("Boehm",)).parse_args()
    warnings.simplefilter("ignore")
    print(hardware())
    print_header(
        "Problem",
        "Observable",
        "Band (s)",
        "All profiles (s)",
        "SLSQP further out (share of the width)",
        "SLSQP further in",
    )
    for name in options.problems:
        problem = sensifit.load(problem_yaml(name))
        x = np.clip(problem.nominal, problem.lower, problem.upper)
        problem.hessian(x)  # compiles
        result = sensifit.fit(problem, starts=[x], workers=1)
        began = time.process_time()
        profiles = sensifit.profile(result, workers=1)
        profile_seconds = time.process_time() - began
        times = np.linspace(0, problem.estimation.measurements.time.max(), N_TIMES)
        for observable in dict.fromkeys(one.id for one in problem.estimation.observables):
            result = sensifit.fit(problem, starts=[x], workers=1)  # without the profiles' help
            sensifit.predict(result, observable, times)  # compiles
            began = time.process_time()
            band = sensifit.predict(result, observable, times, band="profile", workers=1)
            seconds, gaps = time.process_time() - began, []
            for row in band.iloc[list(CHECKED)].itertuples():
                for sign, edge in ((-1, row.lower), (1, row.upper)):
                    other = separate_edge(profiles, problem, observable, row.time, sign)
                    gaps.append(sign * (other - edge) / (row.upper - row.lower))
            outward, inward = max(float(np.max(gaps)), 0.0), max(-float(np.min(gaps)), 0.0)
            print_row(name, observable, seconds, profile_seconds, outward, inward)


if __name__ == "__main__":
    main()
