"""Generates a signalling network with steady-state data, in the manner of Froehlich et al. (2018).

Each protein has 7 states and 20 rate constants. It is made at a level that depends on the cell
line, is phosphorylated twice by proteins upstream, forms a dimer, enters the nucleus, and may be
bound by one of the drugs. Nuclear hubs, which may lie anywhere downstream, induce its phosphatase.
"""

import math

import numpy as np

from support.problems import write_problem

_FORMS = ("U", "P", "PP", "D", "N", "UI", "PI")
_N_DRUGS, _REACH, _HUB_SPACING = 4, 15, 20


def _reactions(i, n_proteins, random):
    """Pairs of an equation and its rate without the constant, with the constant's typical size."""

    def upstream(form):
        return f"{form}{random.integers(max(i - _REACH, 0), i)}" if i else "ligand"

    u, p, pp, dimer, nuclear, ui, pi = (f"{form}{i}" for form in _FORMS)
    partner = upstream("U") if i else u
    hub = f"N{random.choice(range(0, n_proteins, _HUB_SPACING))}"
    drug = f"drug{i % _N_DRUGS}"
    return [
        (f"-> {u}", f"level{i}", 0.01),
        *((f"{form} ->", form, 0.01) for form in (u, p, pp, dimer)),
        (f"{u} -> {p}", u, 0.05),
        (f"{u} -> {p}", f"{u} * {upstream('PP')}", 3),
        (f"{u} -> {p}", f"{u} * {upstream('D')}", 3),
        (f"{p} -> {pp}", f"{p} * {upstream('PP')}", 10),
        (f"{p} -> {u}", p, 1),
        (f"{pp} -> {p}", pp, 1),
        (f"{pp} -> {p}", f"{pp} * {hub}", 0.3),
        (f"{p} + {partner} -> {dimer}", f"{p} * {partner}", 30),
        (f"{dimer} -> {p} + {partner}", dimer, 30),
        (f"{pp} -> {nuclear}", pp, 0.3),
        (f"{nuclear} -> {pp}", nuclear, 0.3),
        (f"{u} -> {ui}", f"{u} * {drug}", 100),
        (f"{ui} -> {u}", ui, 100),
        (f"{p} -> {pi}", f"{p} * {drug}", 100),
        (f"{pi} -> {p}", pi, 100),
    ]


def write_signalling_network(directory, n_proteins, n_cell_lines):
    """Each cell line is measured untreated, and under each of four drugs."""
    random = np.random.default_rng(0)
    reactions, estimate = [], {}
    for i in range(n_proteins):
        for j, (equation, rate, size) in enumerate(_reactions(i, n_proteins, random)):
            reactions.append((equation, f"k{i}_{j} * {rate}"))
            value = size * 10 ** random.uniform(-0.5, 0.5)
            estimate[f"k{i}_{j}"] = {"nominalValue": value, "parameterScale": "log10"}
    drugs = [f"drug{k}" for k in range(_N_DRUGS)]
    conditions = {}
    for line in range(n_cell_lines):
        levels = {f"level{i}": random.lognormal(0, 0.5) for i in range(n_proteins)}
        for given in ("none", *drugs):
            conditions[f"line{line}_{given}"] = levels | {d: float(d == given) for d in drugs}
    observables = {
        f"y{k}": (" + ".join(f"PP{i} + N{i}" for i in range(k, n_proteins, 4)), 0.1)
        for k in range(4)
    }
    return write_problem(
        directory,
        species={f"{form}{i}": 0 for i in range(n_proteins) for form in _FORMS},
        parameters=dict.fromkeys([*estimate, *conditions["line0_none"], "ligand"], 1),
        reactions=reactions,
        conditions=conditions,
        observables=observables,
        measurements=[
            (name, math.inf, random.uniform(0, n_proteins / 20), condition)
            for condition in conditions
            for name in observables
        ],
        estimate=estimate,
    )
