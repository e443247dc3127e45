"""The parameter table."""

import math
from collections.abc import Callable
from dataclasses import dataclass

from sensifit.importer.messages import quoted
from sensifit.importer.petab.table import PetabTable, items_in, number_in
from sensifit.symbolic.estimation_problem import Parameter, Prior, Scale
from sensifit.symbolic.graph import Expr, Graph

SCALES: dict[str, Scale] = {"lin": "lin", "log": "log", "log10": "log10"}
_ESTIMATE = {"false": False, "true": True, "0": False, "1": True}
_SPAN_FOR_LOG_SCALE = 100


@dataclass(frozen=True)
class _Requirement:
    count: int
    holds: Callable[..., bool]
    wording: str


_LOCATION_AND_SCALE = _Requirement(2, lambda _, scale: scale > 0, "a location and a positive scale")
_ONE_POSITIVE = _Requirement(1, lambda value: value > 0, "one positive number")
_PRIORS_V2 = {
    "uniform": _Requirement(2, lambda low, high: low < high, "a lower and a greater upper end"),
    "log-uniform": _Requirement(2, lambda low, high: 0 < low < high, "two ends, 0 < lower < upper"),
    "gamma": _Requirement(2, lambda *both: min(both) > 0, "a positive shape and scale"),
    **dict.fromkeys(
        ("normal", "log-normal", "laplace", "log-laplace", "cauchy"), _LOCATION_AND_SCALE
    ),
    **dict.fromkeys(("chisquare", "exponential", "rayleigh"), _ONE_POSITIVE),
}
# Version 2's name, and whether the prior describes the parameter on its estimation scale. PEtab's
# default comes first.
_PRIORS_V1 = {
    "parameterScaleUniform": ("uniform", True),
    "parameterScaleNormal": ("normal", True),
    "parameterScaleLaplace": ("laplace", True),
    "uniform": ("uniform", False),
    "normal": ("normal", False),
    "laplace": ("laplace", False),
    "logNormal": ("log-normal", False),
    "logLaplace": ("log-laplace", False),
}

#: The words that each column may hold, by version.
KEYWORDS = {
    1: {
        "parameterScale": tuple(SCALES),
        "objectivePriorType": tuple(_PRIORS_V1),
        "initializationPriorType": tuple(_PRIORS_V1),
    },
    2: {"priorDistribution": tuple(_PRIORS_V2)},
}


def scale_between(lower: float, upper: float) -> Scale:
    """The estimation scale of a parameter that states none."""
    return "log10" if lower > 0 and upper >= _SPAN_FOR_LOG_SCALE * lower * (1 - 1e-12) else "lin"


