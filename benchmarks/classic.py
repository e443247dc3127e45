"""The problems of the multiple-shooting and scatter-search papers, written as PEtab.

Run as a script, it writes the two synthetic ones again into sensifit's examples. Their data come
from scipy's integrator, so they owe nothing to the engine.
"""

import itertools
import sys
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.integrate import solve_ivp
from sympy import lambdify, symbols, sympify

from common import DATA, ROOT

sys.path.append(str(ROOT / "tests"))
from support.problems import write_problem


def row(nominal: float, lower: float, upper: float, scale: str = "lin") -> dict[str, object]:
    return {
        "nominalValue": nominal,
        "lowerBound": lower,
        "upperBound": upper,
        "parameterScale": scale,
    }


def integrate(
    rates: dict[str, str], start: dict[str, float], values: dict[str, float], times: np.ndarray
) -> np.ndarray:
    names = {name: symbols(name) for name in [*rates, *values]}
    formulas = [
        sympify(rate.replace("^", "**"), names).subs({names[k]: v for k, v in values.items()})
        for rate in rates.values()
    ]
    derivative = lambdify([[names[name] for name in rates]], formulas)
    solution = solve_ivp(
        lambda t, y: derivative(y),
        (0, times[-1]),
        list(start.values()),
        "LSODA",
        times,
        rtol=1e-12,
        atol=1e-14,
    )
    return solution.y


def calcium(folder: Path) -> Path:
    """Kummer et al.'s oscillator as Peifer and Timmer (2007) set it, with 6.5 % noise."""
    constants = [0.09, 2, 1.27, 3.73, 1.27, 32.24, 2, 0.05, 13.58, 153, 4.85]
    estimated = {f"k{i}": value for i, value in enumerate(constants, 1)}
    known = {f"Km{i}": value for i, value in enumerate([0.19, 0.73, 29.09, 2.67, 0.16, 0.05], 1)}
    start = {"G_alpha": 0.12, "PLC": 0.31, "Ca_cyt": 0.0058, "Ca_er": 4.3}
    release, uptake = "k7 * PLC * Ca_cyt * Ca_er / (Ca_er + Km4)", "k11 * Ca_cyt / (Ca_cyt + Km6)"
    rates = {
        "G_alpha": "k1 + k2 * G_alpha - k3 * PLC * G_alpha / (G_alpha + Km1)"
        " - k4 * Ca_cyt * G_alpha / (G_alpha + Km2)",
        "PLC": "k5 * G_alpha - k6 * PLC / (PLC + Km3)",
        "Ca_cyt": f"{release} + k8 * PLC + k9 * G_alpha - k10 * Ca_cyt / (Ca_cyt + Km5) - {uptake}",
        "Ca_er": f"{uptake} - {release}",
    }
    times = np.round(np.arange(1, 201) / 10, 1)
    truth = integrate(rates, start, estimated | known, times)
    noise = np.random.default_rng(0).normal(size=truth.shape)
    return write_problem(
        folder,
        species=start,
        parameters=estimated | known,
        rate_rules=rates,
        observables={f"y_{name}": (name, f"noiseParameter1_y_{name}") for name in start},
        measurements=[
            (
                f"y_{name}",
                time,
                f"{value * (1 + 0.065 * error):.5g}",
                {"noiseParameters": f"{0.065 * value:.4g}"},
            )
            for name, values, errors in zip(start, truth, noise, strict=True)
            for time, value, error in zip(times, values, errors, strict=True)
        ],
        estimate={
            name: row(value, 0, 1000)
            | {"initializationPriorType": "uniform", "initializationPriorParameters": "0;1"}
            for name, value in estimated.items()
        },
    )


def three_step(folder: Path) -> Path:
    """The pathway of Moles, Mendes and Banga (2003), with noise-free data and their wide bounds."""
    pool = ["S", "M1", "M2", "P"]
    rates, fluxes, nominal = {}, [], {}
    for j in (1, 2, 3):
        rates[f"G{j}"] = (
            f"V{j} / (1 + (P / Ki{j})^ni{j} + (Ka{j} / {pool[j - 1]})^na{j}) - k{j} * G{j}"
        )
        nominal |= {f"V{j}": 1, f"Ki{j}": 1, f"ni{j}": 2, f"Ka{j}": 1, f"na{j}": 2, f"k{j}": 1}
    for j in (1, 2, 3):
        rates[f"E{j}"] = f"V{j + 3} * G{j} / (K{j + 3} + G{j}) - k{j + 3} * E{j}"
        nominal |= {f"V{j + 3}": 0.1, f"K{j + 3}": 1, f"k{j + 3}": 0.1}
    for j, (a, b) in enumerate(itertools.pairwise(pool), 1):
        first, second = f"Km{2 * j - 1}", f"Km{2 * j}"
        fluxes.append(
            f"kcat{j} * E{j} * ({a} - {b}) / {first} / (1 + {a} / {first} + {b} / {second})"
        )
        nominal |= {f"kcat{j}": 1, first: 1, second: 1}
    rates |= {f"M{j}": f"{fluxes[j - 1]} - {fluxes[j]}" for j in (1, 2)}
    start = dict(
        zip(rates, [0.66667, 0.57254, 0.41758, 0.4, 0.36409, 0.29457, 1.419, 0.93464], strict=True)
    )
    levels = itertools.product(np.geomspace(0.05, 1, 4), np.geomspace(0.1, 10, 4))
    conditions = {
        f"c{i}": {"S": float(f"{s:.5g}"), "P": float(f"{p:.5g}")}
        for i, (p, s) in enumerate(levels, 1)
    }
    times = np.arange(0, 121, 6)
    return write_problem(
        folder,
        species=start,
        parameters=nominal | conditions["c1"],
        rate_rules=rates,
        conditions=conditions,
        observables={f"y_{name}": name for name in start},
        measurements=[
            (f"y_{name}", time, f"{value:.8g}", condition)
            for condition, inputs in conditions.items()
            for name, values in zip(
                start, integrate(rates, start, nominal | inputs, times), strict=True
            )
            for time, value in zip(times, values, strict=True)
        ],
        estimate={
            name: row(value, *((0.1, 10) if name[0] == "n" else (1e-12, 1e6)), "log10")
            for name, value in nominal.items()
        },
    )


