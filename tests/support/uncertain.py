"""Problems whose uncertainty has a closed form."""

import numpy as np

import sensifit
from support.problems import write_problem

_TIMES, _DATA, _SIGMA = np.arange(6.0), np.array([1.1, 1.9, 4.2, 6.8, 11.3, 15.9]), 0.3
_DESIGN = np.vander(_TIMES, 3, increasing=True) / [1, 1, 2]
POLYNOMIAL_OPTIMUM = np.linalg.lstsq(_DESIGN, _DATA, rcond=None)[0]
POLYNOMIAL_COVARIANCE = _SIGMA**2 * np.linalg.inv(_DESIGN.T @ _DESIGN)


def bounded(nominal, lower, upper, scale="lin"):
    return {
        "nominalValue": nominal,
        "lowerBound": lower,
        "upperBound": upper,
        "parameterScale": scale,
    }


def fitted(path, **options):
    """From the nominal values."""
    problem = sensifit.load(path)
    return sensifit.fit(problem, starts=[problem.nominal], workers=1, **options)


def polynomial(directory):
    """x = a + b t + c t^2 / 2, with known noise."""
    return write_problem(
        directory,
        species={"x": 0},
        parameters=dict.fromkeys("abc", 1),
        initial_assignments={"x": "a"},
        rate_rules={"x": "b + c * time"},
        observables={"y": ("x", _SIGMA)},
        measurements=[("y", t, value) for t, value in zip(_TIMES, _DATA, strict=True)],
        estimate=dict.fromkeys("abc", 1),
    )


def product(directory, rate="a * b", scale="log10"):
    """x = c exp(-rate t). The data have rate 1."""
    return write_problem(
        directory,
        species={"x": 0},
        parameters=dict.fromkeys("abc", 1),
        initial_assignments={"x": "c"},
        rate_rules={"x": f"-({rate}) * x"},
        observables={"y": ("x", 0.05)},
        measurements=[("y", t, 2 * np.exp(-t)) for t in (0, 0.5, 1, 2)],
        estimate={name: bounded(0.6, 0.1, 10, scale) for name in "abc"},
    )


def static(directory, measured, **estimate):
    """`measured` maps each formula to its one datum and noise level."""
    return write_problem(
        directory,
        parameters=dict.fromkeys(estimate, 1),
        observables={
            f"y{i}": (formula, noise) for i, (formula, (_, noise)) in enumerate(measured.items())
        },
        measurements=[(f"y{i}", 0, datum) for i, (datum, _) in enumerate(measured.values())],
        estimate=estimate,
    )


_DECAY_TIMES, _DECAY_DATA = np.array([0.5, 1, 2]), np.array([1.3, 0.6, 0.35])
_CHI2_95 = 3.841458820694124


def decay(directory):
    """x = c exp(-k t), with so few data that it is far from linear."""
    return write_problem(
        directory,
        species={"x": 0},
        parameters={"c": 1, "k": 1},
        initial_assignments={"x": "c"},
        rate_rules={"x": "-k * x"},
        observables={"y": ("x", 0.15)},
        measurements=[("y", t, value) for t, value in zip(_DECAY_TIMES, _DECAY_DATA, strict=True)],
        estimate={name: bounded(1, 0.01, 100, "log10") for name in "ck"},
    )


def region_of_decay():
    """For each k of a dense grid, the least and greatest c within the confidence region."""
    k = np.linspace(0.05, 5, 200_001)
    shapes = np.exp(-np.outer(k, _DECAY_TIMES)) / 0.15
    squares, data = (shapes**2).sum(axis=1), _DECAY_DATA / 0.15
    c = shapes @ data / squares
    chi2 = data @ data - c**2 * squares
    inside = chi2 <= chi2.min() + _CHI2_95
    reach = np.sqrt((chi2.min() + _CHI2_95 - chi2)[inside] / squares[inside])
    return k[inside], c[inside] - reach, c[inside] + reach
