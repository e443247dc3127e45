"""How each method's time grows with the number of parameters, on a model of fixed size.

The model is a ring of 40 species with 160 reactions, each with a rate constant of its own. More and
more of these are estimated. The slope is that of log time over log number: 0 is flat, 1 linear.
"""

import argparse
import sys
import tempfile
from functools import partial
from pathlib import Path

import numpy as np

import sensifit
from common import ROOT, fastest, hardware, print_header, print_row

sys.path.append(str(ROOT / "tests"))
from support.problems import write_problem

N_SPECIES, SIZES = 40, (10, 20, 40, 80, 160)


def ring(folder: str, n_estimated: int) -> Path:
    random = np.random.default_rng(0)
    constants = {f"k{r}": 10 ** random.uniform(-1, 1) for r in range(max(SIZES))}
    reactions = []
    for r, name in enumerate(constants):
        source, jump = 7 * r % N_SPECIES, (1, -1, 2, -2)[r // N_SPECIES]
        a, b = f"x{source}", f"x{(source + jump) % N_SPECIES}"
        reactions.append((f"{a} -> {b}", f"{name} * {a} / (1 + {b})"))
    observed = [f"x{i}" for i in range(0, N_SPECIES, 5)]
    return write_problem(
        folder,
        species={f"x{i}": random.uniform(0, 2) for i in range(N_SPECIES)},
        parameters=constants,
        reactions=reactions,
        observables={f"y_{name}": name for name in observed},
        measurements=[(f"y_{name}", time, 1) for name in observed for time in (1, 2, 4, 8)],
        estimate={
            name: {"nominalValue": value, "parameterScale": "log10"}
            for name, value in list(constants.items())[:n_estimated]
        },
    )


def measure(problem: sensifit.Problem, budget: float) -> dict[str, float]:
    x = problem.nominal
    calls = {
        "adjoint gradient": partial(problem.gradient, x, "adjoint"),
        "Hessian-vector product": partial(problem.hessian_vector_product, x, np.ones(len(x))),
        "forward gradient": partial(problem.gradient, x, "forward"),
    }
    for method in ("forward_adjoint", "second_order_adjoint", "second_order_forward"):
        calls[method] = partial(problem.hessian, x, method)
    return {name: 1000 * fastest(call, budget) for name, call in calls.items()}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--budget", type=float, default=0.5, help="seconds for each timing")
    budget = parser.parse_args().budget
    with tempfile.TemporaryDirectory() as folder:
        columns = [measure(sensifit.load(ring(folder, size)), budget) for size in SIZES]
    print(hardware())
    print_header("Time in ms for", *map(str, SIZES), "Slope")
    for name in columns[0]:
        times = [column[name] for column in columns]
        print_row(name, *times, f"{np.polyfit(np.log(SIZES), np.log(times), 1)[0]:.2f}")


if __name__ == "__main__":
    main()