def alpha_pinene_hard(folder: Path) -> Path:
    """Linear scale, bounds [0, 1] and noise level 1, so that chi-square is the SSE."""
    data = pd.read_csv(DATA / "classic" / "alpha_pinene" / "data.tsv", sep="\t").melt("time")
    steps = {"p1": (1, 2), "p2": (1, 3), "p3": (3, 4), "p4": (3, 5), "p5": (5, 3)}
    return write_problem(
        folder,
        species={f"y{i}": 100 * (i == 1) for i in range(1, 6)},
        parameters=dict.fromkeys(steps, 0.5),
        reactions=[(f"y{a} -> y{b}", f"{name} * y{a}") for name, (a, b) in steps.items()],
        observables={f"o_y{i}": f"y{i}" for i in range(1, 6)},
        measurements=[(f"o_{r.variable}", r.time, r.value) for r in data.itertuples()],
        estimate={name: row(0.5, 0, 1) for name in steps},
    )


def hiv_proteinase(folder: Path) -> Path:
    """Linear scale and noise level 1, so that chi-square is the SSE."""
    source = DATA / "classic" / "hiv_proteinase"
    data, unknowns = (
        pd.read_csv(source / f"{name}.tsv", sep="\t") for name in ("data", "parameters")
    )
    return write_problem(
        folder,
        species=dict.fromkeys(["M", "E", "S", "ES", "P", "EP", "I", "EI", "EJ"], 0),
        parameters=dict.fromkeys(["k22", "k3", "k42", "k52", "k6", "offset"], 1),
        reactions=[
            ("2 M -> E", "0.1 * M^2 - 0.001 * E"),
            ("E + S -> ES", "100 * E * S - k22 * ES"),
            ("ES -> E + P", "k3 * ES"),
            ("E + P -> EP", "100 * E * P - k42 * EP"),
            ("E + I -> EI", "100 * E * I - k52 * EI"),
            ("EI -> EJ", "k6 * EI"),
        ],
        conditions={
            f"c{i}": {"I": inhibitor, "S": f"S0_{i}", "E": f"E0_{i}", "offset": f"offset_{i}"}
            for i, inhibitor in data.groupby("experiment")["I0"].first().items()
        },
        observables={"signal": "0.024 * P + offset"},
        measurements=[("signal", r.time, r.signal, f"c{r.experiment}") for r in data.itertuples()],
        estimate={r.name: row(r.solution_A, r.lower, r.upper) for r in unknowns.itertuples()},
    )


def stat5(folder: Path) -> Path:
    """Peifer and Timmer's equation (25), with a delay chain of 8, on the data of Swameye et al."""
    data = pd.read_csv(DATA / "classic" / "jakstat_swameye" / "data.tsv", sep="\t")
    pieces = [
        f"{a} + {(b - a) / (end - begin)} * (time - {begin}), time < {end}"
        for (begin, a), (end, b) in itertools.pairwise(
            zip(data["time"], data["pEpoR"], strict=True)
        )
    ]
    chain = ["x3", *(f"q{i}" for i in range(1, 9))]
    rates = {
        "x1": "k2 * q8 - k1 * x1 * receptor",
        "x2": "k1 * x1 * receptor - x2^2",
        "x3": "x2^2 - k2 * x3",
    }
    rates |= {late: f"8 / tau * ({early} - {late})" for early, late in itertools.pairwise(chain)}
    formulas = {"pSTAT": "0.33 * (x2 + x3)", "tSTAT": "0.26 * (x1 + x2 + x3)"}
    return write_problem(
        folder,
        species=dict.fromkeys(rates, 0),
        parameters=dict.fromkeys(["k1", "k2", "tau", "x1_0"], 1),
        initial_assignments={"x1": "x1_0"},
        assignment_rules={"receptor": f"piecewise({', '.join(pieces)}, {data['pEpoR'].iloc[-1]})"},
        rate_rules=rates,
        observables={
            name: (formula, f"noiseParameter1_{name}") for name, formula in formulas.items()
        },
        measurements=[
            (name, r["time"], r[name], {"noiseParameters": r[f"{name}_sd"]})
            for name in formulas
            for _, r in data.dropna(subset=name).iterrows()
        ],
        estimate={name: row(1, 0.01, 100, "log10") for name in ("k1", "k2", "tau", "x1_0")},
    )


NOTES = {
    calcium: """\
# Calcium oscillations: the model of Kummer et al. (2000), as set by Peifer and Timmer (2007).
# Synthetic data: the nominal values' trajectory, with normal noise of 6.5 % of each value.
# Starts are drawn from [0, 1]. Try `sensifit fit problem.yaml --method multiple_shooting`.
""",
    three_step: """\
# The three-step pathway of Moles, Mendes and Banga (2003), with bounds from 1e-12 to 1e6.
# Synthetic data without noise, so the nominal values are the best fit, with chi-square 0.
# Try `sensifit fit problem.yaml --method scatter_search --max-seconds 60`.
""",
}

if __name__ == "__main__":
    for write, note in NOTES.items():
        path = write(ROOT / "src" / "sensifit" / "examples" / write.__name__)
        path.write_text(note + path.read_text())
