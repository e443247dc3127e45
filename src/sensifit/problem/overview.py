"""A problem's parameters as a notebook shows them."""

from collections.abc import Sequence

from sensifit.display import notebook_html
from sensifit.problem.options import Options
from sensifit.symbolic.estimation_problem import Parameter


def problem_html(title: str, parameters: Sequence[Parameter], options: Options) -> str:
    import pandas as pd  # worker processes import this module, and need no tables

    rows = [
        (p.lower, p.upper, p.nominal, options.scales.get(p.id, p.scale), _prior(p, options))
        for p in parameters
    ]
    columns = ["lower", "upper", "nominal", "estimation scale", "prior"]
    table = pd.DataFrame(rows, [p.id for p in parameters], columns)
    fixed = [f"{name} is fixed at {value:.6g}." for name, value in options.fixed.items()]
    return notebook_html(title, table if any(table["prior"]) else table[columns[:-1]], fixed)


def _prior(parameter: Parameter, options: Options) -> str:
    prior = parameter.objective_prior
    if not (prior and options.priors):
        return ""
    scale = f" on the {parameter.scale} scale" if prior.on_estimation_scale else ""
    return f"{prior.distribution}({', '.join(f'{n:g}' for n in prior.parameters)}){scale}"
