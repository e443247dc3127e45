"""A model as the reference simulator sees it: smooth while its discontinuities are held.

Each relation a ~ b and each rounding of a is a discontinuity, with the argument a - b or a. Its
*region* is half the argument's sign for a relation. For a rounding it is the argument if that is
whole, else the half-integer next to it. The right-hand side reads the held regions, not
the arguments.
"""

import math
from collections.abc import Mapping, Sequence

import numpy as np

from sensifit.arrays import FloatArray
from sensifit.checking.python_code import PythonCode
from sensifit.symbolic.derivatives import gradients
from sensifit.symbolic.graph import Expr, Graph
from sensifit.symbolic.model import Model
from sensifit.symbolic.operations import RELATIONS, ROUNDINGS
from sensifit.symbolic.traversal import subexpressions, symbols_in


class ReferenceEquations:
    def __init__(self, model: Model) -> None:
        self.model = model
        # A copy, so that the problem's own graph does not grow.
        graph, copies = Graph(), dict[Expr, Expr]()
        self._originals: dict[Expr, Expr] = {}
        arguments, regions = [], []
        self.is_rounding: list[bool] = []
        triggers = [event.trigger for event in model.events]
        for node in subexpressions([model.graph.time, *model.states, *model.rhs, *triggers]):
            args = [copies[arg] for arg in node.args]
            if node.varies and (node.op in RELATIONS or node.op in ROUNDINGS):
                self.is_rounding.append(node.op in ROUNDINGS)
                arguments.append(args[0] if self.is_rounding[-1] else args[0] - args[1])
                regions.append(graph.symbol("region", varies=True))
                args = [regions[-1], graph.zero][: len(args)]
            if node.op == "symbol":
                copies[node] = graph.symbol(node.name, varies=node.varies)
                self._originals[copies[node]] = node
            else:
                copies[node] = graph.apply(node.op, args) if args else graph.number(node.value)

        time, states = copies[model.graph.time], [copies[state] for state in model.states]
        rhs = [copies[rate] for rate in model.rhs]
        columns = {state: j for j, state in enumerate(states)}
        # The Jacobian serves Newton's method only, so a fault in it could not bias the solution.
        entries = {
            (i, columns[state]): derivative
            for i, row in enumerate(gradients(rhs, set(states)))
            for state, derivative in row.items()
        }
        self.pattern = tuple(np.array(list(entries), int).reshape(-1, 2).T)
        self.switches_with_time = time in symbols_in(arguments)
        outputs = (rhs, list(entries.values()), arguments, [copies[t] for t in triggers])
        self._codes = [PythonCode(roots, [time, *states, *regions]) for roots in outputs]

    def bind(self, constants: Mapping[Expr, float]) -> "BoundEquations":
        values = {copy: constants[s] for copy, s in self._originals.items() if s in constants}
        return BoundEquations(self, self._codes, values)


class BoundEquations:
    """The equations with one period's constants. Each function takes [time, *states, *regions]."""

    def __init__(
        self,
        equations: ReferenceEquations,
        codes: Sequence[PythonCode],
        constants: Mapping[Expr, float],
    ) -> None:
        self._equations = equations
        self.rhs, self._jacobian_entries, self.arguments, self.triggers = (
            code.bind(constants) for code in codes
        )

    def fill_jacobian(self, inputs: Sequence[float], jacobian: FloatArray) -> None:
        jacobian[:] = 0
        derivatives = np.nan_to_num(self._jacobian_entries(inputs), nan=0, posinf=0, neginf=0)
        jacobian[self._equations.pattern] = derivatives

    def regions(self, inputs: Sequence[float]) -> list[float]:
        """The region in which each discontinuity's argument lies."""
        return list(map(_region, self.arguments(inputs), self._equations.is_rounding))


def _region(argument: float, is_rounding: bool) -> float:
    if math.isnan(argument):
        return math.inf  # no relation holds there, and unlike NaN it equals itself
    if not is_rounding:
        return 0.5 * ((argument > 0) - (argument < 0))
    return argument if math.isinf(argument) or argument.is_integer() else math.floor(argument) + 0.5
