"""A study of many subjects, whose drug levels have a closed form, and random arrow matrices."""

import numpy as np
import pandas as pd

import sensifit
from sensifit.matrices import ArrowLayout, ArrowMatrix

MODEL = """
gut' = -ka * gut
central' = ka * gut - CL / V * central
gut = 100; central = 0; ka = 1; CL = 5; V = 30
"""
BOUNDS = {"ka": (0.1, 10), "CL": (0.5, 50), "V": (3, 300)}
TIMES = np.array([0.25, 0.5, 1, 2, 3, 4, 6, 8, 12, 24])


def levels(ka, clearances, volumes):
    """A row for each subject."""
    rates = (clearances / volumes)[:, None]
    decays = np.exp(-rates * TIMES) - np.exp(-ka * TIMES)
    return 100 / volumes[:, None] * ka / (ka - rates) * decays


def study_data(n_subjects):
    """A larger study begins with the subjects of a smaller one."""
    draws = np.random.default_rng(0).standard_normal((n_subjects, 2 + len(TIMES)))
    measured = levels(1.2, *([5, 30] * np.exp(0.3 * draws[:, :2])).T) * np.exp(0.1 * draws[:, 2:])
    names = np.repeat([f"S{i:05d}" for i in range(n_subjects)], len(TIMES))
    return pd.DataFrame({"id": names, "time": np.tile(TIMES, n_subjects), "y": measured.ravel()})


def study(data, noise="log-normal"):
    """Its parameters are ka, every CL, every V, and sigma."""
    observables = {"y": "central / V"}
    return sensifit.define(
        MODEL, data, observables, BOUNDS, by="id", separate=["CL", "V"], noise=noise
    )


def everything_at(problem):
    """What each method of the engine gives near the nominal point."""
    x, direction = problem.nominal + 0.01, np.sin(np.arange(len(problem.nominal)))
    return [
        problem.value(x),
        problem.gradient(x, "adjoint"),
        problem.hessian(x, "fisher"),
        problem.hessian(x, "exact"),
        problem.hessian_vector_product(x, direction),
        problem.residuals(x).jacobian,
        problem.simulate(x)["simulation"].to_numpy(),
    ]


def random_arrow(random, n_shared=3, n_rows=6):
    """J^T J as an `ArrowMatrix` and as an array, for shuffled blocks of 1 to 3 parameters."""
    sizes = [3, *random.integers(1, 4, 11)]
    n = sum(sizes) + n_shared
    *blocks, shared = np.split(random.permutation(n), np.cumsum(sizes))
    own = np.array([[*block, *[n] * (3 - len(block))] for block in blocks], np.int32)
    layout = ArrowLayout(n, own, shared.astype(np.int32))
    matrix, rows = np.zeros((n, n)), np.zeros((n, layout.n_columns))
    for block in blocks:
        members = np.append(block, shared)
        jacobian = random.standard_normal((n_rows, len(members)))
        matrix[np.ix_(members, members)] += jacobian.T @ jacobian
        rows[np.ix_(members, layout.columns[members])] += jacobian.T @ jacobian
    return ArrowMatrix.from_rows(layout, rows), matrix
