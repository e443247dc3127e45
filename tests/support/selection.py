"""A model space of polynomials, in which every model's likelihood has a closed form.

The model is x = a + b t + c t^2 + d t^3. Least squares gives the coefficients, and with sigma
estimated too, nllh = (n / 2) (log(2 pi SSE / n) + 1).
"""

import itertools
import math

import numpy as np
import yaml

from support.problems import write_problem, write_table

TIMES = np.linspace(0, 2, 12)
_ERRORS = [0.11, -0.07, 0.02, -0.13, 0.09, 0.04, -0.1, 0.12, -0.03, -0.08, 0.1, -0.05]
DATA = 1 + 2 * TIMES**2 + _ERRORS
EITHER = dict.fromkeys("bcd", "0;estimate")


def polynomial(directory, *, data=DATA, version=1, estimate=None, fixed=None, **more):
    """b, c and d are not estimated in its parameter table, which gives them bounds."""
    off = {"nominalValue": 0, "estimate": 0 if version == 1 else "false"}
    wide = {"lowerBound": -50, "upperBound": 50}
    sigma = {"nominalValue": 1, "lowerBound": 1e-3, "upperBound": 100}
    if version == 1:
        sigma["parameterScale"] = "log10"
    rows = {"a": {"nominalValue": 1, **wide}, **dict.fromkeys("bcd", off | wide), "sigma": sigma}
    rows = {
        k: row | (estimate or {}).get(k, {}) for k, row in rows.items() if k not in (fixed or ())
    }
    model = {
        "species": {"x": 0},
        "parameters": dict.fromkeys("abcd", 0),
        "initial_assignments": {"x": "a"},
        "rate_rules": {"x": "b + 2 * c * time + 3 * d * time^2"},
        "observables": {"y": ("x", "sigma")},
        "measurements": [("y", t, value) for t, value in zip(TIMES, data, strict=True)],
    }
    return write_problem(directory, estimate=rows, fixed=fixed, version=version, **model | more)


def write_selection(directory, method, rows=None, *, criterion="AIC", first=None, **more):
    """`rows` are cells by subspace id. `more` goes into the YAML file, and `first` into its own."""
    if not (directory / "problem.yaml").exists():
        polynomial(directory)
    table = [
        {"model_subspace_id": name, "model_subspace_petab_yaml": "problem.yaml", **cells}
        for name, cells in (rows or {"M": EITHER}).items()
    ]
    write_table(directory / "models.tsv", table)
    content = {"format_version": "1.0.0", "criterion": criterion, "method": method}
    content |= {"model_space_files": ["models.tsv"], **more}
    if first:
        (directory / "first.yaml").write_text(yaml.safe_dump({"model_subspace_id": "M", **first}))
        content.setdefault("candidate_space_arguments", {})["predecessor_model"] = "first.yaml"
    (directory / "select.yaml").write_text(yaml.safe_dump(content))
    return directory / "select.yaml"


def nllh_of(estimated, **fixed):
    """`estimated` has the letters of the coefficients that are estimated beside a."""
    rest = DATA - sum(value * TIMES ** "abcd".index(name) for name, value in fixed.items())
    design = np.column_stack([TIMES ** "abcd".index(name) for name in f"a{estimated}"])
    squares = np.linalg.lstsq(design, rest, rcond=None)[1][0]
    return len(DATA) / 2 * (math.log(2 * math.pi * squares / len(DATA)) + 1)


def criteria_of(estimated):
    nllh, k, n = nllh_of(estimated), len(estimated) + 2, len(DATA)
    aic = 2 * nllh + 2 * k
    aicc, bic = aic + 2 * k * (k + 1) / (n - k - 1), 2 * nllh + k * math.log(n)
    return {"nllh": nllh, "n_parameters": k, "aic": aic, "aicc": aicc, "bic": bic}


#: Of each model of the subspace M with the choices `EITHER`, by id.
EXPECTED = {
    "M-" + "".join(map(str, bits)): criteria_of("".join(itertools.compress("bcd", bits)))
    for bits in itertools.product((0, 1), repeat=3)
}
