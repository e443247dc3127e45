"""Several models as one. In each experiment one of them runs, and the others are held at rest."""

import math
from collections.abc import Sequence
from dataclasses import replace

from sensifit.importer.petab.part import Part
from sensifit.symbolic.estimation_problem import Experiment, Parameter
from sensifit.symbolic.graph import Expr
from sensifit.symbolic.model import Model
from sensifit.symbolic.traversal import evaluate


def unite(parts: Sequence[Part], parameters: Sequence[Parameter]) -> tuple[Model, list[Experiment]]:
    """The experiments are in the order of the parts."""
    if len(parts) == 1:
        return parts[0].model, list(parts[0].experiments.values())
    graph = parts[0].model.graph
    flags = [graph.symbol(f"{part.name} runs", varies=False) for part in parts]
    flagged = list(zip(parts, flags, strict=True))
    model = Model(
        graph,
        states=tuple(state for part in parts for state in part.model.states),
        constants=(*(constant for part in parts for constant in part.model.constants), *flags),
        rates=tuple(
            graph.select(flag, rate, graph.zero)
            for part, flag in flagged
            for rate in part.model.rates
        ),
        events=tuple(
            replace(event, trigger=graph.logical_and(flag, event.trigger))
            for part, flag in flagged
            for event in part.model.events
        ),
    )
    at_rest = dict.fromkeys(flags, graph.zero)
    for part in parts:
        at_rest |= _plausible_values(part, parameters)
    experiments = []
    for part, flag in flagged:
        for experiment in part.experiments.values():
            first, *later = experiment.periods
            first = replace(first, changes={**at_rest, **first.changes, flag: graph.one})
            experiments.append(Experiment(f"{experiment.label} of {part.name!r}", (first, *later)))
    return model, experiments


def _plausible_values(part: Part, parameters: Sequence[Parameter]) -> dict[Expr, Expr]:
    """Numbers at which a resting model's formulas are finite, though nothing depends on them."""
    changes = next(iter(part.experiments.values())).periods[0].changes
    nominal = {p.symbol: p.nominal if math.isfinite(p.nominal) else 1.0 for p in parameters}
    values = evaluate(list(changes.values()), nominal)
    return {
        variable: part.model.graph.number(value if math.isfinite(value) else 1.0)
        for variable, value in zip(changes, values, strict=True)
    }
