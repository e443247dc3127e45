"""How often the summary objects to a model that is right, and to one that is wrong.

The data are drawn from closed forms. Each data set is fitted from the true values.
"""

import argparse
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

import sensifit
from common import print_header, print_row
from sensifit.fitting.summary import Caution
from sensifit.verdict import Verdict

ONE = "x' = -k * x; x = c; c = 100; k = 0.5"
# Five of these six parameters are hardly determined.
THREE = """x := u + v + w; u' = -k * u; v' = -l * v; w' = -m * w; u = a; v = b; w = c
a = 30; b = 40; c = 30; k = 0.3; l = 0.5; m = 0.8"""
CHAIN = "x' = -k * x; y' = k * x; x = c; y = 0; c = 100; k = 0.5"


def one(t: np.ndarray) -> np.ndarray:
    return 100 * np.exp(-0.5 * t)


def two(t: np.ndarray) -> np.ndarray:
    return 50 * np.exp(-1.2 * t) + 50 * np.exp(-0.25 * t)


def three(t: np.ndarray) -> np.ndarray:
    return 30 * np.exp(-0.3 * t) + 40 * np.exp(-0.5 * t) + 30 * np.exp(-0.8 * t)


class Case(NamedTuple):
    name: str
    times: np.ndarray
    draw: Callable[[np.random.Generator, np.ndarray], dict[str, Any]]
    arguments: dict[str, Any]
    model: str = ONE


def normal(curve: Callable[..., np.ndarray], sigma: float) -> Any:
    return lambda random, t: {"x": random.normal(curve(t), sigma)}


def censored(random: np.random.Generator, t: np.ndarray) -> dict[str, Any]:
    return {"x": ["<8" if v < 8 else v for v in random.lognormal(np.log(one(t)), 0.2)]}


def dispersed(random: np.random.Generator, t: np.ndarray) -> dict[str, Any]:
    return {"x": random.negative_binomial(5, 5 / (5 + one(t)))}


def pair(random: np.random.Generator, t: np.ndarray) -> dict[str, Any]:
    return {"x": random.normal(one(t), 1), "y": random.normal(100 - one(t), 5)}


FEW, MANY, LATE = np.linspace(0, 7, 10), np.linspace(0, 7, 30), np.linspace(0, 14, 30)
TRIPLED = np.repeat(np.arange(8.0), 3)
CASES = [
    Case("Right: 10 points, sigma given", FEW, normal(one, 2), {"sigma": 2}),
    Case("Right: 30 points, sigma estimated", MANY, normal(one, 2), {}),
    Case("Right: two observables in triplicate", TRIPLED, pair, {}, CHAIN),
    Case("Right: sloppy, 6 parameters, 10 points", FEW, normal(three, 2), {"sigma": 2}, THREE),
    Case(
        "Right: Laplace noise",
        MANY,
        lambda random, t: {"x": random.laplace(one(t), 2)},
        {"noise": "laplace", "sigma": 2},
    ),
    Case(
        "Right: Poisson counts down to 0",
        LATE,
        lambda random, t: {"x": random.poisson(one(t))},
        {"noise": "poisson"},
    ),
    Case("Right: negative-binomial counts", LATE, dispersed, {"noise": "negative-binomial"}),
    Case("Right: log-normal, a quarter censored", MANY, censored, {"noise": "log-normal"}),
    Case("Wrong: a phase is missing, 10 points", FEW, normal(two, 1), {"sigma": 1}),
    Case("Wrong: a phase is missing, sigma estimated", MANY, normal(two, 2), {}),
    Case("Wrong: sigma is twice the given one", MANY, normal(one, 4), {"sigma": 2}),
    Case("Wrong: Poisson noise for dispersed counts", LATE, dispersed, {"noise": "poisson"}),
]


def is_objected_to(case: Case, random: np.random.Generator) -> bool:
    table = pd.DataFrame({"time": case.times, **case.draw(random, case.times)})
    problem = sensifit.define(case.model, table, **case.arguments)
    result = sensifit.fit(problem, starts=[problem.nominal], workers=1, progress=False)
    return any(isinstance(reason, Caution) for reason in Verdict(result).answers[0].reasons)


def main() -> None:
    arguments = argparse.ArgumentParser(description=__doc__)
    arguments.add_argument("--data-sets", type=int, default=300, help="for a model that is right")
    most, random = arguments.parse_args().data_sets, np.random.default_rng(0)
    print_header("The model", "Data sets", "Objections")
    for case in CASES:
        n = most if case.name.startswith("Right") else max(most // 6, 1)
        print_row(case.name, n, sum(is_objected_to(case, random) for _ in range(n)))


if __name__ == "__main__":
    main()
