"""The model as `define` sees it, and the bounds, scales and starting values of its parameters."""

import math
import os
import re
import textwrap
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

from sensifit.errors import InputError
from sensifit.importer.definition.arguments import Bounds
from sensifit.importer.files import Files
from sensifit.importer.messages import Notes
from sensifit.importer.petab.parameters import scale_between
from sensifit.importer.sbml.dynamics import SbmlModel
from sensifit.symbolic.estimation_problem import Scale
from sensifit.symbolic.graph import Expr, Graph
from sensifit.symbolic.traversal import symbols_in

#: Default bounds lie this factor below and above the model's value.
_WIDTH = 1000.0


class Estimate(NamedTuple):
    lower: float
    upper: float
    nominal: float
    scale: Scale


def estimate_within(bounds: Bounds, value: float) -> Estimate:
    """It starts from `value` if that lies within the bounds, and else from their middle."""
    lower, upper = bounds
    scale = scale_between(lower, upper)
    if not lower <= value <= upper:
        value = math.sqrt(lower * upper) if scale != "lin" else (lower + upper) / 2
        value = value if math.isfinite(value) else min(max(1.0, lower), upper)
    return Estimate(lower, upper, value, scale)


def wide_bounds(value: float, size_of_state: float | None) -> Bounds:
    """`size_of_state` is the size of the data, if the value is a state's initial one."""
    if value > 0:
        return float(f"{value / _WIDTH:.15g}"), float(f"{value * _WIDTH:.15g}")
    if value < 0:
        return _WIDTH * value, -_WIDTH * value
    if value == 0:
        return (-_WIDTH, _WIDTH) if size_of_state is None else (0.0, 10 * size_of_state)
    return 1 / _WIDTH, _WIDTH


def sigma_estimate(transformation: Scale, distribution: str, size: float) -> Estimate:
    """`size` is the power of ten above the data."""
    if transformation != "lin":
        return Estimate(1e-4, 10.0, 0.2, "log10")
    if distribution == "negative-binomial":
        return Estimate(1e-5, 100.0, 0.1, "log10")
    lower, upper, nominal = (float(f"{size * share:.15g}") for share in (1e-6, 10, 0.1))
    return Estimate(lower, upper, nominal, "log10")


def power_of_ten_above(values: Iterable[float]) -> float:
    largest = max(map(abs, values), default=0)
    return 10.0 ** math.ceil(math.log10(largest)) if largest else 1.0


class GivenModel:
    def __init__(self, given: Any, notes: Notes) -> None:
        is_text = isinstance(given, str) and not os.path.isfile(given)
        if is_text and (not given.strip() or re.search(r"[\n=;]|->|^\s*<", given)):
            text = textwrap.dedent(given).encode(errors="replace")
            self.files = Files("The model", None, {"The model": text})
        elif isinstance(given, str | os.PathLike):
            self.files = Files.on_disk(given)
        else:
            raise InputError(
                "model must be Antimony text, or the path of an Antimony or SBML file, not a "
                f"{type(given).__name__}."
            )
        self.files.notes = notes
        self.graph = Graph()
        self.sbml = SbmlModel(self.files, self.files.entry, self.graph)
        self._entities = self.sbml.description.entities
        self.ids = [name for name in self._entities if "." not in name]
        #: What changes with time or is computed, and so may be what a column measures.
        self.variables = [
            name
            for name in self.ids
            if self._entities[name].is_driven or self._entities[name].assignment
        ]
        self.constants = [name for name in self.ids if name not in self.variables]

    def is_parameter(self, name: str) -> bool:
        """Whether PEtab's parameter table may list it. Of the rest, conditions set the start."""
        entity = self._entities.get(name)
        return entity is None or (entity.kind == "parameter" and not entity.rate_rule)

    def check_settable(self, name: str, argument: str) -> None:
        if self.sbml.is_computed(name):
            raise InputError(
                f"{argument}: a formula in the model determines {name!r} at all times, so nothing "
                "may set it. Name the parameters of that formula instead."
            )

    def value(self, name: str, inputs: Mapping[str, float]) -> float:
        """What the model gives it at the start, or NaN."""
        if name not in self._entities:
            return math.nan
        given = {k: self.graph.number(v) for k, v in inputs.items() if k in self._entities}
        try:
            value = self.sbml.initial_values(given, 0)(name)
        except InputError:
            return math.nan
        return value.value if value.is_number and math.isfinite(value.value) else math.nan

    def tunable(self) -> list[str]:
        """The constant parameters that have a plain value, or none."""
        return [
            name
            for name in self.constants
            if (entity := self._entities[name]).kind == "parameter"
            and not (entity.initial and symbols_in([entity.initial]))
        ]

    def used(self, outputs: Iterable[Expr], given: Iterable[str]) -> set[str]:
        """Those of the `given` ids that a simulation of `outputs` reads.

        Raises InputError if it needs a value that is neither given nor in the model.
        """
        values = {name: self.graph.symbol(name, varies=False) for name in given}
        model = self.sbml.equations(outputs, values)
        start = self.sbml.initial_values(values, 0)
        changes = self.sbml.first_changes(start, {*model.states, *model.constants})
        return {symbol.name for symbol in symbols_in(changes.values())}
