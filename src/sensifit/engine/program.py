"""The kernels of a problem, and the calls that give them numbers and parameters as data.

Conditions and measurements that differ only in those share one kernel, so the generated code does
not grow with their number.
"""

import math
from collections.abc import Collection, Mapping, Sequence
from typing import NamedTuple

from sensifit.codegen.kernels import Kernel, make_kernel
from sensifit.engine.conservation import fluxes_of
from sensifit.engine.rewriting import Rewriter
from sensifit.symbolic.estimation_problem import Observable
from sensifit.symbolic.fractional_powers import with_rounded_powers
from sensifit.symbolic.graph import Expr
from sensifit.symbolic.model import Event, Model
from sensifit.symbolic.rounding import gross_rates, hides_cancellation
from sensifit.symbolic.switches import Switch
from sensifit.symbolic.time_inputs import time_arguments
from sensifit.symbolic.traversal import subexpressions, substitute, symbols_in

NO_KERNEL = -1
_LOG10_E = 0.4342944819032518


class Call(NamedTuple):
    kernel: int
    #: Numbers and estimated parameters. With NO_KERNEL, the one argument is the result.
    arguments: tuple[Expr, ...]


class EventKernels(NamedTuple):
    delay: int
    priority: int
    values: int
    assignments: int


class Program:
    """Its slots are laid out as codegen/model_abi.h says."""

    def __init__(
        self,
        model: Model,
        switches: Sequence[Switch],
        observables: Sequence[Observable],
        formulas: Collection[Expr],
        moved: Collection[Expr],
        rewriter: Rewriter,
        *,
        equilibrates: bool,
    ) -> None:
        """`formulas` are the periods' changes; `moved` the constants that a parameter reaches."""
        self._graph = graph = model.graph
        self._rewriter = rewriter
        frame = [graph.time, *model.states, *model.constants]
        self.slots = {symbol: slot for slot, symbol in enumerate(frame)}
        self.first_argument = len(frame)
        self._formals: list[Expr] = []
        templates = {
            formula: self._template(formula) for formula in formulas if self._needs_code(formula)
        }
        self._observed = [self._free_symbols(observable) for observable in observables]
        n_arguments = max(
            1,
            len(self._formals),
            *map(len, self._observed),
            *(len(event.values) for event in model.events),
        )
        self.first_switch = self.first_argument + n_arguments
        self.slots.update({s.symbol: self.first_switch + k for k, s in enumerate(switches)})
        self.first_tolerance = self.first_switch + len(switches)
        tolerances = {x: graph.symbol(f"tolerance of {x.name}", varies=True) for x in model.states}
        self.slots.update({t: self.first_tolerance + i for i, t in enumerate(tolerances.values())})
        rtol = graph.symbol("rtol", varies=True)
        self.slots[rtol] = self.first_tolerance + len(tolerances)
        self.first_hoisted = self.slots[rtol] + 1

        self._by = {*model.states, *moved}
        # Only a switch time's offset makes time itself depend on the parameters.
        self._by_with_time = self._by | {graph.time}
        rhs_by = self._by_with_time if switches or model.events else self._by
        rhs = rewriter.tabulated(model.rhs, switches)
        roots = rewriter.tabulated([switch.root for switch in switches], switches)
        arguments = time_arguments([*rhs, *roots], model.moving_states())
        #: What each output of the kernel of time arguments is.
        self.argument_kinds = [kind for _, kind in arguments]
        moving = {x: tolerances[x] + rtol * graph.apply("fabs", [x]) for x in model.moving_states()}
        rhs = with_rounded_powers(rewriter.with_limits(rhs), moving, rewriter.numbers)
        fluxes, stoichiometry = fluxes_of(rhs, rewriter.numbers) if equilibrates else ([], [])
        #: For each state, its coefficients of the outputs of the kernel of fluxes.
        self.stoichiometry = stoichiometry or [{} for _ in rhs]
        #: The first are in the order of the enumeration in csrc/engine/tables.h.
        self.kernels: list[Kernel] = [
            make_kernel(rhs, self.slots, rhs_by, curved_in_time=False),
            make_kernel(rewriter.with_limits(roots), self.slots, self._by_with_time),
            make_kernel([event.trigger for event in model.events], self.slots, None),
            make_kernel([argument for argument, _ in arguments], self.slots, None),
            make_kernel(
                gross_rates(rhs)
                if equilibrates or hides_cancellation(rhs)
                else [graph.zero] * len(rhs),
                self.slots,
                None,
            ),
            make_kernel(fluxes, self.slots, self._by),
        ]
        self._known: dict[object, int] = {}
        self.events = [self._event(event) for event in model.events]
        self._observables = [
            self._kernel(
                rewriter.observed(_observation(observable)), self._by, free, n_differentiated=2
            )
            for observable, free in zip(observables, self._observed, strict=True)
        ]
        self._formulas = {
            formula: Call(self._kernel([shape], self._by, self._formals[: len(leaves)]), leaves)
            for formula, (shape, leaves) in templates.items()
        }

    def change(self, formula: Expr) -> Call:
        return self._formulas.get(formula) or Call(NO_KERNEL, (formula,))

    def observation(self, observable: int, values: Mapping[Expr, Expr]) -> Call:
        """`values` cover the placeholders, and the constants that periods do not carry."""
        arguments = tuple(values.get(symbol, symbol) for symbol in self._observed[observable])
        return Call(self._observables[observable], arguments)

    def _needs_code(self, formula: Expr) -> bool:
        return bool(formula.args) or formula in self.slots

    def _free_symbols(self, observable: Observable) -> list[Expr]:
        symbols = symbols_in([observable.formula, observable.noise])
        return [symbol for symbol in symbols if symbol not in self.slots]

    def _template(self, formula: Expr) -> tuple[Expr, tuple[Expr, ...]]:
        """The formula with formal parameters for its numbers and parameters, and those."""
        nodes = subexpressions([formula])
        kept = {node.args[1] for node in nodes if node.op == "pow" and node.args[1].is_number}
        kept.update(node for node in nodes if math.isinf(node.value))
        operands = dict.fromkeys(arg for node in nodes for arg in node.args)
        leaves = tuple(n for n in operands if not self._needs_code(n) and n not in kept)
        while len(self._formals) < len(leaves):
            self._formals.append(self._graph.symbol("argument", varies=False))
        (shape,) = substitute([formula], dict(zip(leaves, self._formals, strict=False)))
        return shape, leaves

    def _event(self, event: Event) -> EventKernels:
        by = self._by_with_time
        return EventKernels(
            delay=NO_KERNEL if event.delay is None else self._kernel([event.delay], by),
            priority=NO_KERNEL if event.priority is None else self._kernel([event.priority], ()),
            values=self._kernel(list(event.values.values()), by),
            assignments=self._kernel(list(event.assignments.values()), by, list(event.values)),
        )

    def _kernel(
        self,
        outputs: Sequence[Expr],
        by: Collection[Expr],
        arguments: Sequence[Expr] = (),
        n_differentiated: int | None = None,
    ) -> int:
        key = (tuple(outputs), len(by), tuple(arguments), n_differentiated)
        if key not in self._known:
            self._known[key] = len(self.kernels)
            slots = {symbol: self.first_argument + i for i, symbol in enumerate(arguments)}
            self.kernels.append(
                make_kernel(
                    self._rewriter.with_limits(outputs),
                    self.slots,
                    by,
                    arguments=slots,
                    n_differentiated=n_differentiated,
                )
            )
        return self._known[key]


def _observation(observable: Observable) -> list[Expr]:
    """The transformed observable, its noise level, and the plain observable."""
    transformed = formula = observable.formula
    if observable.transformation != "lin":
        transformed = formula.graph.function("log", formula)
    if observable.transformation == "log10":
        transformed *= _LOG10_E
    return [transformed, observable.noise, formula]
