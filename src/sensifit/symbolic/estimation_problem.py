"""The internal form of an estimation problem, in which PEtab v1 and v2 meet."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np

from sensifit.arrays import FloatArray, IntArray
from sensifit.symbolic.graph import Expr
from sensifit.symbolic.model import Model

Scale = Literal["lin", "log", "log10"]


@dataclass(frozen=True)
class Prior:
    """A distribution of one parameter."""

    #: PEtab v2's name for it, such as "normal" or "log-laplace".
    distribution: str
    parameters: tuple[float, ...]
    #: Whether it describes the parameter on its estimation scale, not its linear value.
    on_estimation_scale: bool
    #: Whether its density is normalised over the parameter's bounds.
    truncated: bool


@dataclass(frozen=True)
class Parameter:
    """An estimated parameter. Its symbol and its numbers are on the linear scale."""

    id: str
    symbol: Expr
    scale: Scale
    lower: float
    upper: float
    #: NaN where the problem gives none.
    nominal: float
    objective_prior: Prior | None = None
    initialization_prior: Prior | None = None


@dataclass(frozen=True)
class Period:
    """A stretch of an experiment. It lasts until the next one starts."""

    #: -inf for a pre-equilibration, which runs from time 0 until a steady state.
    start: float
    #: New values of states and constants, set all at once. The first period sets every one of
    #: them, from estimated parameters alone. A later period's formulas may also hold time,
    #: and the states and constants as the period before left them.
    changes: Mapping[Expr, Expr]


@dataclass(frozen=True)
class Experiment:
    #: How messages refer to it, such as "condition 'dose_1'".
    label: str
    #: In order of time. The last one starts at a finite time.
    periods: tuple[Period, ...]
    #: Whether it takes up a simulation that is under way, so that no event fires just because
    #: its trigger holds at the start.
    resumes: bool = False


@dataclass(frozen=True)
class Observable:
    """Its formulas hold time, states, constants, estimated parameters and its placeholders."""

    id: str
    formula: Expr
    #: The distribution's sigma, after `transformation`. It is 1 if the distribution has none.
    noise: Expr
    #: Symbols that each measurement gives a value.
    placeholders: tuple[Expr, ...] = ()
    transformation: Scale = "lin"
    #: A key of `sensifit.noise.DISTRIBUTIONS`.
    distribution: str = "normal"


@dataclass(frozen=True)
class Measurements:
    """One entry of each array per measurement, in the order of the user's table."""

    #: Indices into the estimation problem's experiments and observables.
    experiment: IntArray
    observable: IntArray
    #: inf at steady state; never before the experiment's first finite start.
    time: FloatArray
    #: On the linear scale.
    value: FloatArray
    #: Indices into `override_sets`.
    overrides: IntArray
    #: Values for an observable's placeholders, each a number or an estimated parameter's symbol.
    override_sets: tuple[tuple[Expr, ...], ...]
    #: The least and the greatest linear value that each censored measurement allows, which may be
    #: infinite, and two NaN for any other. Its `value` is then a limit or the middle of both.
    #: None if no measurement is censored.
    limits: FloatArray | None = None

    def take(self, rows: IntArray) -> "Measurements":
        """The measurements with these indices, which may repeat."""
        columns: dict[str, Any] = {
            name: one[rows] for name, one in vars(self).items() if isinstance(one, np.ndarray)
        }
        return replace(self, **columns)


@dataclass(frozen=True)
class EstimationProblem:
    """Parameters that are not estimated appear in it as numbers."""

    model: Model
    parameters: tuple[Parameter, ...]
    experiments: tuple[Experiment, ...]
    observables: tuple[Observable, ...]
    measurements: Measurements
