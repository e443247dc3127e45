"""How often 95 % intervals cover the truth, on simulated data sets of a nonlinear model.

An oral dose is absorbed, and eliminated with Michaelis-Menten kinetics. The data are simulated by
scipy, and have normal noise of a known level. The prediction is for twice the dose.
"""

import argparse
import sys
import tempfile
import warnings
from collections import Counter
from pathlib import Path

import numpy as np
from scipy.integrate import solve_ivp

import sensifit
from common import ROOT, print_header, print_row

sys.path.insert(0, str(ROOT / "tests"))
from support.problems import write_problem

TRUTH = {"ka": 1.0, "Vmax": 2.0, "Km": 4.0}
DOSE, SIGMA, PREDICTED_TIME = 10.0, 0.3, 10.0
TIMES = np.array([0.25, 0.5, 1, 1.5, 2, 3, 4, 5, 6, 8, 10, 12])


def true_amounts(dose: float, times: np.ndarray) -> np.ndarray:
    ka, vmax, km = TRUTH.values()

    def rates(_: float, y: np.ndarray) -> list[float]:
        return [-ka * y[0], ka * y[0] - vmax * y[1] / (km + y[1])]

    return solve_ivp(rates, (0, times[-1]), [dose, 0], t_eval=times, rtol=1e-10, atol=1e-12).y[1]


def fitted(folder: Path, data: np.ndarray) -> sensifit.FitResult:
    bounds = {"parameterScale": "log10", "lowerBound": 1e-2, "upperBound": 1e3}
    path = write_problem(
        folder,
        species={"gut": DOSE, "body": 0},
        parameters=dict.fromkeys(TRUTH, 1),
        reactions=[("gut -> body", "ka * gut"), ("body ->", "Vmax * body / (Km + body)")],
        observables={"amount": ("body", SIGMA)},
        measurements=[("amount", *row) for row in zip(TIMES, data, strict=True)],
        estimate={name: {"nominalValue": 1, **bounds} for name in TRUTH},
    )
    return sensifit.fit(path, starts=np.zeros((1, len(TRUTH))), workers=1)


def main() -> None:
    arguments = argparse.ArgumentParser(description=__doc__)
    arguments.add_argument("--data-sets", type=int, default=300)
    n, random = arguments.parse_args().data_sets, np.random.default_rng(0)
    warnings.simplefilter("ignore")
    formulas = {name: name for name in TRUTH} | {"Half-life": "log(2) * Km / Vmax"}
    truths = TRUTH | {"Half-life": np.log(2) * TRUTH["Km"] / TRUTH["Vmax"]}
    exact, (later,) = true_amounts(DOSE, TIMES), true_amounts(2 * DOSE, np.array([PREDICTED_TIME]))
    covered, unbounded, failed = Counter[str](), Counter[str](), Counter[str]()
    with tempfile.TemporaryDirectory() as folder:
        for _ in range(n):
            result = fitted(Path(folder), random.normal(exact, SIGMA))
            intervals = sensifit.profile(result, formulas, workers=1).intervals
            cases = {name: (truths[name], row) for name, row in intervals.iterrows()}
            new = random.normal(later, SIGMA)
            for name, truth, options in (
                ("Prediction, profile band", later, {"band": "profile"}),
                ("Prediction, linear band", later, {"band": "linear"}),
                ("New measurement, profile band", new, {"band": "profile", "noise": True}),
            ):
                options |= {"changes": {"gut": 2 * DOSE}, "workers": 1}
                table = sensifit.predict(result, "amount", PREDICTED_TIME, **options)
                cases[name] = (truth, table.iloc[0])
            for name, (truth, row) in cases.items():
                ends = np.array([row["lower"], row["upper"]], float)
                covered[name] += not (truth < ends[0] or truth > ends[1] or np.isinf(ends).any())
                unbounded[name] += np.isnan(ends).any()
                failed[name] += np.isinf(ends).any()
    print_header(f"{n} data sets", "Covered (%)", "With an open end", "Failed")
    for name, count in covered.items():
        print_row(name, 100 * count / n, unbounded[name], failed[name])


if __name__ == "__main__":
    main()
