"""The formulas as generated code computes them: equal to those written, but cheaper or safer."""

from collections import defaultdict
from collections.abc import Sequence

from sensifit.symbolic.estimation_problem import EstimationProblem
from sensifit.symbolic.graph import Expr
from sensifit.symbolic.limits import vanishing, with_finite_limits
from sensifit.symbolic.switches import Switch
from sensifit.symbolic.tabulated import with_lookups, with_positions


class Rewriter:
    def __init__(self, estimation: EstimationProblem) -> None:
        values: dict[Expr, set[Expr]] = defaultdict(set)
        for experiment in estimation.experiments:
            for period in experiment.periods:
                for target, value in period.changes.items():
                    if not target.varies:
                        values[target].add(value)
        #: The constants that are the same number in every period.
        self.numbers = {
            constant: value
            for constant, (value, *others) in values.items()
            if value.is_number and not others
        }
        positive = {parameter.symbol for parameter in estimation.parameters if parameter.lower > 0}
        may_vanish = vanishing(set().union(*values.values()), positive)
        self._nonzero = positive | {
            c for c, given in values.items() if may_vanish.isdisjoint(given)
        }

    def tabulated(self, formulas: Sequence[Expr], switches: Sequence[Switch]) -> list[Expr]:
        """For formulas whose positions in tables are switches."""
        held = {switch.symbol: len(switch.knots) for switch in switches if switch.knots}
        return with_lookups(formulas, self.numbers, held)

    def with_limits(self, formulas: Sequence[Expr]) -> list[Expr]:
        return with_finite_limits(formulas, self._nonzero)

    def observed(self, formulas: Sequence[Expr]) -> list[Expr]:
        """For formulas that are not integrated, and so need no switches."""
        return self.tabulated(with_positions(formulas, self.numbers, lambda _: True), ())