class ParameterTable:
    def __init__(self, table: PetabTable, version: int, graph: Graph) -> None:
        self.table, self._version = table, version
        self.rows = table.rows_by_id("parameterId")
        self.estimated: dict[str, Parameter] = {}
        #: An estimated parameter's symbol, or another's number.
        self.values: dict[str, Expr] = {}
        columns = ("lowerBound", "upperBound", "nominalValue")
        numbers = [table.numbers(column, required=False).tolist() for column in columns]
        for name, row in self.rows.items():
            lower, upper, nominal = (column[row] for column in numbers)
            if self._is_estimated(row):
                self.values[name] = symbol = graph.symbol(name, varies=False)
                self.estimated[name] = self._estimated(row, symbol, lower, upper, nominal)
            else:
                self.values[name] = graph.number(nominal)
                if not table.cell(row, "nominalValue"):
                    table.fault(row, "nominalValue", "A parameter that is not estimated needs one.")

    def _is_estimated(self, row: int) -> bool:
        number = number_in(self.table.cell(row, "estimate"))  # a spreadsheet may write 1.00
        if number in (0, 1):
            return number == 1
        return self.table.keyword(row, "estimate", _ESTIMATE, required=True)

    def _estimated(
        self, row: int, symbol: Expr, lower: float, upper: float, nominal: float
    ) -> Parameter:
        table, name = self.table, symbol.name
        for column in ("lowerBound", "upperBound"):
            if not table.cell(row, column):
                table.fault(row, column, "An estimated parameter needs bounds; they may be inf.")
        if lower > upper:
            cause = f"The bounds are reversed: {lower:g} lies above the upper bound {upper:g}."
            table.fault(row, "lowerBound", cause)
        elif lower == math.inf or upper == -math.inf:
            table.fault(row, "lowerBound", f"No number lies between {lower:g} and {upper:g}.")
        self._check_other_versions_prior(row)
        if math.isinf(nominal):
            table.fault(row, "nominalValue", "That of an estimated parameter must be finite.")
        if self._version == 2:
            prior = self._prior_v2(row, lower, upper)
            scale = scale_between(lower, upper)
            return Parameter(name, symbol, scale, lower, upper, nominal, prior, prior)
        scale = table.keyword(row, "parameterScale", SCALES, required=True)
        if scale != "lin" and (lower < 0 or upper <= 0 or nominal < 0):
            if upper == 0 and not (lower < 0 or nominal < 0):
                cause = f"On the {scale} scale, the upper bound cannot be 0."
            else:
                cause = (
                    f"On the {scale} scale, the bounds and the nominal value cannot be negative."
                )
            table.fault(row, "parameterScale", f"{cause} PEtab gives them on the linear scale.")
            return Parameter(name, symbol, scale, lower, upper, nominal)
        if scale != "lin" and lower == nominal == 0:
            table.note(
                row,
                f"the bound and nominal value 0 of {name!r}, which are -inf on its {scale} scale",
            )
        priors = [
            self._prior_v1(row, use, scale, (lower, upper))
            for use in ("objective", "initialization")
        ]
        return Parameter(name, symbol, scale, lower, upper, nominal, *priors)

    def _check_other_versions_prior(self, row: int) -> None:
        """A prior in the other version's columns would be missing from the objective."""
        v1 = ("objectivePriorType", "objectivePriorParameters")
        v2 = ("priorDistribution", "priorParameters")
        own, other = (v1, v2) if self._version == 1 else (v2, v1)
        kind, numbers = (self.table.cell(row, column) for column in other)
        is_flat = kind.lower() in ("uniform", "parameterscaleuniform") and not numbers
        if kind and not is_flat and not self.table.cell(row, own[0]):
            cause = f"In PEtab version {self._version}, a prior is given in {own[0]} and {own[1]}."
            self.table.fault(row, other[0], cause)

    def _prior_v1(
        self, row: int, use: str, scale: Scale, bounds: tuple[float, float]
    ) -> Prior | None:
        kind, column = f"{use}PriorType", f"{use}PriorParameters"
        if not (self.table.cell(row, kind) or self.table.cell(row, column)):
            return None
        name, on_scale = self.table.keyword(row, kind, _PRIORS_V1)
        if on_scale and scale != "lin":
            log = math.log if scale == "log" else math.log10
            bounds = (log(bounds[0]) if bounds[0] else -math.inf, log(bounds[1]))
        numbers = self._prior_numbers(row, column, name, bounds if name == "uniform" else ())
        return Prior(name, numbers, on_scale, truncated=False)

    def _prior_v2(self, row: int, lower: float, upper: float) -> Prior | None:
        table = self.table
        name = table.keyword(row, "priorDistribution", {name: name for name in ("", *_PRIORS_V2)})
        if not name:
            if table.cell(row, "priorParameters") and not table.cell(row, "priorDistribution"):
                table.fault(row, "priorDistribution", "priorParameters need a distribution.")
            return None
        defaults = (lower, upper) if name == "uniform" else ()
        return Prior(name, self._prior_numbers(row, "priorParameters", name, defaults), False, True)

    def _prior_numbers(
        self, row: int, column: str, distribution: str, defaults: tuple[float, ...]
    ) -> tuple[float, ...]:
        text, needed = self.table.cell(row, column), _PRIORS_V2[distribution]
        parsed = map(number_in, items_in(text))
        numbers = tuple(math.nan if n is None else n for n in parsed) or defaults
        if not (
            len(numbers) == needed.count
            and all(map(math.isfinite, numbers))
            and needed.holds(*numbers)
        ):
            self.table.fault(
                row,
                column,
                f"A {distribution} prior takes {needed.wording} (finite, separated by a "
                f"semicolon), not {quoted(text)}.",
            )
        return numbers
